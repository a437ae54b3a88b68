"""`hypersindy-simulate MODEL`: sample paths from a saved model."""

import argparse
import csv
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hypersindy.arrays import Array
from hypersindy.atomic import replacing
from hypersindy.cli.terminal import accept_any_text, complain
from hypersindy.data.angles import wrapped
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics import arguments, measuring
from hypersindy.dynamics.doses import dosed
from hypersindy.dynamics.given_inputs import input_function
from hypersindy.dynamics.simulation import Inputs, blow_ups, stopped
from hypersindy.errors import InputError
from hypersindy.estimator.starts import from_recording, from_states
from hypersindy.model.fitted import FittedModel
from hypersindy.output.saving import load_model
from hypersindy.output.spelling import inert

_STEPS = 1000
_ROWS_AT_ONCE = 2**14


def main() -> None:
    accept_any_text()
    sys.exit(run(sys.argv[1:]))


def run(words: Sequence[str]) -> int:
    """Do what the command line says, and return its exit code."""
    options = _parser().parse_args(_with_joined_start(words))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: complain(f"Warning: {message}")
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
    add("--start", metavar="X,Y,...", help="the first state (default: the model's own)")
    add("--history", metavar="FILE", help="a recording to continue from its last row")
    add("--time", type=float, help="of the first row (default: 0, or the end of --history)")
    add("--inputs", metavar="FILE", help="a recording of the model's inputs, in named columns")
    add("--hidden", action="store_true", help="write the hidden variables too")
    add("--measured", action="store_true", help="write what the sensor reads, with its errors")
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
    model, output = load_model(options.model), options.output
    if output and output.suffix.lower() not in (".csv", ".npy", ""):
        raise InputError(f"Cannot write paths as {output.suffix}. Give a .csv or an .npy file.")
    if options.measured and options.hidden:
        raise InputError(
            "A sensor reads no hidden variable. Give --measured or --hidden, not both."
        )
    dt = model.ode.dt if options.dt is None else arguments.positive("--dt", options.dt)
    past = _history(model, options)
    first = (options.time or 0.0) if past is None else float(past.clock_times[-1])
    if not np.isfinite(first):
        raise InputError(f"--time must be a finite number, not {first}.")
    inputs, covered = _inputs(model, options.inputs, dt, past)
    steps = (
        covered or _STEPS if options.steps is None else arguments.whole("--steps", options.steps)
    )
    if covered and steps > covered:
        raise InputError(f"{options.inputs} covers only {covered:,} steps. Lower --steps.")
    count = arguments.whole("--paths", options.paths)
    arguments.check_room(model.ode, count, steps, copies=2)
    seed = arguments.whole("--seed", options.seed, least=0)
    rng = None if options.mean else np.random.default_rng(seed)
    ode, times = model.ode, np.arange(steps) * dt
    values = None
    if past is None:
        model, _, values = measuring.as_trials(model, count, rng)
    if past is not None:
        starts = from_recording(model, past, count, rng)
    elif options.start is None and ode.written:
        by_clock = inputs and (lambda time: inputs(time - first))
        starts = measuring.own_starts(model, count, first, rng, by_clock, values)
    else:
        given = arguments.starts(model, _start(options.start, model), count, steps)
        starts = dosed(
            ode, from_states(model, given, rng, exact=True).T, inputs, 0.0, first, values
        ).T
    if options.measured:
        names = model.measured
        paths = measuring.measure(
            model,
            starts,
            times,
            rng,
            inputs=inputs,
            origins=first,
            values=values,
            exact_first=False,
        )
    else:
        names = ode.variables[: None if options.hidden else ode.leading or None]
        paths = measuring.run(
            model, starts, times, rng, inputs=inputs, origins=first, values=values
        ).states
    _write(output, names, first + times, wrapped(paths[..., : len(names)], names, ode.angles))
    if (blown_up := stopped(paths)).any():
        complain(f"Warning: {blow_ups(blown_up)} Each is NaN from then on.")


def _write(output: Path | None, names: Sequence[str], times: Array, states: Array) -> None:
    if output is None:
        _write_csv(sys.stdout.buffer, names, times, states)
        sys.stdout.buffer.flush()
        return
    with replacing(output.expanduser()) as stream:
        if output.suffix.lower() == ".npy":
            np.save(stream, np.ascontiguousarray(states))
        else:
            _write_csv(stream, names, times, states)


def _start(text: str | None, model: FittedModel) -> Array:
    seen = model.ode.variables[: model.ode.leading or None]
    wanted = ",".join(seen)
    if text is None:
        if model.start is None or not np.isfinite(model.start).all():
            raise InputError(f"This model has no start of its own. Give --start {wanted}.")
        return model.start
    try:
        start = np.array(text.strip("[]() ").replace(",", " ").split(), dtype=float)
        if len(start) in (len(seen), len(model.ode.variables)) and np.isfinite(start).all():
            return start
    except ValueError:
        pass
    rest = model.ode.variables[len(seen) :]
    hidden = f", perhaps followed by {','.join(rest)}" if rest else ""
    raise InputError(
        f"--start is {text!r}, but expected {len(seen)} number(s) with commas between: "
        f"{wanted}{hidden}."
    )


def _history(model: FittedModel, options: argparse.Namespace) -> Trajectories | None:
    """The last trajectory of the recording that is to be continued."""
    if options.history is None:
        return None
    if options.start is not None or options.time is not None:
        raise InputError("--history gives the start and its time. Leave --start and --time out.")
    data = _read("--history", options.history, model.ode.dt, model.measured, model.ode.inputs)
    return data.between(int(data.track_starts[-1]), len(data))


def _inputs(
    model: FittedModel, file: str | None, dt: float, past: Trajectories | None
) -> tuple[Inputs | None, int | None]:
    """The inputs by the time since the file's first row, and how many steps of `dt` they cover."""
    names = model.ode.inputs
    if file is None:
        if names:
            raise InputError(f"The model has the inputs {', '.join(names)}. Give --inputs FILE.")
        return None, None
    if not names:
        raise InputError("The model was fitted without inputs. Leave --inputs out.")
    data = _read("--inputs", file, model.ode.dt, names, ())
    if (np.diff(data.times) <= 0).any():
        raise InputError(f"{file} holds several trajectories. Give the inputs of one.")
    times, samples = data.times - data.times[0], data.points
    covered = int(times[-1] / dt + 1e-3) + 1
    if past is not None:  # after a dead time, the recording's own inputs are still on their way
        times = np.append(past.times[:-1] - past.times[-1], times)
        samples = np.vstack([past.points[:-1, len(past.variables) :], samples])
    return input_function(model, samples, times), covered


def _read(
    option: str, file: str, dt: float, variables: Sequence[str], inputs: Sequence[str]
) -> Trajectories:
    from hypersindy.reading.files import read_recording

    def read(step: float | None) -> Trajectories:
        columns, driving = list(variables), list(inputs) or None
        return read_recording(
            file, step, None, columns, None, driving, partial=option != "--inputs"
        )

    try:
        data = read(None)
    except InputError:
        try:  # without times of its own, a file has the model's step
            data = read(dt)
        except InputError as error:
            # The reader speaks of the training command's overrides.
            cause = re.sub(r"system\.(columns|inputs): ", "", str(error))
            raise InputError(cause.replace("system.path", option)) from None
    if len(data.variables) != len(variables):  # the reader keeps a column called time for its clock
        raise InputError(f"{file} must hold {', '.join(variables)} beside its time column.")
    return data


def _write_csv(stream: BinaryIO, variables: Sequence[str], times: Array, states: Array) -> None:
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
