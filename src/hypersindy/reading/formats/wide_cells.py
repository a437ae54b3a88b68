"""Cells with time across the page, as a table with a column for each of their rows."""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from hypersindy.errors import InputError
from hypersindy.reading.layouts import joined_blocks
from hypersindy.reading.layouts.across import flows_across, settle_rows
from hypersindy.reading.layouts.joining import chosen_section, title_in
from hypersindy.reading.overrides import Overrides
from hypersindy.reading.table import Column, Table, cells, names, timestamps
from hypersindy.reading.table.cells import Row, is_value, rough_numbers, trimmed
from hypersindy.reading.table.columns import read_column
from hypersindy.reading.table.grouping import likeness_of_rows, rises

_NARROWEST = 6
_SEEN = 200
_STAMPED = re.compile(r"(?i)(?:t|time|day|d|x|week|hour|year|frame)[ _=]*(\d+(?:\.\d+)?) ?([a-z]*)")
_QUANTITY = re.compile(r"variable|var|channel|signal|quantity|parameter|species|coord\w*|axis")


@dataclass(frozen=True)
class _Wide:
    """The `series`, each after `lead` labels, beneath a `top` row that may hold their times.

    Above each of them are the rows `between` it and the one before, which are no series.
    """

    lead: int
    series: list[Row]
    top: Row
    between: list[list[Row]]


def runs_across(rows: Sequence[Row], overrides: Overrides) -> bool:
    """Going by the first `rows` of a file."""
    if overrides.layout:
        return overrides.layout.endswith("rows")
    if _is_far_wider(rows) and not _has_time_down(rows):
        return True
    if overrides.header is not None or max(map(len, rows), default=0) < _NARROWEST:
        return False
    if _has_time_down(rows) or not (wide := _sorted(rows[:_SEEN])):
        return False
    if any(_is_time_row(row, wide.lead) for row in (wide.top, *wide.series[:10])):
        return bool(wide.lead) and not all(is_value(row[0]) for row in wide.series)
    times = _times_above(wide)
    if wide.top and times is None:
        return False
    matrix = np.array(
        [rough_numbers([*r[wide.lead :], *[""] * _SEEN * 2][: _SEEN * 2]) for r in wide.series]
    )
    if flows_across(matrix):
        return overrides.columns is None or bool(wide.lead)
    distinct = wide.lead and len({tuple(row[: wide.lead]) for row in wide.series}) == len(matrix)
    worded = not any(is_value(row[0]) for row in wide.series)
    if times is None or not (distinct and (worded or names.id_rank(wide.top[0]))):
        return False
    down, across = likeness_of_rows(matrix), likeness_of_rows(matrix.T)
    if list(times[:2]) in (["0", "1"], ["1", "2"]):  # They may as well number variables.
        return across > max(0.5, down)
    return len(matrix) <= 15 or down <= max(0.7, across)


def wide_table(source: str, rows: Sequence[Row], overrides: Overrides) -> Table:
    wide = _sorted(rows)
    if wide is None:
        raise InputError(f"{source} has no rows of numbers to read across. Check system.layout.")
    far, labels = _is_far_wider(rows[:2000]), [row[0] for row in wide.series]
    wells = list(filter(names.WELL.fullmatch, labels))
    if wide.lead != 1 or len(wells) == len(set(wells)):
        table = _series_table(source, wide, far, overrides)
    else:  # A plate reader writes a block of wells for each quantity that it measures.
        starts = [k for k, label in enumerate(labels) if label == labels[0]]
        spans = itertools.pairwise([*starts, len(labels)])
        blocks = [replace(wide, series=wide.series[a:b]) for a, b in spans]
        tables = [_series_table(source, block, far, overrides) for block in blocks]
        titles = [title_in(wide.between[k]) for k in starts]
        if overrides.sheet is None and (joined := joined_blocks(tables, titles, overrides)):
            table = joined
        else:
            shown = [f"block {n}, of {len(b.series)} rows" for n, b in enumerate(blocks, 1)]
            table = tables.pop(chosen_section(source, shown, overrides))
            table = table.setting_aside(
                "in other tables", sum(c.count for t in tables for c in t.columns)
            )
    if skipped := [row for rows in wide.between for row in rows]:
        table = table.noting(f"Left out: {len(skipped):,} row(s) of titles or settings.")
    heads = [row[: wide.lead] for row in wide.series]
    return table.setting_aside("in titles, settings or labels", cells.count_values(skipped + heads))


def _series_table(source: str, wide: _Wide, far_wider: bool, overrides: Overrides) -> Table:
    lead, series = wide.lead, wide.series
    sample = [row[lead : lead + 50] for row in series[:60]]
    overrides = replace(overrides, decimal=overrides.decimal or cells.shown_decimal(sample))
    length = max(len(row) for row in series) - lead
    headings = _labels(wide)
    columns = [
        _column(row[lead:], length, overrides, f"{heading or f'series {k}'} in {source}")
        for k, (row, heading) in enumerate(zip(series, headings, strict=True))
    ]
    if (times := _times_above(wide)) is not None:
        columns.insert(0, _clock(wide, times, length, overrides, source))
        headings.insert(0, columns[0].heading)
    table = Table(source, names.label_columns(columns, headings))
    above = wide.top[0] if wide.top and lead else ""
    return settle_rows(table, overrides, far_wider, above)


def _is_far_wider(rows: Sequence[Row]) -> bool:
    if len(rows) >= 500:
        return False
    filled = [list(filter(None, row)) for row in rows]
    width = max(map(len, filled), default=0)
    long = [row for row in filled if 2 * len(row) > width]
    if not long or width <= 5 * len(long) or not all(any(map(is_value, row[1:9])) for row in long):
        return False
    return width > 50 or (len(long) > 1 and not any(is_value(row[0]) for row in long))


def _has_time_down(rows: Sequence[Row]) -> bool:
    """Whether one of the first columns holds numbers under the name of a clock, or holds dates."""
    rows = [row for row in rows[:_SEEN] if sum(map(bool, row[:4])) > 1]
    for i in range(3):
        found = [row[i] for row in rows if i < len(row)]
        start = next((k for k, cell in enumerate(found) if is_value(cell)), len(found))
        below = found[start : start + 30]
        if len(below) < 3 or 5 * sum(map(is_value, below)) < 4 * len(below):
            continue
        if 5 * sum(map(cells.is_number, below)) < len(below):
            return True
        if any(names.heads_time(cell) for cell in found[:start]):
            return True
    return False


def _sorted(rows: Sequence[Row]) -> _Wide | None:
    rows = [row for row in map(trimmed, rows) if row]
    width = max(map(len, rows), default=0)
    long = [k for k, row in enumerate(rows) if 2 * sum(map(bool, row)) > width]
    leads = [lead for k in long[:50] if (lead := _first_value(rows[k])) is not None]
    if not leads:
        return None
    lead, first = Counter(leads).most_common(1)[0][0], rows[long[0]]
    top: Row = ()
    own = _first_value(first)
    if own is None or _heads_labels(first, lead) or _has_more_labels(first, lead, own):
        top = first
        stamps = (k for k, cell in enumerate(first) if is_value(cell) or _STAMPED.fullmatch(cell))
        lead = max(lead, min(next(stamps, 0), 3)) if own is None else own
    elif not lead and list(first) == [str(k) for k in range(len(first))] and len(long) > 1:
        top = first
    begin = long[0] + bool(top)
    # A short row is a trajectory that ended early, unless it is worded like a setting.
    series: list[Row] = []
    between: list[list[Row]] = [[]]
    for k, row in enumerate(rows):
        if (
            any(map(is_value, row[lead : lead + 50]))
            and (k >= begin or (not lead and not top))
            and (len(row) > lead + 2 if lead else _first_value(row) == 0)
        ):
            series.append(row)
            between.append([])
        elif row is not top:
            between[-1].append(row)
    return _Wide(lead, series, top, between) if series else None


def _has_more_labels(row: Row, lead: int, own: int) -> bool:
    """Whether `row` heads labels that are numbers. A series with spoiled cells begins late too."""
    if lead and (names.names_counter(row[0]) or _is_time_row(row, lead)):
        return False
    words = [cell for cell in row[lead:own] if re.fullmatch(r"[^\W\d]\D*", cell)]
    return not all(map(cells.is_missing, words)) or (not lead and not row[0] and own == 1)


def _heads_labels(row: Row, lead: int) -> bool:
    """Whether `row` gives the times under a heading that is about the labels beneath it."""
    if not lead or _is_time_row(row, lead) or names.names_counter(row[0]):
        return False
    values = rough_numbers(row[lead:])
    dated = timestamps.is_time(row[-1]) and not cells.is_number(row[-1])
    about = not row[0] or names.id_rank(row[0]) or _QUANTITY.fullmatch(names.words(row[0]))
    return dated or rises(values, evenly=not about)


def _is_time_row(row: Row, lead: int) -> bool:
    if not any(names.heads_time(cell) for cell in row[: max(lead, 1)]):
        return False
    values = row[max(lead, 1) :]
    if len(values) < _NARROWEST - 1 or sum(map(is_value, values[:5])) < 4:
        return False
    numbers = rough_numbers(values)
    onward = min((np.diff(numbers) < 0).sum(), (np.diff(numbers) > 0).sum()) == 0
    return not any(map(cells.is_number, values[:5])) or bool(onward and len(set(values)) > 1)


def _times_above(wide: _Wide) -> Row | None:
    found = wide.top[wide.lead :]
    if len(found) < 3:
        return None
    stamped = [_STAMPED.fullmatch(cell) for cell in found]
    times = [match[1] for match in stamped if match] if all(stamped) else found
    if not all(map(is_value, times[:_SEEN])):
        return None
    return times if not cells.is_number(times[0]) or rises(rough_numbers(times)) else None


def _clock(wide: _Wide, times: Row, length: int, overrides: Overrides, source: str) -> Column:
    column = _column(times, length, overrides, f"the first row of {source}")
    word = re.match(r"(?i)day|week|hour|year|frame|", wide.top[wide.lead])
    heading, values = word[0].lower() if word else "", column.values
    if _is_time_row(wide.top, wide.lead):
        heading = wide.top[0]
    elif not heading and column.kind == "number" and not column.unit:
        if values[0] in (0, 1) and values[1] - values[0] == 1:
            heading = "index"
        elif 1500 < values[0] < 2200 and values[0] % 1 == 0:
            heading = "year"
    role = "counter" if heading in ("index", "frame") else "time"
    if any(_is_time_row(row, wide.lead) for row in wide.series[:10]):
        role = "another clock"
    return replace(column, heading=heading or "time", role=role)


def _labels(wide: _Wide) -> list[str]:
    """A heading for each series. Where they are labelled by run and by variable, it has both."""
    labels = [list(row[: wide.lead]) for row in wide.series]
    for k in range(wide.lead if wide.lead > 1 else 0):
        own = [label[k] for label in labels]
        if len(set(own)) == len(own):
            return own
        named = wide.top and _QUANTITY.fullmatch(names.words(wide.top[k]))
        if named or {label.lower() for label in own} <= {"t", "time", "x", "y", "z"}:
            runs = [tuple(label[:k] + label[k + 1 :]) for label in labels]
            number = {run: n for n, run in enumerate(dict.fromkeys(runs), 1)}
            return [f"Run {number[run]}: {name}" for run, name in zip(runs, own, strict=True)]
    return [" ".join(filter(None, label)) for label in labels]


def _column(texts: Row, length: int, overrides: Overrides, place: str) -> Column:
    texts = [*texts, *[""] * length][:length]
    if overrides.decimal != "," and not overrides.missing:
        with contextlib.suppress(ValueError):
            return Column(np.array([text or "nan" for text in texts], dtype=float))
    found = pd.Series([text or None for text in texts], dtype=object)
    return read_column(found, overrides, lambda k: f"cell {k + 1:,} of {place}")


def _first_value(row: Row) -> int | None:
    marked = (is_value(cell) or cell.lower() in ("nan", "inf", "infinity") for cell in row[:9])
    return next(itertools.compress(itertools.count(), marked), None)
