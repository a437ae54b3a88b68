"""`hypersindy-summarize DIR`: a sweep's results, as the mean ± spread over its seeds."""

import argparse
import csv
import io
import re
import statistics
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hypersindy.atomic import write_atomically
from hypersindy.cli.config.arguments import key_of, value_of
from hypersindy.cli.runs.folder import STATUS, RunFolder
from hypersindy.cli.terminal import accept_any_text, complain, say
from hypersindy.errors import InputError
from hypersindy.output.spelling import inert, number, printable

_NOT_SETTINGS = ("seed", "overwrite", "resume")
_SKILLS = ("one_step_ratio", "long_ratio")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class _Run:
    name: str
    typed: dict[str, str]
    measures: dict[str, float]
    problem: str | None = None
    unfinished: bool = False
    warnings: Sequence[str] = ()


def main(arguments: Sequence[str] | None = None) -> None:
    accept_any_text()
    parser = argparse.ArgumentParser(
        prog="hypersindy-summarize",
        description="Print the mean ± spread over seeds for whatever a sweep varied.",
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="a sweep, or any folder of runs")
    parser.add_argument("--output", type=Path, help="the CSV to write (default: DIR/summary.csv)")
    options = parser.parse_args(arguments)
    try:
        summarize(options.folder, options.output)
    except (InputError, OSError) as error:
        complain(f"Error: {error}")
        sys.exit(1)


def summarize(folder: Path, output: Path | None = None) -> tuple[int, int]:
    """Print the table and write it as a CSV. Returns how many jobs failed and are unfinished."""
    runs = _read_runs(folder)
    keys = dict.fromkeys(key for run in runs for key in run.typed if key not in _NOT_SETTINGS)
    varied = [key for key in keys if len({run.typed.get(key) for run in runs}) > 1]
    measures = list(dict.fromkeys(name for run in runs for name in run.measures))
    groups: dict[tuple[str, ...], list[_Run]] = {}
    for run in runs:
        groups.setdefault(tuple(run.typed.get(key, "") for key in varied), []).append(run)

    failed, unfinished = _counts(runs)[1:]
    counted = ["runs", "failed", "unfinished"][: 3 if unfinished else 2]
    shown = [[*varied, *counted, *map(printable, measures)]]
    stored: list[list[Any]] = [[*varied, *counted]]
    stored[0] += [f"{name}_{part}" for name in measures for part in ("mean", "std")]
    for values, members in groups.items():
        moments = [_moments(members, name) for name in measures]
        counts = _counts(members)[: len(counted)]
        shown.append(
            [*map(_short, values), *map(str, counts), *map(_with_spread, measures, moments)]
        )
        stored.append([*values, *counts, *(value for pair in moments for value in pair)])
    _print_table(shown)
    _print_warnings(runs)
    problems = [run for run in runs if run.problem is not None]
    for run in problems:
        settings = " ".join(f"{k}={v}" for k, v in run.typed.items() if k in (*varied, "seed"))
        print(printable(f"Job {run.name} ({settings}) {run.problem}".replace(" () ", " ")))
    output = output or folder / "summary.csv"
    _write_csv(output, stored)
    print(f"Saved in {output}")
    return failed, unfinished


def _print_warnings(runs: list[_Run]) -> None:
    """Each text once, with the jobs that have it."""
    jobs: dict[str, list[str]] = {}
    for run in runs:
        for warning in run.warnings:
            jobs.setdefault(str(warning), []).append(run.name)
    for warning, names in jobs.items():
        say([f"Warning in job{'s' * (len(names) > 1)} {', '.join(names)}: {warning}"])


def _counts(runs: list[_Run]) -> tuple[int, int, int]:
    """The finished, the failed and the unfinished."""
    finished = sum(run.problem is None for run in runs)
    unfinished = sum(run.unfinished for run in runs)
    return finished, len(runs) - finished - unfinished, unfinished


def _read_runs(folder: Path) -> list[_Run]:
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}.")
    paths = [path.parent for path in folder.rglob(STATUS) if not path.parent.name.startswith(".")]
    if not paths:
        raise InputError(f"{folder} holds no runs: no folder in it has a {STATUS}.")
    paths.sort(key=lambda path: [part.zfill(12) for part in path.parts])  # job 10 after job 9
    return [_read_run(RunFolder(path), str(path.relative_to(folder))) for path in paths]


def _read_run(folder: RunFolder, name: str) -> _Run:
    typed = {}
    try:
        status = folder.status
        typed = {key_of(word): value_of(word) for word in status.get("overrides", ())}
        if status.get("error"):
            return _Run(name, typed, {}, f"failed: {status['error']}")
        if not folder.finished:
            reason = status.get("reason") or "still running, stopped or killed"
            return _Run(name, typed, {}, f"is unfinished: {reason}.", unfinished=True)
        results = folder.results
    except InputError as error:
        return _Run(name, typed, {}, f"cannot be read: {error}")
    skill = results.get("skill") or {}
    measures = results["metrics"] | {name: skill.get(name) for name in _SKILLS}
    if results.get("written"):
        measures["log_likelihood"] = results["log_likelihood"]
        measures |= {
            f"constant {name}": each["value"] for name, each in results["parameters"].items()
        }
    measures = {name: value for name, value in measures.items() if value is not None}
    measures["terms"] = sum(value != 0 for row in results["mean"] for value in row)
    measures["warnings"] = len(results["warnings"])
    return _Run(name, typed, measures, warnings=results["warnings"])


def _moments(runs: list[_Run], name: str) -> tuple[float | None, float | None]:
    """The mean and the sample standard deviation, where there are runs enough."""
    values = [run.measures[name] for run in runs if name in run.measures]
    return (
        statistics.fmean(values) if values else None,
        statistics.stdev(values) if len(values) > 1 else None,
    )


def _with_spread(name: str, moments: tuple[float | None, float | None]) -> str:
    mean, spread = moments
    if mean is None:
        return "-"
    # Only the differences of log-likelihoods mean anything.
    shown = f"{mean:.2f}" if name == "log_likelihood" else number(mean, 3)
    return shown + ("" if spread is None else f" ± {number(spread, 2)}")


def _short(value: str) -> str:
    """A search's long decimals cut short, and a setting that was not typed called by name."""
    if "." in value and _NUMBER.fullmatch(value):
        return number(float(value), 6)
    return printable(value) or "(default)"


def _print_table(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _write_csv(path: Path, rows: list[list[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    write_atomically(path, text.getvalue().encode(errors="surrogateescape"))


def _cell(value: Any) -> Any:
    return inert(value) if isinstance(value, str) and not _NUMBER.fullmatch(value) else value
