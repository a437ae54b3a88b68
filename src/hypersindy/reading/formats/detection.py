"""Which reader a file gets. Its content decides, since extensions often lie."""

import zipfile
from collections.abc import Callable
from pathlib import Path

from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.formats import arrays
from hypersindy.reading.formats.options import ReadOptions
from hypersindy.reading.table.table import Table

Reader = Callable[[Path, ReadOptions], Table]


def read_table(path: Path, options: ReadOptions) -> Table:
    name, package = "text", "pandas"
    try:
        limits.check_bytes(path.name, path.stat().st_size)
        name, package, reader = _recognise(path)
        return reader(path, options)
    except InputError:
        raise
    except ImportError:
        raise InputError(
            f"Reading {path.name} needs the {name} extra. Install it with: pip install {package}"
        ) from None
    except MemoryError:
        raise InputError(f"{path.name} does not fit in memory. Save a part of it.") from None
    except PermissionError:
        raise InputError(f"No permission to read {path}. Is it open in another program?") from None
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(
            f"Cannot read {path.name} as {name}: {str(error).strip() or type(error).__name__}. "
            "It may be damaged, cut short or locked with a password; save it again."
        ) from error


def _recognise(path: Path) -> tuple[str, str, Reader]:
    """The format's name, the package that it needs, and its reader."""
    with path.open("rb") as stream:
        magic = stream.read(128)
    members = []
    if magic.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
            limits.check_bytes(path.name, sum(member.file_size for member in archive.infolist()))
    if magic.startswith(b"\x93NUMPY"):
        return "npy", "numpy", arrays.read_npy
    if any(member.endswith(".npy") for member in members):
        return "npz", "numpy", arrays.read_npz
    if magic.startswith((b"MATLAB 7.3 MAT", b"\x89HDF")):
        return "matlab", "h5py", arrays.read_hdf5
    if magic.startswith(b"MATLAB 5.0 MAT") or (path.suffix.lower() == ".mat" and b"\0" in magic):
        return "matlab", "scipy", arrays.read_matlab
    if magic.startswith(b"PAR1"):
        return "parquet", "pyarrow", _read_parquet
    if magic.startswith(b"\xd0\xcf\x11\xe0") or {"[Content_Types].xml", "mimetype"} & {*members}:
        from hypersindy.reading.formats.workbook import read_workbook

        return "xlsx", "python-calamine", read_workbook
    from hypersindy.reading.formats.text import read_text

    return "text", "pandas", read_text


def _read_parquet(path: Path, options: ReadOptions) -> Table:
    import pyarrow.parquet

    from hypersindy.reading.table.columns import Spelling, frame_table

    with path.open("rb") as stream:
        file = pyarrow.parquet.ParquetFile(stream)
        limits.check_values(path.name, file.metadata.num_rows * file.metadata.num_columns)
        frame = file.read().to_pandas()
    spelling = Spelling(options.decimal, options.missing, options.time_format)
    return frame_table(path.name, frame, spelling)
