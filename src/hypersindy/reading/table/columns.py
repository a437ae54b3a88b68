"""A pandas column of numbers, text or mixed cells as a `Column`."""

import datetime as dt
import functools
import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hypersindy.arrays import Array, thinned
from hypersindy.reading.overrides import Overrides, pasted
from hypersindy.reading.table import Column, Kind, Table, array_column, cells, timestamps
from hypersindy.reading.table.names import label_columns
from hypersindy.reading.table.timestamps import parse_times

_SAMPLE = 400


def frame_table(source: str, frame: pd.DataFrame, overrides: Overrides) -> Table:
    """A DataFrame as a table. An index that says more than the row's number comes last."""
    unnamed = list(frame.columns) == list(range(frame.shape[1]))
    headings = [
        "" if unnamed else " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
        for name in frame.columns
    ]
    series: list[Any] = [frame.iloc[:, i] for i in range(frame.shape[1])]
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if (name is None and index.equals(pd.RangeIndex(len(frame)))) or name in frame.columns:
            continue
        default = "time" if index.dtype.kind in "fmM" else "index"
        series.append(pd.Series(index))
        headings.append(default if name is None else str(name))
    columns = [
        read_column(values, overrides, lambda row: f"row {row} of {source}") for values in series
    ]
    return Table(source, label_columns(columns, headings))


def read_column(series: pd.Series, overrides: Overrides, where: Callable[[int], str]) -> Column:
    """`where` says in which line or row of the source a value stands."""
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        series = series.dt.tz_convert(None)
    kind = series.dtype.kind
    if kind in "mMc" or (kind in "iu" and not series.hasnans):
        return array_column(series.to_numpy())
    if kind in "iufb":
        values = series.to_numpy(dtype=float, na_value=np.nan)
        return Column(values, "flag" if kind == "b" else "number")
    if not overrides.time_format and (stamps := _iso_stamps(series)) is not None:
        return array_column(stamps)
    try:
        codes, distinct = pd.factorize(series)
    except TypeError:  # Lists in cells.
        codes, distinct = pd.factorize(series.astype(str))
    return _interpret(codes, [_plain(cell) for cell in distinct.tolist()], overrides, where)


def _iso_stamps(series: pd.Series) -> Array | None:
    """The usual column of clean ISO timestamps needs no look at each of its many cells."""
    dated = len(series) and re.match(r"\d{4}-\d\d-\d\d", str(series.iloc[0]))
    if not (dated and isinstance(series.dtype, pd.StringDtype)):
        return None
    stamps = pd.to_datetime(series, format="ISO8601", errors="coerce", utc=True, cache=False)
    return stamps.dt.tz_localize(None).to_numpy() if stamps.count() == series.count() else None


def _plain(cell: Any) -> str | float:
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, dt.timedelta):
        return str(pd.Timedelta(cell))
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool):
        return float(cell)
    return str(cell)


def _interpret(
    codes: Array, distinct: list[str | float], overrides: Overrides, where: Callable[[int], str]
) -> Column:
    """Each distinct cell is parsed once; `codes` is -1 where pandas found none."""
    absent = np.array(
        [isinstance(c, str) and (c in overrides.missing or cells.is_missing(c)) for c in distinct]
        + [True]
    )
    rows = np.flatnonzero(~absent[codes])
    if not len(rows):
        return Column(np.full(len(codes), np.nan))
    # Every row of a short column counts, and a spread of rows in a long one.
    sample = [distinct[code] for code in codes[thinned(rows, _SAMPLE)]]
    texts = [cell for cell in sample if isinstance(cell, str)]
    counted = len(sample) - len(texts) + sum(map(cells.is_number, texts))
    timed = [text for text in texts if timestamps.is_time(text) and not cells.is_number(text)]
    present = np.flatnonzero(~absent)
    filled = [distinct[i] for i in present]
    classes = len(filled) > 1 and all(cells.limit_sign(str(cell)) for cell in filled)  # <5, >=5
    values = np.full(len(absent), np.nan)
    kind: Kind = "number"
    unit = fault = ""
    epochs: tuple[float, ...] = ()

    time_format = overrides.time_format if texts else None
    if time_format and 2 * np.isfinite(parse_times(texts, time_format)[0]).sum() <= len(sample):
        time_format = None
    if time_format or 2 * len(timed) > len(sample):
        dated = not timed or timestamps.has_date(timed[0])
        kind = "timestamp" if dated else "duration"
        values[present], epoch, ambiguous = parse_times(list(map(str, filled)), time_format)
        epochs = (epoch,) if dated else ()
        if ambiguous or (overrides.time_format and dated and not time_format):
            fault = _date_fault(str(distinct[codes[rows[-1]]]), where(rows[-1]), ambiguous)
        unread = np.isnan(values) & ~absent
    elif not classes and ((counted and 2 * counted >= len(sample)) or _mostly_numbers(filled)):
        unread = np.zeros(len(absent), dtype=bool)
        values[present], unread[present], unit, unclear = _numbers(filled, overrides.decimal)
        if unclear:
            row = int(np.argmax(codes == distinct.index(unclear)))
            fault = (
                f"{unclear!r} in {where(row)} may have a decimal comma or a thousands comma. "
                "Add system.decimal=comma for the first, or system.decimal=point for the second."
            )
    elif {str(cell).lower() for cell in filled} <= {"true", "false"}:
        values[present] = [str(cell).lower() == "true" for cell in filled]
        return Column(values[codes], "flag")
    else:
        values[present], labels = pd.factorize(np.array(filled, dtype=object))
        return Column(values[codes], "text", labels=labels.tolist())

    result = timestamps.unwrap(values[codes]) if kind == "duration" else values[codes]
    limits = frozenset(
        (sign, float(value))
        for cell, value in zip(distinct, values, strict=False)
        if isinstance(cell, str) and (sign := cells.limit_sign(cell))
    )
    column = Column(result, kind, unit=unit, fault=fault, epochs=epochs, limits=limits)
    bad = np.flatnonzero(unread[codes])
    if not len(bad):
        return column
    trouble = (
        f"{len(bad):,} of its cells cannot be read as {kind}s, "
        f"such as {str(distinct[codes[bad[0]]])[:40]!r} in {where(bad[0])}."
    )
    # A few words are someone's mark for a missing value. Many different cells are lost data.
    if unread.sum() > max(3, 0.05 * len(rows)):
        fault = fault or f"{trouble} Mend them, or leave the column out with system.columns."
    warning = f"{trouble} Those rows are left out. If the cells hold values, mend them."
    return replace(column, fault=fault, warnings=(warning,))


def _mostly_numbers(distinct: Sequence[str | float]) -> bool:
    """Many numbers, though one word for a missing value fills most rows."""
    head = distinct[:_SAMPLE]
    counted = sum(not isinstance(cell, str) or cells.is_number(cell) for cell in head)
    return counted >= max(10, 0.9 * len(head))


def _date_fault(example: str, place: str, ambiguous: bool) -> str:
    cause = "may have the day or the month first" if ambiguous else "does not fit the time_format"
    day, month = (pasted("time_format", form) for form in timestamps.formats_of(example))
    mend = f"Add {day} for the day first, or {month} for the month first."
    return f"the date {example!r} in {place} {cause}. {mend if day != month else 'Correct that.'}"


def _numbers(filled: list[str | float], decimal: str | None) -> tuple[Array, Array, str, str]:
    """Values, which cells are unreadable, their shared unit, and a cell whose comma is unclear."""
    texts = [cell for cell in filled if isinstance(cell, str)]
    sample = texts[:: len(texts) // (5 * _SAMPLE) + 1]
    units = [cells.split_unit(text)[1] for text in sample] or [""]
    unit = max(set(units), key=units.count)
    votes = cells.decimal_votes(sample)
    unclear = ""
    if votes["."] != votes[","]:
        decimal = max(votes, key=lambda mark: votes[mark])
    elif decimal is None:
        unclear = next((text for text in sample if "," in text and cells.is_number(text)), "")
    read = functools.partial(cells.parse_number, decimal=decimal or ".")
    parsed = [read(cell.removesuffix(unit)) if isinstance(cell, str) else cell for cell in filled]
    unread = np.array([value is None for value in parsed])
    return np.array(parsed, dtype=float), unread, unit, unclear
