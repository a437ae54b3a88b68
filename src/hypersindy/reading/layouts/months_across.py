"""A row for each year with a column for each month; or the same with days and hours."""

import re
from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.errors import InputError
from hypersindy.reading.overrides import ask
from hypersindy.reading.table import names, timestamps
from hypersindy.reading.table.table import Column, Table, is_whole

_YEAR = re.compile(r"\b(?:year|yr|yyyy|jahr|ann[ée]e|año|anno|ano)\b")


def stack_months(table: Table, told: bool) -> Table | None:
    """One variable, with the year and month beside it; or None if `table` is not of this kind."""
    columns = table.columns
    if hourly := _stack_hours(table):
        return hourly
    year = next((i for i, column in enumerate(columns) if _is_year(column, told)), None)
    months: dict[int, int] = {}
    part = "month"
    if year is not None:
        months = _headed([names.month_number(column.name) for column in columns])
        months = months or _headed(_numbered(table, "(?:m|mon|month)?[ _]?"), 12)
        if not months and (months := _headed(_numbered(table, "(?:quarter|qtr) ?"), 4)):
            part = "quarter"
        after = list(range(year + 1, min(year + 13, len(columns))))
        if not months and len(after) == 12 and (told or _unnamed_months(table, year, after)):
            months = dict(enumerate(after, 1))
    if year is None or not months:
        if told:
            raise InputError(
                "That system.layout needs years, and twelve months for each, "
                f"which {table.source} does not have."
            )
        return None
    numbers = Column(np.array(list(months)), name=part, heading=part)
    name = columns[year].name if _YEAR.fullmatch(names.words(columns[year].name)) else "year"
    return _stacked(table, year, name, list(months.values()), numbers)


def _stack_hours(table: Table) -> Table | None:
    columns = table.columns
    date = next((i for i, column in enumerate(columns) if column.kind == "timestamp"), None)
    hours = [
        i for i, column in enumerate(columns) if re.fullmatch(r"\d\d?(:\d\d)+", column.heading)
    ]
    if date is None or len(hours) < 4:
        return None
    seconds = timestamps.parse_times([columns[i].heading for i in hours])[0]
    clock = Column(seconds, "duration", name="time of day")
    return _stacked(table, date, columns[date].name, hours, clock)


def _stacked(table: Table, coarse: int, name: str, cells: list[int], fine: Column) -> Table:
    columns, count = table.columns, len(cells)
    place = "rows" if table.layout.endswith("rows") else "columns"
    for i in cells:
        if columns[i].kind != "number":
            raise InputError(f"{table.title(i, 'Column')} of {table.source} holds no numbers.")
    values = Column(
        _matrix(table, cells).ravel(),
        fault=next((columns[i].fault for i in cells if columns[i].fault), ""),
        doubts=tuple(doubt for i in cells for doubt in columns[i].doubts)[:3],
        role="variable",
    )
    beside = []
    for i, column in enumerate(columns):
        if i not in cells:
            labels = i == coarse or column.kind == "text" or names.id_rank(column.name)
            role = "" if labels else "one value for the whole row"
            column = replace(column, values=np.repeat(column.values, count), role=role)
            beside.append(replace(column, name=name) if i == coarse else column)
    return replace(
        table,
        columns=[*beside, replace(fine, values=np.tile(fine.values, len(table))), values],
        parts=table.parts * count,
        pauses=np.zeros(0, dtype=int),
        layout=f"months_in_{place}",
    ).noting(
        f"The {count} {place} of values were read as one variable, in time order. "
        f"Add system.layout=variables_in_{place} if they are separate variables."
    )


def _is_year(column: Column, told: bool) -> bool:
    if not is_whole(column) or np.isnan(column.values).mean() > 0.5:
        return False
    named = _YEAR.search(names.words(column.name))
    usual = 1000 < np.nanmin(column.values) <= np.nanmax(column.values) < 2400
    return bool(named or usual or told)


def _numbered(table: Table, prefix: str) -> list[int]:
    found = [re.fullmatch(rf"(?i){prefix}(\d\d?)", column.heading) for column in table.columns]
    return [int(match[1]) if match else 0 for match in found]


def _headed(numbers: list[int], count: int = 0) -> dict[int, int]:
    """The first column for each number, since seasons may follow the months.

    Mere numbers must be just those up to `count`.
    """
    found = sorted(set(numbers) - {0})
    if len(found) < 4 or (count and found != list(range(1, count + 1))):
        return {}
    return {k: numbers.index(k) for k in found}


def _unnamed_months(table: Table, year: int, after: list[int]) -> bool:
    """Whether December leads into the next January, more than each column into its next row."""
    if any(column.name for column in table.columns) or len(table.columns) > year + 14:
        return False
    years = table.columns[year].values
    if len(table) < 3 or np.mean(np.abs(np.diff(years)) == 1) < 0.8:
        return False
    matrix = _matrix(table, after)[np.argsort(years)]
    matrix = matrix[np.isfinite(matrix).all(axis=1)]
    matrix = matrix - np.median(matrix, axis=0) if len(matrix) > 2 else np.zeros((3, 12))
    onward = np.median(np.abs(matrix[1:, 0] - matrix[:-1, -1]))
    down = np.median(np.abs(np.diff(matrix[:, [0, -1]], axis=0)))
    sizes = np.median(np.abs(matrix), axis=0)
    if down < 0.6 * onward or sizes.max() > 8 * sizes.min():
        return False
    if onward < 0.6 * down:
        return True
    raise ask(
        f"{table.source} has years, and twelve more columns without names.",
        {
            "system.layout=months_in_columns": "one monthly variable",
            "system.layout=variables_in_columns": "twelve yearly variables",
        },
    )


def _matrix(table: Table, cells: list[int]) -> Array:
    return np.column_stack([table.columns[i].values for i in cells]).astype(float)
