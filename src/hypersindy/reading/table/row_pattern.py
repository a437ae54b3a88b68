"""What a table's data rows look like, which tells them from the rows above."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from hypersindy.reading.table import cells
from hypersindy.reading.table.cells import is_value

Row = Sequence[str]


@dataclass(frozen=True)
class RowPattern:
    """How wide the rows are, and which columns hold values or anything at all."""

    width: int
    valued: list[int]
    filled: list[int]

    def count(self, row: Row) -> tuple[int, int]:
        """How many of the value columns hold a value, and how many hold other text."""
        found = [row[i] for i in self.valued[:50] if i < len(row) and not cells.is_missing(row[i])]
        found = [cell for cell in found if not re.fullmatch(r"(?i)[-+]?inf(inity)?", cell)]
        values = sum(map(is_value, found))
        return values, len(found) - values


def pattern_of(rows: Sequence[Row]) -> RowPattern | None:
    rows = [row for row in rows if any(map(is_value, row))]
    # The last rows are clear of any title, and a wide table needs few of them.
    rows = rows[-max(5, min(100, 5000 // max(map(len, rows), default=1))) :]
    if not rows:
        return None
    lengths = Counter(map(len, reversed(rows)))
    width = lengths.most_common(1)[0][0]
    width = max(n for n, count in lengths.items() if n == width or count > max(2, 0.2 * len(rows)))
    valued, filled = [], []
    for i in range(width):
        found = [row[i] for row in rows if i < len(row) and not cells.is_missing(row[i])]
        if 2 * len(found) > len(rows):
            filled.append(i)
        if 2 * sum(map(is_value, found)) > len(found) and 5 * len(found) >= len(rows):
            valued.append(i)
    if (
        not valued
        and width > 5
        and all(is_value(c) or cells.is_missing(c) for row in rows for c in row)
    ):
        valued = list(range(width))  # Many channels take turns.
    return RowPattern(width, valued, filled or valued) if valued else None
