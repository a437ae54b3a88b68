"""The data beside the model's paths, in time and in phase space."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.evaluation.replay import is_noisy
from hypersindy.report.example_paths import with_gaps
from hypersindy.report.figure_grid import DATA, MEAN, MODEL, Picture, Sheet, limits
from hypersindy.report.material import Subject

_TITLES = ("Data", "Sampled path", "Mean equation")
_COLOURS = (DATA, MODEL, MEAN)
_MOST_ROWS = 6


def in_time(subject: Subject) -> Picture:
    stretch, count = subject.stretch, len(subject.data.variables)
    reading = (
        "All start from the same state. A sampled path should have the data's character, but "
        "will not follow them, since its noise is new. The mean equation has no noise."
    )
    kinds = _kinds(subject)
    if 1 not in kinds:
        reading = (
            "Both start from the same state. With no noise, the model should follow the data, "
            "at least until chaos or a small error in its rates parts them."
        )
    if count > _MOST_ROWS:
        scale = "Colour is the value, from dark (low) to bright (high), on each variable's scale."
        return Picture(_carpets(subject), reading, [scale, *_blow_ups(subject)])
    sheet = Sheet(
        subject.labels, count, len(kinds), 1.0 if count > 2 else 2.0 - 0.35 * count, legend=False
    )
    for i in range(count):
        ylim = _range(subject, stretch.states[:, i], i)
        lines = (stretch.states, stretch.sampled[0], stretch.mean)
        for column, k in enumerate(kinds):
            axes = sheet.panel(i, column, "time", subject.labels.names[i], "" if i else _TITLES[k])
            if k == 1:
                others = stretch.sampled[1:, :, i].T
                axes.plot(stretch.model_times, others, color=MODEL, alpha=0.22, linewidth=0.6)
            times = stretch.model_times if k else stretch.times
            axes.plot(times, lines[k][:, i], color=_COLOURS[k], linewidth=1.0 if k == 2 else 0.7)
            axes.set(xlim=(0, stretch.model_times[-1]), ylim=ylim)
    return Picture(
        sheet, reading, ["Two more sampled paths are faint." * (1 in kinds), *_blow_ups(subject)]
    )


def _carpets(subject: Subject) -> Sheet:
    stretch, names = subject.stretch, subject.labels.names[: len(subject.data.variables)]
    known = np.isfinite(stretch.times)
    rows = np.searchsorted(stretch.times[known], stretch.model_times - subject.view.dt / 2)
    rows = np.minimum(rows, known.sum() - 1)
    states = stretch.states[known][rows]
    low, high = np.quantile(subject.view.states[:10_000], [0.01, 0.99], axis=0)
    states[np.abs(stretch.times[known][rows] - stretch.model_times) > subject.view.dt] = np.nan
    kinds, carpets = _kinds(subject), (states, stretch.sampled[0], stretch.mean)
    sheet = Sheet(subject.labels, len(kinds), 1, 1.3 if len(names) <= 12 else 1.7, legend=False)
    ticks = range(0, len(names), -(-len(names) // 10))
    short = max(map(len, names)) <= 6
    for row, k in enumerate(kinds):
        axes = sheet.panel(row, 0, "time", "variable" if short else "variable, from 1", _TITLES[k])
        axes.imshow(
            ((carpets[k] - low) / np.where(high > low, high - low, 1)).T,
            cmap="viridis",
            vmin=0,
            vmax=1,
            aspect="auto",
            origin="upper",
            interpolation="nearest",
            interpolation_stage="rgba",
            extent=(0, stretch.model_times[-1], len(names) - 0.5, -0.5),
        )
        sheet.name_ticks(axes, "y", ticks, [names[i] if short else str(i + 1) for i in ticks])
    return sheet


def in_phase_space(subject: Subject) -> Picture:
    stretch, view, names = subject.stretch, subject.view, subject.labels.names
    count = len(view.variables)
    length = len(stretch.sampled) * len(stretch.model_times)
    part = view.between(0, min(len(view), length))
    data, sampled = with_gaps(part, part.states), _joined(stretch.sampled)
    twin = subject.twin.recording if len(stretch.model_times) < 400 else None
    if twin is not None:
        # Short runs show little one by one, so many stand beside many.
        part = twin.between(0, min(len(twin), len(view), 3000))
        sampled = with_gaps(part, part.states)
        part = view.between(0, min(len(view), 3000))
        data = with_gaps(part, part.states)
    clouds = [data, sampled, stretch.mean]
    method = _blow_ups(subject)
    if count == 1:
        # A delay must fit within the data's unbroken runs, such as a week's working days.
        span = min(len(stretch.model_times), int(np.median(view.ends - view.starts)))
        delay = int(np.clip(subject.memory // 3, 1, span // 4 + 1))
        clouds = [_delayed(cloud[:, 0], delay) for cloud in clouds]
        names = [names[0], f"{names[0]}, {delay * view.dt:.3g} later"]
        method.append("The one variable is drawn against itself a little later.")
    if count > 4:
        method.append(f"Shown are the first two of the {count} variables.")
    pairs = [(0, 1), (0, 2)] if count == 3 else [(0, 1), (2, 3)] if count == 4 else [(0, 1)]
    kinds = _kinds(subject)
    sheet = Sheet(subject.labels, len(pairs), len(kinds), 2.1, legend=False)
    for row, (a, b) in enumerate(pairs):
        xlim, ylim = (_range(subject, clouds[0][:, i], min(i, count - 1)) for i in (a, b))
        bends = np.nan_to_num(np.abs(np.diff(clouds[0][:, [a, b]], 2, axis=0)))
        # Lines between samples that zigzag in both directions would only make a tangle.
        rough = (bends.mean(axis=0) > 0.02 * np.diff([xlim, ylim]).ravel()).all()
        for column, k in enumerate(kinds):
            title = "" if row else _TITLES[k] + "s" * (k == 1)
            axes = sheet.panel(row, column, names[a], names[b], title)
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
    return Picture(sheet, reading, method)


def _kinds(subject: Subject) -> list[int]:
    """Which of `_TITLES` to draw. Without noise, a sampled path would repeat the mean's."""
    return [0, 1, 2] if is_noisy(subject.model).any() else [0, 2]


def _range(subject: Subject, values: Array, i: int) -> tuple[float, float]:
    """Room for `values`, and for variable `i` of the paths that did not blow up."""
    paths = (*subject.stretch.sampled, subject.stretch.mean)
    return limits(values, *(path[:, i] for path in paths if np.isfinite(path[-1, i])))


def _joined(paths: Array) -> Array:
    padded = np.pad(paths, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    return padded.reshape(-1, paths.shape[-1])


def _delayed(values: Array, delay: int) -> Array:
    gaps = np.cumsum(np.isnan(values))
    later = np.where(gaps[delay:] == gaps[:-delay], values[delay:], np.nan)
    return np.column_stack([values[:-delay], later])


def _blow_ups(subject: Subject) -> list[str]:
    stretch, notes = subject.stretch, []
    if 1 in _kinds(subject) and (lost := np.isnan(stretch.sampled[:, -1, 0]).sum()):
        notes.append(f"{lost} of the {len(stretch.sampled)} sampled paths blew up.")
    if np.isnan(stretch.mean[-1, 0]):
        notes.append("The mean equation's path blew up.")
    return notes
