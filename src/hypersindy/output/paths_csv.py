"""Sample paths as a table with one row per path and time."""

import csv
import io
from collections.abc import Sequence
from typing import BinaryIO

from hypersindy.arrays import Array
from hypersindy.output.spelling import inert

_ROWS_AT_ONCE = 2**14


def write_csv(stream: BinaryIO, variables: Sequence[str], times: Array, states: Array) -> None:
    """`states` (paths, times, variables), under a header that no spreadsheet runs."""
    own = ["path", "t"]
    while set(own) & set(variables):
        own = [f"{name}_" if name in variables else name for name in own]
    header = io.StringIO()
    csv.writer(header).writerow(map(inert, [*own, *variables]))
    stream.write(header.getvalue().removesuffix("\r\n").encode(errors="backslashreplace") + b"\n")
    for number, path in enumerate(states):
        for first in range(0, len(times), _ROWS_AT_ONCE):
            part = slice(first, first + _ROWS_AT_ONCE)
            rows = zip(times[part].tolist(), path[part].tolist(), strict=True)
            text = "".join(f"{number},{t:.15g},{','.join(map(repr, x))}\n" for t, x in rows)
            stream.write(text.encode())
