"""Spreadsheets: xlsx, xls, xlsb and ods."""

import importlib.util
import io
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

from hypersindy.errors import InputError
from hypersindy.reading.formats.loaded_cells import cells_table
from hypersindy.reading.formats.text import parse_text
from hypersindy.reading.limits import check_values
from hypersindy.reading.overrides import OpenQuestion, Overrides, pasted
from hypersindy.reading.table.grid import cell_text
from hypersindy.reading.table.stacking import stack
from hypersindy.reading.table.table import Table


def read_workbook(path: Path, overrides: Overrides) -> Table:
    """The longest table in the workbook, with every other sheet that has the same columns."""
    sheets = _sheets(path, overrides.sheet)
    tables, refusals = {}, []
    for name, frame in sheets.items():
        check_values(path.name, frame.size)
        source = f"sheet {name!r} of {path.name}"
        try:
            tables[name] = _table(source, frame, overrides)
        except OpenQuestion:
            raise
        except InputError as refusal:
            refusals.append(refusal)
    if not tables:
        raise InputError(f"{refusals[0]} If it holds formulas, open it and save it again.")
    longest = max(tables, key=lambda name: len(tables[name]))
    alike = [name for name in tables if _names(tables[name]) == _names(tables[longest])]
    if not any(_names(tables[longest])):
        alike = [name for name in alike if 10 * len(tables[name]) > len(tables[longest])]
    table = stack(path.name, [tables[name] for name in alike])
    if len(sheets) == 1:
        return table
    read = ", ".join(map(repr, alike[:6])) + (", ..." if len(alike) > 6 else "")
    rivals = [n for n in tables if n not in alike and 10 * len(tables[n]) > len(tables[longest])]
    doubts = [
        f"{path.name} also has a table in sheet {name!r}, which was not read. "
        f"Add {pasted('sheet', name)} to fit that one."
        for name in rivals[:5]
    ]
    unread = ", ".join([repr(name) for name in sheets if name not in alike][:12])
    unread = unread and f"Not read: {unread}. "
    note = f"Sheets read: {read}. {unread}To choose one, set system.sheet."
    return replace(table, notes=(note, *table.notes), warnings=(*table.warnings, *doubts))


def _table(source: str, frame: pd.DataFrame, overrides: Overrides) -> Table:
    if frame.shape[1] == 1 and frame[0].map(lambda cell: isinstance(cell, str)).mean() > 0.9:
        # A CSV file that was opened with the wrong separator, and landed in one column.
        text = "\n".join(map(cell_text, frame[0]))
        return parse_text(io.StringIO(text), source, overrides)
    return cells_table(source, frame, overrides)


def _names(table: Table) -> list[str]:
    return sorted(column.name for column in table.columns if column.kind != "text")


def _sheets(path: Path, sheet: str | int | None) -> dict[str, pd.DataFrame]:
    # Without calamine pandas picks by the file's content, which suits whoever has openpyxl.
    fast = importlib.util.find_spec("python_calamine") is not None
    with warnings.catch_warnings(), path.open("rb") as stream:
        warnings.simplefilter("ignore")  # About styles, which do not matter here.
        with pd.ExcelFile(stream, engine="calamine" if fast else None) as book:
            names = [str(name) for name in book.sheet_names]
            if str(sheet) in names:
                names = [str(sheet)]
            elif isinstance(sheet, int) and 0 <= sheet < len(names):
                names = [names[sheet]]
            elif sheet is not None:
                raise InputError(
                    f"{path.name} has no sheet {sheet!r}. Its sheets are {', '.join(names)}."
                )
            return {name: book.parse(name, header=None, dtype=object) for name in names}
