"""Time and memory of reading a recording, up to 10^7 rows: python -m benchmarks.reading

Each file is read in a process of its own. The command fails if the cost of a row at the largest
size is more than twice that at a tenth of the size. With --limits, it times the refusal of files
just past each limit under a cap of 4 GB on memory, and hypersindy-inspect on a small file.
"""

import argparse
import gzip
import io
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv

from hypersindy.reading import limits
from hypersindy.reading.files import read_recording

KINDS = ("npy", "clean CSV", "untidy CSV")
TRACKS = 100
CAP = 4 * 10**9


def write(kind: str, rows: int, path: Path) -> None:
    """Three variables. The untidy file has timestamps, 100 interleaved ids and missing values."""
    rng = np.random.default_rng(0)
    states = np.cumsum(rng.normal(size=(rows, 3)), axis=0).round(5)
    if kind == "npy":
        with path.open("wb") as stream:
            np.save(stream, states)
        return
    frame = pd.DataFrame(states, columns=["x", "y", "z"])
    if kind == "clean CSV":
        frame.insert(0, "time", np.arange(rows) / 100)
    else:
        frame.loc[rng.random(rows) < 0.01, "y"] = np.nan
        frame.insert(0, "id", np.arange(rows) % TRACKS)
        ticks = np.arange(rows) // TRACKS * 10 + frame["id"].to_numpy() * 10**6
        frame.insert(0, "time", np.datetime64("2024-01-01", "ms") + ticks)
    pyarrow.csv.write_csv(pyarrow.Table.from_pandas(frame), path)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def measure(path: str) -> dict[str, float]:
    before, start = peak_megabytes(), time.process_time()
    data = read_recording(path, dt=0.01)
    seconds = time.process_time() - start
    return {"seconds": seconds, "megabytes": peak_megabytes() - before, "rows": len(data)}


def in_process(*arguments: object) -> str:
    command = [sys.executable, "-m", "benchmarks.reading", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def write_oversized(folder: Path) -> Iterator[tuple[str, Path]]:
    """Each file in turn, at most 1% past its limit."""
    path = folder / "large"
    rows = io.BytesIO()
    np.savetxt(rows, np.random.default_rng(0).integers(0, 100, (10**5, 10)), "%d", ",")
    for name, pack in (("CSV", bytes), ("gzipped CSV", gzip.compress)):
        block = pack(rows.getvalue())
        with path.open("wb") as stream:
            stream.writelines(block for _ in range(limits.MAX_VALUES // 10**6 + 1))
        yield f"values, {name}", path
    np.lib.format.open_memmap(path, "w+", float, (limits.MAX_VALUES // 10 + 1, 10))
    yield "values, npy", path
    os.truncate(path, limits.MAX_BYTES + 1)
    yield "file size", path
    values = np.random.default_rng(0).integers(0, 100, (100, limits.MAX_VARIABLES + 1))
    rows = io.BytesIO()
    np.savetxt(rows, values, "%d", ",")
    path.write_bytes(rows.getvalue() * 1000)
    yield "variables, in 100,000 rows", path


def inspected(path: Path) -> tuple[float, str]:
    """The CPU seconds of hypersindy-inspect under the cap, and its complaint."""

    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = used()
    done = subprocess.run(
        [sys.executable, "-m", "hypersindy.cli.commands.inspect", path],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
    )
    return used() - before, done.stderr


def time_limits() -> int:
    seconds, complaint = inspected(Path(__file__).parents[1] / "data" / "oscillator.csv")
    met = seconds < 2 and not complaint
    print(f"| case | CPU seconds |\n|---|--:|\n| inspecting data/oscillator.csv | {seconds:.1f} |")
    with tempfile.TemporaryDirectory() as folder:
        for name, path in write_oversized(Path(folder)):
            seconds, complaint = inspected(path)
            refused = "the limit is" in complaint
            met &= refused and seconds < 10
            print(f"| refusing: {name} | {seconds:.1f} |", "" if refused else complaint, flush=True)
    return 0 if met else 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**7, help="the largest size")
    parser.add_argument("--limits", action="store_true", help="time the refusals instead")
    parser.add_argument("--write", nargs=2, help=argparse.SUPPRESS)
    parser.add_argument("--read", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.limits:
        return time_limits()
    if arguments.write:
        write(arguments.write[0], arguments.rows, Path(arguments.write[1]))
        return 0
    if arguments.read:
        print(json.dumps(measure(arguments.read)))
        return 0

    linear = True
    print("| file | rows | MB on disk | CPU seconds | MB of memory |\n|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "recording"
        for kind in KINDS:
            costs = []
            for rows in (arguments.rows // 100, arguments.rows // 10, arguments.rows):
                # A child inherits its parent's peak memory, so the parent must stay small.
                in_process("--rows", rows, "--write", kind, path)
                cost = json.loads(in_process("--read", path))
                linear &= cost["rows"] > 0.98 * rows
                costs.append(cost)
                print(
                    f"| {kind} | {rows:,} | {path.stat().st_size / 1e6:.0f} "
                    f"| {cost['seconds']:.2f} | {cost['megabytes']:.0f} |",
                    flush=True,
                )
            linear &= all(costs[2][key] < 20 * costs[1][key] for key in ("seconds", "megabytes"))
    print("Linear." if linear else "Not linear, or rows were lost.")
    return 0 if linear else 1


if __name__ == "__main__":
    sys.exit(main())
