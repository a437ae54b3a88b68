"""A grid of cells that is already in memory, as a table."""

from dataclasses import replace

import pandas as pd

from hypersindy.reading.formats import wide_cells
from hypersindy.reading.formats.comments import commented_header, with_stated_dt
from hypersindy.reading.formats.splitting import is_comment
from hypersindy.reading.overrides import Overrides
from hypersindy.reading.table import grid
from hypersindy.reading.table.columns import Spelling
from hypersindy.reading.table.header import find_header
from hypersindy.reading.table.table import Table

HEAD_ROWS = 2000


def cells_table(source: str, frame: pd.DataFrame, overrides: Overrides) -> Table:
    notes = []
    texts = _texts(frame.iloc[:HEAD_ROWS])
    if wide_cells.runs_across(texts[:520], overrides):
        table = wide_cells.wide_table(source, _texts(frame), overrides)
        return with_stated_dt(table, [" ".join(row) for row in texts if sum(map(bool, row)) < 4])
    lines = [" ".join(row).strip() for row in texts]
    remarks = [
        is_comment(line) and sum(map(bool, row)) == 1
        for line, row in zip(lines, texts, strict=True)
    ]
    rows = [[] if remark else row for remark, row in zip(remarks, texts, strict=True)]
    header = find_header(rows, source, overrides.header, spaced=False)
    if not header.headings and overrides.header is None:
        comments = [line for line in lines[: header.start] if is_comment(line)]
        header = replace(header, headings=commented_header(comments, header.width, ","))

    body = frame.iloc[header.start :]
    if header.headings:
        named = next(i for i, heading in enumerate([*header.headings, "."]) if heading)
        if named < body.shape[1]:
            body = body.mask(body.iloc[:, named].eq(header.headings[named]), axis=0)
    if footer := grid.footer_rows(body):
        if body.iloc[-footer:].notna().any(axis=None):
            notes.append(f"Left out: the last {footer} row(s), which are totals or remarks.")
        body = body.iloc[:-footer]
    typed = [[c for c in row if isinstance(c, str)] for row in body.iloc[:200].to_numpy(object)]
    spelling = Spelling(
        overrides.decimal or grid.shown_decimal(typed), overrides.missing, overrides.time_format
    )
    columns = grid.grid_columns(
        body, header, spelling, lambda row: f"row {header.start + row + 1:,} of {source}"
    )
    return with_stated_dt(Table(source, columns, notes=tuple(notes)), lines[: header.start])


def _texts(frame: pd.DataFrame) -> list[list[str]]:
    return [list(map(grid.cell_text, row)) for row in frame.to_numpy(object)]
