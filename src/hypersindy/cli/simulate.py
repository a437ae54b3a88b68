"""`hypersindy-simulate MODEL`: sample paths from a saved model."""

import argparse
import csv
import io
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hypersindy.arrays import Array
from hypersindy.atomic import replacing
from hypersindy.cli.terminal import accept_any_text, complain
from hypersindy.dynamics import arguments
from hypersindy.dynamics.given_inputs import input_function
from hypersindy.dynamics.model import FittedModel
from hypersindy.dynamics.random_ode import RandomODE
from hypersindy.dynamics.simulation import blow_ups, simulate
from hypersindy.errors import InputError
from hypersindy.output.printing import inert
from hypersindy.output.saving import load_model

_STEPS = 1000
_ROWS_AT_ONCE = 2**14


def main() -> None:
    accept_any_text()
    sys.exit(run(sys.argv[1:]))


def run(words: Sequence[str]) -> int:
    """Do what the command line says, and return its exit code."""
    options = _parser().parse_args(_with_joined_start(words))
    try:
        _simulate(options)
    except BrokenPipeError:
        # The reader has had enough, as `head` does. Python would complain again on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except InputError as error:
        complain(f"Error: {error}")
        return 1
    except OSError as error:
        complain(f"Error: Cannot write {options.output or 'the paths'}: {error.strerror}.")
        return 1
    except MemoryError:
        complain("Error: The paths do not fit in memory. Lower --paths or --steps.")
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hypersindy-simulate",
        description="Write sample paths from a saved model.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model.safetensors, or the run's folder")
    add("-o", "--output", type=Path, help="a .csv or .npy file (default: CSV on standard output)")
    add("--paths", type=int, default=1, help="how many paths (default: 1)")
    add("--steps", type=int, help=f"rows per path (default: {_STEPS}, or all that --inputs covers)")
    add("--dt", type=float, help="the time between rows (default: the model's)")
    add("--start", metavar="X,Y,...", help="the first state (default: the fitted data's)")
    add("--inputs", metavar="FILE", help="a recording of the model's inputs, in named columns")
    add("--mean", action="store_true", help="follow the mean equation, with no noise")
    add("--seed", type=int, default=0, help="of the noise (default: 0)")
    return parser


def _with_joined_start(words: Sequence[str]) -> list[str]:
    """argparse would take the value in `--start -1,2` for an option."""
    joined = list(words)
    if "--start" in joined[:-1]:
        place = joined.index("--start")
        joined[place : place + 2] = [f"--start={joined[place + 1]}"]
    return joined


def _simulate(options: argparse.Namespace) -> None:
    model = load_model(options.model)
    ode, output = model.ode, options.output
    if output and output.suffix.lower() not in (".csv", ".npy", ""):
        raise InputError(f"Cannot write paths as {output.suffix}. Give a .csv or an .npy file.")
    dt = ode.dt if options.dt is None else arguments.positive("--dt", options.dt)
    inputs, covered = _inputs(model, options.inputs, dt)
    steps = (
        covered or _STEPS if options.steps is None else arguments.whole("--steps", options.steps)
    )
    if covered and steps > covered:
        raise InputError(f"{options.inputs} covers only {covered:,} steps. Lower --steps.")
    start = model.start if options.start is None else _start(options.start, ode)
    if start is None:
        raise InputError(
            f"This model has no start of its own. Give --start {','.join(ode.variables)}."
        )
    starts = arguments.starts(model, start, arguments.whole("--paths", options.paths), steps)
    rng = np.random.default_rng(arguments.whole("--seed", options.seed, least=0))
    times = np.arange(steps) * dt
    paths = simulate(ode, starts, times, None if options.mean else rng, inputs=inputs)
    if output is None:
        _write_csv(sys.stdout.buffer, ode.variables, times, paths.states)
        sys.stdout.buffer.flush()
    else:
        with replacing(output.expanduser()) as stream:
            if output.suffix.lower() == ".npy":
                np.save(stream, np.ascontiguousarray(paths.states))
            else:
                _write_csv(stream, ode.variables, times, paths.states)
    if paths.blown_up.any():
        complain(f"Warning: {blow_ups(paths.blown_up)} Each is NaN from then on.")


def _start(text: str, ode: RandomODE) -> Array:
    try:
        start = np.array(text.strip("[]() ").replace(",", " ").split(), dtype=float)
        if len(start) == len(ode.variables) and np.isfinite(start).all():
            return start
    except ValueError:
        pass
    raise InputError(
        f"--start is {text!r}, but expected {len(ode.variables)} number(s) with commas between: "
        f"{','.join(ode.variables)}."
    )


def _inputs(
    model: FittedModel, file: str | None, dt: float
) -> tuple[Callable[[float], Array] | None, int | None]:
    """The inputs by the time since the file's first row, and how many steps of `dt` they cover."""
    ode = model.ode
    names = list(ode.inputs)
    if file is None:
        if names:
            raise InputError(f"The model has the inputs {', '.join(names)}. Give --inputs FILE.")
        return None, None
    if not names:
        raise InputError("The model was fitted without inputs. Leave --inputs out.")
    from hypersindy.reading.files import read_recording

    try:
        data = read_recording(file, columns=names)
    except InputError:
        try:  # without times of its own, a file has the model's step
            data = read_recording(file, dt=ode.dt, columns=names)
        except InputError as error:
            # The reader speaks of the training command's overrides.
            cause = str(error).replace("system.columns: ", "").replace("system.path", "--inputs")
            raise InputError(cause) from None
    if (np.diff(data.times) <= 0).any():
        raise InputError(f"{file} holds several trajectories. Give the inputs of one.")
    if len(data.variables) != len(names):  # the reader keeps a column called time for its clock
        raise InputError(f"{file} must hold {', '.join(names)} beside its time column.")
    covered = int(data.times[-1] / dt + 1e-3) + 1
    return input_function(model, data.points, data.times), covered


def _write_csv(stream: BinaryIO, variables: Sequence[str], times: Array, states: Array) -> None:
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
