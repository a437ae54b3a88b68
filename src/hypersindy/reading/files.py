"""Recordings in files, as `Trajectories`."""

import difflib
import glob
import os
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.assembly import assemble, pinning_overrides, tally
from hypersindy.reading.assembly.roles import assign_roles, symbol_names
from hypersindy.reading.formats import read_table
from hypersindy.reading.layouts import one_sample_per_row, widen
from hypersindy.reading.layouts.dosing import read_dosing
from hypersindy.reading.overrides import Keys, Overrides, checked_overrides
from hypersindy.reading.table import Table, stack

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
_TABLES = (
    r"(?i)(?!readme|licen[sc]e|[.~]).*"
    r"\.(csv|tsv|txt|dat|np[yz]|xls[xmb]?|ods|parquet|mat|lvm|xvg|nc4?|h5|hdf5)"
)
_NATIVE = r"(?i)\.(lvm|xvg|nc4?|h5|hdf5)"
_ENOUGH = 10**7  # values from which to estimate those of the files still to come


@dataclass(frozen=True, eq=False)
class Reading:
    """`pins` are the overrides that give the same `data` with nothing left to guess.

    `numbers` counts those in the source by what became of them.
    """

    data: Trajectories
    format: str
    pins: dict[str, object]
    numbers: Counter[str]


def read_recording(
    path: Paths,
    dt: float | None = None,
    time: Keys = None,
    columns: Keys = None,
    trajectory: Keys = None,
    inputs: Keys = None,
    *,
    sheet: str | int | None = None,
    header: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    time_format: str | None = None,
    encoding: str | None = None,
    time_unit: str | None = None,
    time_direction: str | None = None,
    layout: str | None = None,
    not_missing: float | Sequence[float] | None = None,
    partial: bool = False,
    named: Collection[str] | None = None,
) -> Trajectories:
    """Read a file, a folder, a pattern or a list of them; `notes` says what was understood.

    Whatever is None is found from the data. Columns go by name or by position from 0, and
    `time=False` or `trajectory=False` says that there is no such column. With `partial`, a row
    that lacks some variables is kept, with NaN for them. `named` are the names in a written
    model: just those columns are then the variables, and every row is kept.
    """
    overrides = checked_overrides(**{key: v for key, v in locals().items() if key != "path"})
    return read_files(find_files(path), overrides).data


def read_files(files: Sequence[Path], overrides: Overrides) -> Reading:
    source = f"{files[0].name} and {len(files) - 1:,} more file(s)" if files[1:] else files[0].name
    with limits.guarded(source):
        table = stack(source, _tables(files, source, overrides))
        if not len(table):
            raise InputError(f"{table.source} has no rows of data.")
        table = read_dosing(table, overrides)
        if overrides.layout == "long" or not (overrides.layout or overrides.trajectory is not None):
            table = widen(table, overrides)
        table = _with_default_names(table, overrides)
        roles = assign_roles(table, overrides)
        data = assemble(table, roles, overrides)[0]
    numbers, warnings = tally(table, roles, data)
    data = replace(data, warnings=(*data.warnings, *warnings))
    return Reading(data, table.format, pinning_overrides(table, roles, overrides), numbers)


def _tables(files: Sequence[Path], source: str, overrides: Overrides) -> list[Table]:
    sizes = [file.stat().st_size for file in files]
    limits.check_bytes(source, total := sum(sizes))
    tables, values, done = [], 0, 0
    for file, size in zip(files, sizes, strict=True):
        tables.append(one_sample_per_row(read_table(file, overrides), overrides))
        values, done = values + len(tables[-1]) * len(tables[-1].columns), done + size
        if len(files) > 1:
            limits.check_values(source, values * total // done if values > _ENOUGH else values)
    return tables


def find_files(path: Paths | None) -> list[Path]:
    """The files that `path` stands for, in the order in which they are read."""
    if not path:
        raise InputError("system=file needs a recording: add system.path=FILE.")
    files: list[Path] = []
    for entry in path if isinstance(path, Sequence) and not isinstance(path, str) else [path]:
        place = Path(os.path.expanduser(str(entry)))
        if os.path.isfile(place):
            files.append(place)
            continue
        if os.path.isdir(place):
            found = [p for p in place.iterdir() if re.fullmatch(rf"{_TABLES}(\.gz)?", p.name)]
            # Tables are often saved beside the instrument's own files, and hold the same.
            found = [p for p in found if not re.fullmatch(_NATIVE, p.suffix)] or found
        else:
            found = [Path(match) for match in glob.glob(str(place), recursive=True)]
        if not (found := [file for file in found if file.is_file()]):
            raise _not_found(place)
        files += sorted(found, key=lambda p: re.sub(r"\d+", lambda n: n[0].zfill(20), str(p)))
    return list({file.resolve(): file for file in files}.values())


def _not_found(place: Path) -> InputError:
    if os.path.isdir(place):
        return InputError(f"The folder {place} holds no table. Give a file as system.path.")
    beside = os.listdir(place.parent) if os.access(place.parent, os.R_OK | os.X_OK) else []
    close = difflib.get_close_matches(place.name, beside, n=1)
    hint = f"Did you mean {place.parent / close[0]}?" if close else "Check system.path."
    return InputError(f"File not found: {place.absolute()}. {hint}")


def _with_default_names(table: Table, overrides: Overrides) -> Table:
    """Let x1 stand for the second variable of an export, or of a file without names."""
    asked = re.findall(r"\bx\d+\b", f"{overrides.columns} {overrides.inputs} {overrides.named}")
    if not set(asked) - {column.name for column in table.columns}:
        return table
    if overrides.written and any(column.name for column in table.columns):
        return table
    roles = assign_roles(table, replace(overrides, columns=None, inputs=None, named=None))
    columns = list(table.columns)
    for k, (i, name) in enumerate(zip(roles.variables, symbol_names(table, roles), strict=True)):
        columns[i] = replace(columns[i], name=f"x{k}" if columns[i].role else name)
    return replace(table, columns=columns)
