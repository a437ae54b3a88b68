"""Recordings in files, as `Trajectories`."""

import difflib
import glob
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hypersindy.data.trajectories import Trajectories
from hypersindy.errors import InputError
from hypersindy.reading import limits
from hypersindy.reading.assembly import assemble, symbol_names
from hypersindy.reading.formats.detection import read_table
from hypersindy.reading.formats.options import checked_options
from hypersindy.reading.table import cells
from hypersindy.reading.table.choices import Choices, Keys, checked_step
from hypersindy.reading.table.long_form import widen
from hypersindy.reading.table.roles import assign_roles
from hypersindy.reading.table.table import Table, stack

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
_TABLES = r"(?i)(?!readme|licen[sc]e|[.~]).*\.(csv|tsv|txt|dat|np[yz]|xls[xmb]?|ods|parquet|mat)"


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
    partial: bool = False,
) -> Trajectories:
    """Read a file, a folder, a pattern or a list of them; `notes` says what was understood.

    Whatever is None is found from the data. Columns go by name or by position from 0, and
    `time=False` or `trajectory=False` says that there is no such column. With `partial`, a row
    that lacks some variables is kept, with NaN for them.
    """
    dt = None if dt is None else checked_step(dt, "system.dt")
    choices = Choices(dt, time, columns, trajectory, inputs)
    options = checked_options(sheet, header, separator, decimal, missing, time_format, encoding)
    files = find_files(path)
    source = f"{files[0].name} and {len(files) - 1:,} more file(s)"
    limits.check_bytes(source if files[1:] else files[0].name, sum(f.stat().st_size for f in files))
    tables, values = [], 0
    for file in files:
        tables.append(read_table(file, options))
        values += len(tables[-1]) * len(tables[-1].columns)
        limits.check_values(source, values)
    table = stack(source, tables)
    tables.clear()
    if not len(table):
        raise InputError(f"{table.source} has no rows of data.")
    table = _with_default_names(widen(table) if trajectory is None else table, choices)
    marks = [mark for mark in map(cells.parse_number, options.missing) if mark is not None]
    return assemble(table, assign_roles(table, choices), choices, marks, partial=partial)[0]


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


def _with_default_names(table: Table, choices: Choices) -> Table:
    """Let a user choose x1 from a file without a header, having seen that name in a result."""
    asked = re.findall(r"\bx\d+\b", f"{choices.columns} {choices.inputs}")
    if not set(asked) - {column.name for column in table.columns}:
        return table
    roles = assign_roles(table, replace(choices, columns=None, inputs=None))
    columns = list(table.columns)
    for i, name in zip(roles.variables, symbol_names(table, roles), strict=True):
        columns[i] = replace(columns[i], name=name)
    return replace(table, columns=columns)
