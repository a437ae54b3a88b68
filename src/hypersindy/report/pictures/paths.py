"""The data beside the model's paths, in time and in phase space."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.dynamics.replay import MOST_FILTERED, is_noisy
from hypersindy.report.figure_grid import (
    DATA,
    MEAN,
    MODEL,
    FigureGrid,
    NothingToShow,
    Picture,
    limits,
)
from hypersindy.report.reported_fit import ReportedFit
from hypersindy.report.simulations import with_gaps

_TITLES = ("Data", "Sampled path", "Mean equation")
_COLOURS = (DATA, MODEL, MEAN)
_MOST_ROWS = 6
_MOST_CARPETED = 100  # variables. More would be finer than the pixels, and only swell the file
_MOST_HIDDEN = 4


def in_time(fit: ReportedFit) -> Picture:
    examples, count = fit.examples, len(fit.data.variables)
    reading = (
        "All start from the same state. A sampled path should have the data's character, but "
        "will not follow them, since its noise is new. The mean equation has no noise."
    )
    kinds = _kinds(fit)
    if 1 not in kinds:
        reading = (
            "Both start from the same state. With no noise, the model should follow the data, "
            "at least until chaos or a small error in its rates parts them."
        )
    if count > _MOST_ROWS:
        scale = "Colour is the value, from dark (low) to bright (high), on each variable's scale."
        first = f"Shown are the first {_MOST_CARPETED} variables."
        return Picture(
            _carpets(fit), reading, [scale, first * (count > _MOST_CARPETED), *_caveats(fit)]
        )
    grid = fit.grid(count, len(kinds), 1.0 if count > 2 else 2.0 - 0.35 * count, legend=False)
    for i in range(count):
        ylim = _range(fit, examples.states[:, i], i)
        lines = (examples.states, examples.sampled[0], examples.mean)
        for column, k in enumerate(kinds):
            axes = grid.panel(i, column, "time", fit.labels.measured[i], "" if i else _TITLES[k])
            if k == 1:
                others = examples.sampled[1:, :, i].T
                axes.plot(examples.model_times, others, color=MODEL, alpha=0.22, linewidth=0.6)
            times = examples.model_times if k else examples.times
            axes.plot(times, lines[k][:, i], color=_COLOURS[k], linewidth=1.0 if k == 2 else 0.7)
            axes.set(xlim=(0, examples.model_times[-1]), ylim=ylim)
    return Picture(
        grid, reading, ["Two more sampled paths are faint." * (1 in kinds), *_caveats(fit)]
    )


def _carpets(fit: ReportedFit) -> FigureGrid:
    examples, names = fit.examples, fit.labels.measured
    known = np.isfinite(examples.times)
    rows = np.searchsorted(examples.times[known], examples.model_times - fit.view.dt / 2)
    rows = np.minimum(rows, known.sum() - 1)
    states = examples.states[known][rows]
    low, high = np.nanquantile(fit.view.states[:10_000], [0.01, 0.99], axis=0)
    states[np.abs(examples.times[known][rows] - examples.model_times) > fit.view.dt] = np.nan
    kinds, carpets = _kinds(fit), (states, examples.sampled[0], examples.mean)
    grid = fit.grid(len(kinds), 1, 1.3 if len(names) <= 12 else 1.7, legend=False)
    names = names[:_MOST_CARPETED]
    ticks = range(0, len(names), -(-len(names) // 10))
    short = max(map(len, names)) <= 6
    for row, k in enumerate(kinds):
        axes = grid.panel(row, 0, "time", "variable" if short else "variable, from 1", _TITLES[k])
        axes.imshow(
            ((carpets[k] - low) / np.where(high > low, high - low, 1)).T[: len(names)],
            cmap="viridis",
            vmin=0,
            vmax=1,
            aspect="auto",
            origin="upper",
            interpolation="nearest",
            interpolation_stage="rgba",
            extent=(0, examples.model_times[-1], len(names) - 0.5, -0.5),
        )
        grid.name_ticks(axes, "y", ticks, [names[i] if short else str(i + 1) for i in ticks])
    return grid


def in_phase_space(fit: ReportedFit) -> Picture:
    examples, view, names = fit.examples, fit.view, fit.labels.measured
    count = len(view.variables)
    length = len(examples.sampled) * len(examples.model_times)
    part = view.between(0, min(len(view), length))
    data, sampled = with_gaps(part, part.filled()), _end_to_end(examples.sampled)
    simulated = fit.simulated.recording if len(examples.model_times) < 400 else None
    if simulated is not None:
        # Short runs show little one by one, so many stand beside many.
        part = simulated.between(0, min(len(simulated), len(view), 3000))
        sampled = with_gaps(part, part.states)
        part = view.between(0, min(len(view), 3000))
        data = with_gaps(part, part.filled())
    elif view.inputs:  # other stretches were driven elsewhere
        data = examples.states
    clouds = [data, sampled, examples.mean]
    method = _caveats(fit)
    if count == 1:
        # A delay must fit within the data's unbroken runs, such as a week's working days.
        span = min(len(examples.model_times), int(np.median(view.ends - view.starts)))
        delay = int(np.clip(fit.memory // 3, 1, span // 4 + 1))
        clouds = [_delayed(cloud[:, 0], delay) for cloud in clouds]
        names = [names[0], f"{names[0]}, {delay * view.dt:.3g} later"]
        method.append("The one variable is drawn against itself a little later.")
    if count > 4:
        method.append(f"Shown are the first two of the {count} variables.")
    pairs = [(0, 1), (0, 2)] if count == 3 else [(0, 1), (2, 3)] if count == 4 else [(0, 1)]
    kinds = _kinds(fit)
    grid = fit.grid(len(pairs), len(kinds), 2.1, legend=False)
    for row, (a, b) in enumerate(pairs):
        xlim, ylim = (_range(fit, clouds[0][:, i], min(i, count - 1)) for i in (a, b))
        bends = np.nan_to_num(np.abs(np.diff(clouds[0][:, [a, b]], 2, axis=0)))
        # Lines between samples that zigzag in both directions would only make a tangle.
        rough = (bends.mean(axis=0) > 0.02 * np.diff([xlim, ylim]).ravel()).all()
        for column, k in enumerate(kinds):
            title = "" if row else _TITLES[k] + "s" * (k == 1)
            axes = grid.panel(row, column, names[a], names[b], title)
            x, y = clouds[k][:, a], clouds[k][:, b]
            if k == 2:
                axes.plot(x, y, "-o", color=MEAN, linewidth=0.7, markevery=[0], markersize=3.5)
            elif rough:
                axes.plot(x, y, ".", color=_COLOURS[k], markersize=3, alpha=0.45, mew=0)
            else:
                axes.plot(x, y, color=_COLOURS[k], linewidth=0.4, alpha=0.8)
            axes.set(xlim=xlim, ylim=ylim)
    reading = (
        "Sampled paths should fill the same region as the data, in the same way. "
        "The mean equation, started at the dot, shows what remains without noise."
    )
    if 1 not in kinds:
        reading = "The model's path, started at the dot, should trace the same shape as the data."
    return Picture(grid, reading, method)


def _kinds(fit: ReportedFit) -> list[int]:
    """Which of `_TITLES` to draw. Without noise, a sampled path would repeat the mean's."""
    return [0, 1, 2] if is_noisy(fit.model).any() else [0, 2]


def _range(fit: ReportedFit, values: Array, i: int) -> tuple[float, float]:
    """Room for `values`, and for variable `i` of the paths that did not blow up."""
    paths = (*fit.examples.sampled, fit.examples.mean)
    return limits(values, *(path[:, i] for path in paths if np.isfinite(path[-1, i])))


def _end_to_end(paths: Array) -> Array:
    padded = np.pad(paths, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    return padded.reshape(-1, paths.shape[-1])


def _delayed(values: Array, delay: int) -> Array:
    gaps = np.cumsum(np.isnan(values))
    later = np.where(gaps[delay:] == gaps[:-delay], values[delay:], np.nan)
    return np.column_stack([values[:-delay], later])


def _caveats(fit: ReportedFit) -> list[str]:
    examples, notes = fit.examples, []
    if 1 in _kinds(fit) and (lost := np.isnan(examples.sampled[:, -1, 0]).sum()):
        notes.append(f"{lost} of the {len(examples.sampled)} sampled paths blew up.")
    if np.isnan(examples.mean[-1, 0]):
        notes.append("The mean equation's path blew up.")
    if np.isnan(fit.view.states).any():
        notes.append("Where a row lacks a variable, its neighbouring samples are joined.")
    if fit.model.ode.clipped:
        notes.append("The paths are what the sensor would read. The state goes past its limits.")
    return notes


def smoothed(fit: ReportedFit) -> Picture:
    """The smoothed state over the samples, and the hidden variables beside it."""
    model, data = fit.model, fit.data
    if not model.is_filtered and model.sensor_noise is None:
        raise NothingToShow(
            "The samples are the state: no sensor noise or hidden variable was found."
        )
    if not model.is_filtered and len(model.measured) > 2 * MOST_FILTERED:
        raise NothingToShow("There are too many variables to smooth the sensor's noise away.")
    from hypersindy.search.smoothing import smooth

    lengths = data.track_lengths
    track = int(np.argmax(lengths))
    first = int(data.track_starts[track])
    count = min(int(np.clip(12 * fit.memory * fit.stride, 150, 1000)), int(lengths[track]))
    # The rows beyond the picture's end tell of those before it.
    longer = data.between(first, first + min(2 * count, int(lengths[track])))
    part = longer.between(0, count)
    mean, std = (with_gaps(part, each[:count]) for each in smooth(model, longer))
    times, samples = with_gaps(part, part.times), with_gaps(part, part.states)
    measured = len(model.measured)
    shown = [*fit.shown, *range(measured, len(model.ode.variables))[:_MOST_HIDDEN]]
    grid = fit.grid(len(shown), 1, 1.5 if len(shown) < 3 else 1.0)
    for row, i in enumerate(shown):
        axes = grid.panel(row, 0, "time", fit.labels.names[i], "hidden" * (i >= measured))
        low, high = mean[:, i] - 2 * std[:, i], mean[:, i] + 2 * std[:, i]
        if model.ode.bounds is not None:
            low, high = np.clip([low, high], *model.ode.bounds[:, i])
        axes.fill_between(times, low, high, fc=(MODEL, 0.25), label="two standard deviations")
        axes.plot(times, mean[:, i], color=MODEL, linewidth=1.1, label="smoothed state")
        if i < measured:
            size = 4 if count < 400 else 2.5
            axes.plot(times, samples[:, i], ".", color=DATA, ms=size, mew=0, label="samples")
        axes.set(
            xlim=(times[0], times[-1]),
            ylim=limits(samples[:, i] if i < measured else mean[:, i], low, high),
        )
    reading = (
        "The model's estimate of the true state, from the samples before and after each moment. "
        "The samples should scatter about it with no pattern."
    )
    if model.hidden:
        reading += " A hidden variable is known only through the equations, and only if they hold."
    method = [
        f"Shown are {count:,} of the {len(data):,} rows." * (count < len(data)),
        fit.shown_note,
    ]
    if len(model.hidden) > _MOST_HIDDEN:
        method.append(
            f"Of the {len(model.hidden)} hidden variables, shown are the first {_MOST_HIDDEN}."
        )
    return Picture(grid.key(), reading, method)
