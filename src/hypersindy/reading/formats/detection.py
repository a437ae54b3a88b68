"""Which reader a file gets. Its content decides, since extensions often lie."""

import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.formats import hdf5, matlab, netcdf, numpy_files
from hypersindy.reading.overrides import Overrides
from hypersindy.reading.table.table import Table


@dataclass(frozen=True)
class _Format:
    """`extra` is the package's own that brings the libraries in `needs`."""

    name: str
    read: Callable[[Path, Overrides], Table]
    extra: str = ""
    needs: str = ""


def read_table(path: Path, overrides: Overrides) -> Table:
    found = _Format("text", _read_text)
    try:
        limits.check_bytes(path.name, path.stat().st_size)
        found = _recognise(path) or found
        if found.name == "HDF5" and hdf5.is_netcdf(path):
            found = _NETCDF
        table = found.read(path, overrides)
        return replace(table, format=table.format.strip() or found.name)
    except InputError:
        raise
    except ImportError:
        if not found.extra:
            raise
        raise InputError(
            f"Reading {path.name} needs the {found.extra} extra. "
            f"Install it with: pip install {found.needs}"
        ) from None
    except MemoryError:
        raise limits.out_of_memory(path.name) from None
    except PermissionError:
        raise InputError(f"No permission to read {path}. Is it open in another program?") from None
    except Exception as error:  # Each library has its own errors for a damaged file.
        cause = str(error).strip() or type(error).__name__
        if "out of memory" in cause:
            raise limits.out_of_memory(path.name) from None
        raise InputError(
            f"Cannot read {path.name} as {found.name}: {cause}. "
            "It may be damaged, cut short or locked with a password; save it again."
        ) from error


_NETCDF = _Format("NetCDF", netcdf.read_netcdf, "netcdf", "xarray h5netcdf h5py")


def _recognise(path: Path) -> _Format | None:
    with path.open("rb") as stream:
        magic = stream.read(128)
    members = []
    if magic.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
            limits.check_bytes(path.name, sum(member.file_size for member in archive.infolist()))
    if magic.startswith(b"\x93NUMPY"):
        return _Format("npy", numpy_files.read_npy)
    if any(member.endswith(".npy") for member in members):
        return _Format("npz", numpy_files.read_npz)
    if magic.startswith(b"MATLAB 7.3 MAT"):
        return _Format("MATLAB 7.3", hdf5.read_hdf5, "matlab", "h5py")
    if magic.startswith(b"\x89HDF"):
        return _Format("HDF5", hdf5.read_hdf5, "netcdf", _NETCDF.needs)
    if magic.startswith((b"CDF\x01", b"CDF\x02")):
        return _NETCDF
    if magic.startswith(b"MATLAB 5.0 MAT") or (path.suffix.lower() == ".mat" and b"\0" in magic):
        return _Format("MATLAB", matlab.read_matlab)
    if magic.startswith(b"PAR1"):
        return _Format("Parquet", _read_parquet, "parquet", "pyarrow")
    if magic.startswith(b"\xd0\xcf\x11\xe0") or {"[Content_Types].xml", "mimetype"} & {*members}:
        return _Format("workbook", _read_workbook, "xlsx", "python-calamine")
    return None


# These three import pandas, which an array must not wait for.


def _read_text(path: Path, overrides: Overrides) -> Table:
    from hypersindy.reading.formats.text import read_text

    return read_text(path, overrides)


def _read_workbook(path: Path, overrides: Overrides) -> Table:
    from hypersindy.reading.formats.workbook import read_workbook

    return read_workbook(path, overrides)


def _read_parquet(path: Path, overrides: Overrides) -> Table:
    import pyarrow.parquet

    from hypersindy.reading.table.columns import Spelling, frame_table

    with path.open("rb") as stream:
        file = pyarrow.parquet.ParquetFile(stream)
        limits.check_values(path.name, file.metadata.num_rows * file.metadata.num_columns)
        frame = file.read().to_pandas()
    spelling = Spelling(overrides.decimal, overrides.missing, overrides.time_format)
    return frame_table(path.name, frame, spelling)
