"""A grid of cells that is already in memory, as a table."""

from dataclasses import replace

import pandas as pd

from hypersindy.reading.formats import grid
from hypersindy.reading.formats.comments import commented_header, stated_steps
from hypersindy.reading.formats.layout import find_layout
from hypersindy.reading.formats.options import ReadOptions
from hypersindy.reading.formats.splitting import is_comment
from hypersindy.reading.table.columns import Spelling
from hypersindy.reading.table.table import Table

HEAD_ROWS = 2000


def sheet_table(source: str, frame: pd.DataFrame, options: ReadOptions) -> Table:
    notes = []
    texts = _head(frame)
    if len(frame) < 500 and grid.runs_across(texts):
        filled = frame.notna().sum(axis=1)
        frame = frame[filled > filled.max() / 2].T.reset_index(drop=True)
        texts = _head(frame)
        notes.append("The samples run along the rows, so the table was transposed.")
    lines = [" ".join(row).strip() for row in texts]
    remarks = [
        is_comment(line) and sum(map(bool, row)) == 1
        for line, row in zip(lines, texts, strict=True)
    ]
    rows = [[] if remark else row for remark, row in zip(remarks, texts, strict=True)]
    layout = find_layout(rows, source, options.header, spaced=False)
    if not layout.headings and options.header is None:
        comments = [line for line in lines[: layout.start] if is_comment(line)]
        layout = replace(layout, headings=commented_header(comments, layout.width, ","))

    body = frame.iloc[layout.start :]
    if layout.headings:
        named = next(i for i, heading in enumerate([*layout.headings, "."]) if heading)
        if named < body.shape[1]:
            body = body.mask(body.iloc[:, named].eq(layout.headings[named]), axis=0)
    if footer := grid.footer_rows(body):
        if body.iloc[-footer:].notna().any(axis=None):
            notes.append(f"Left out: the last {footer} row(s), which are totals or remarks.")
        body = body.iloc[:-footer]
    typed = [[c for c in row if isinstance(c, str)] for row in body.iloc[:200].to_numpy(object)]
    spelling = Spelling(
        options.decimal or grid.shown_decimal(typed), options.missing, options.time_format
    )
    columns = grid.grid_columns(
        body, layout, spelling, lambda row: f"row {layout.start + row + 1:,} of {source}"
    )
    return Table(
        source,
        columns,
        stated_steps=(stated_steps(lines[: layout.start]),),
        notes=tuple(notes),
    )


def _head(frame: pd.DataFrame) -> list[list[str]]:
    return [list(map(grid.cell_text, row)) for row in frame.iloc[:HEAD_ROWS].to_numpy(object)]
