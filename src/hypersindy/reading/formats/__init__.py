"""Bytes to cells. A file's content decides which reader it gets, since extensions often lie."""

import zipfile
from dataclasses import replace
from pathlib import Path

from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.formats import arrays, netcdf
from hypersindy.reading.overrides import Overrides
from hypersindy.reading.table import Table

_BEGINNINGS = {
    b"\x93NUMPY": "npy",
    b"MATLAB 7.3 MAT": "MATLAB 7.3",
    b"MATLAB 5.0 MAT": "MATLAB",
    b"\x89HDF": "HDF5",
    b"CDF\x01": "NetCDF",
    b"CDF\x02": "NetCDF",
    b"PAR1": "Parquet",
    b"\xd0\xcf\x11\xe0": "workbook",
}
# The package's extra for a format, and the libraries that it brings.
_EXTRAS = dict.fromkeys(("HDF5", "NetCDF"), ("netcdf", "xarray h5netcdf h5py")) | {
    "MATLAB 7.3": ("matlab", "h5py"),
    "Parquet": ("parquet", "pyarrow"),
    "workbook": ("xlsx", "python-calamine"),
}


def read_table(path: Path, overrides: Overrides) -> Table:
    name = "text"
    try:
        limits.check_bytes(path.name, path.stat().st_size)
        name = _recognise(path)
        name = "NetCDF" if name == "HDF5" and arrays.is_netcdf(path) else name
        readers = {"npy": arrays.read_npy, "npz": arrays.read_npz, "MATLAB": arrays.read_matlab}
        readers |= {
            "MATLAB 7.3": arrays.read_hdf5,
            "HDF5": arrays.read_hdf5,
            "NetCDF": netcdf.read_netcdf,
        }
        if name not in readers:  # These import pandas, which an array must not wait for.
            from hypersindy.reading.formats import text, workbook

            readers = {"text": text.read_text, "workbook": workbook.read_workbook}
        table = readers.get(name, arrays.read_parquet)(path, overrides)
        return replace(table, format=table.format.strip() or name)
    except (InputError, MemoryError):
        raise
    except PermissionError:
        raise InputError(f"No permission to read {path}. Is it open in another program?") from None
    except Exception as error:  # Each library has its own errors for a damaged file.
        cause = str(error).strip() or type(error).__name__
        if "out of memory" in cause:
            raise MemoryError from None
        if isinstance(error, ImportError) and name in _EXTRAS:
            mend = "needs the {} extra. Install it with: pip install {}".format(*_EXTRAS[name])
            raise InputError(f"Reading {path.name} {mend}") from None
        raise InputError(
            f"Cannot read {path.name} as {name}: {cause}. "
            "It may be damaged, cut short or locked with a password; save it again."
        ) from error


def _recognise(path: Path) -> str:
    with path.open("rb") as stream:
        magic = stream.read(128)
    if magic.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
            limits.check_bytes(path.name, sum(member.file_size for member in archive.infolist()))
        if any(member.endswith(".npy") for member in members):
            return "npz"
        return "workbook" if {"[Content_Types].xml", "mimetype"} & {*members} else "text"
    other = "MATLAB" if path.suffix.lower() == ".mat" and b"\0" in magic else "text"
    return next((name for start, name in _BEGINNINGS.items() if magic.startswith(start)), other)
