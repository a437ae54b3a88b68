"""The data's long-run statistics beside those of the model's own paths."""

import itertools

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.trajectories import Trajectories
from hypersindy.evaluation.autocorrelation import autocorrelation
from hypersindy.evaluation.kramers_moyal import bin_edges, kramers_moyal
from hypersindy.report.figure_grid import DATA, GUIDE, MODEL, NothingToShow, Picture, Sheet, limits
from hypersindy.report.material import Subject
from hypersindy.report.pictures.density import common_edges, density

_PARTS = 8


def densities_and_autocorrelations(subject: Subject) -> Picture:
    data, twin, shown = subject.view, _twin(subject), subject.shown
    longest = min(_usual_length(each) for each in (data, twin))
    lags = np.unique(np.linspace(0, min(max(6 * subject.memory, 20), 0.6 * longest), 45).round())
    real, made = (autocorrelation(each, lags, shown) for each in (data, twin))
    parts = _parts(data)
    doubt = 2 * _standard_error([autocorrelation(part, lags, shown) for part in parts])
    sheet = Sheet(subject.labels, *_grid(shown), 1.5)
    for k, i in enumerate(shown):
        name, values = subject.labels.names[i], data.states[:, i]
        axes = sheet.panel(0, k, name, "density", name * (len(shown) > 1))
        edges = common_edges(values, np.clip(twin.states[:, i], *limits(values, twin.states[:, i])))
        at, height = density(values, edges)
        error = 2 * _standard_error([density(part.states[:, i], edges)[1] for part in parts])
        axes.fill_between(
            at, height - error, height + error, fc=(DATA, 0.13), label="data's uncertainty"
        )
        axes.plot(at, height, color=DATA, linewidth=1.1, label="data")
        axes.plot(*density(twin.states[:, i], edges), color=MODEL, linewidth=1.5, label="model")
        axes.set(xlim=(at[0], at[-1]), ylim=(0, None))
        axes = sheet.panel(*_second(shown, k), "time lag", "autocorrelation")
        low, high = real[:, k] - doubt[:, k], real[:, k] + doubt[:, k]
        axes.fill_between(lags * data.dt, low, high, fc=(DATA, 0.13))
        if np.isnan(real[:, k]).all():
            sheet.remark(axes, "too few samples" if np.ptp(values) else "constant")
        axes.axhline(0, color=GUIDE, linewidth=0.6)
        axes.plot(lags * data.dt, real[:, k], color=DATA, linewidth=1.1)
        axes.plot(lags * data.dt, made[:, k], color=MODEL, linewidth=1.5)
        axes.set(xlim=(0, max(lags[-1], 1) * data.dt), ylim=(None, 1.05))
    reading = (
        "The densities say where the system spends its time, and the autocorrelations how fast it "
        "forgets. The fit aimed at neither, so this is a real test: the model should stay in or "
        "near the grey."
    )
    grey = f"The grey is two standard errors, from {len(parts)} parts of the data."
    return Picture(sheet.key(), reading, [grey, *_twin_notes(subject), subject.shown_note])


def drift_and_diffusion(subject: Subject) -> Picture:
    data, twin, shown = subject.view, _twin(subject), subject.shown
    sheet = Sheet(subject.labels, *_grid(shown), 1.5)
    bins = int(np.clip(len(data) // 60, 3, 20))
    for k, i in enumerate(shown):
        name, edges = subject.labels.names[i], bin_edges(data.states[:, i], bins)
        alone = _only(data, i)
        real, made = (kramers_moyal(each, [edges]) for each in (alone, _only(twin, i)))
        parts = [kramers_moyal(part, [edges], min_count=2) for part in _parts(alone)]
        for kind, place in (("drift", (0, k)), ("diffusion", _second(shown, k))):
            axes = sheet.panel(*place, name, kind)
            values, modelled = getattr(real, kind), getattr(made, kind)
            scatter = _standard_error([getattr(part, kind) for part in parts])
            error = np.fmax(scatter, getattr(real, f"{kind}_error"))
            ends: Array = np.hstack([values - 2 * error, values + 2 * error])
            axes.vlines(real.centres[:, 0], *ends.T, color=DATA, linewidth=0.8)
            axes.plot(real.centres, values, "o", color=DATA, markersize=2.8, label="data")
            axes.plot(made.centres, modelled, color=MODEL, linewidth=1.5, zorder=1, label="model")
            low, high = limits(np.append(ends, 0), modelled)
            axes.set(xlim=(edges[0], edges[-1]), ylim=(low if kind == "drift" else 0, high))
            if np.isnan(values).all():
                sheet.remark(axes, "too few steps")
    reading = (
        "The mean (drift) and the variance (diffusion) of a step, per unit time, by where it "
        "starts. The model's line should pass through most of the data's bars."
    )
    method = [
        f"Both are estimated alike, from steps of {data.dt:.4g}, the model's from its own paths. "
        "Bars are two standard errors."
    ]
    if len(data.variables) > 1:
        method.append(
            "Each variable is binned alone, so the others' pull averages into its drift and adds "
            "to its diffusion."
        )
    if subject.model.sensor_noise is not None and subject.model.sensor_noise.any():
        method.append("Sensor noise adds to both.")
    return Picture(sheet.key(), reading, [*method, subject.shown_note])


def _parts(data: Trajectories) -> list[Trajectories]:
    cuts = np.unique(np.linspace(0, len(data), _PARTS + 1).astype(int))
    return [data.between(first, stop) for first, stop in itertools.pairwise(cuts)]


def _standard_error(estimates: list[Array]) -> Array:
    """From the scatter of the parts' estimates, since successive samples are not independent."""
    values = np.ma.masked_invalid(estimates)
    return (values.std(axis=0, ddof=1) / np.sqrt(values.count(axis=0))).filled(np.nan)


def _usual_length(data: Trajectories) -> float:
    """The length of run that a quarter of the samples exceed."""
    lengths = data.ends - data.starts
    return float(np.quantile(np.repeat(lengths, lengths), 0.75))


def _grid(shown: list[int]) -> tuple[int, int]:
    """A column per variable; but one variable's two panels stand side by side."""
    return (2, len(shown)) if len(shown) > 1 else (1, 2)


def _second(shown: list[int], k: int) -> tuple[int, int]:
    return (1, k) if len(shown) > 1 else (0, 1)


def _only(data: Trajectories, i: int) -> Trajectories:
    return Trajectories(data.points[:, [i]], data.times, data.starts, data.dt, (data.variables[i],))


def _twin(subject: Subject) -> Trajectories:
    twin = subject.twin
    if twin.recording is None:
        raise NothingToShow(
            f"All {twin.paths} sampled paths blew up within {twin.steps * subject.view.dt:.3g} "
            "time units, so the model has no long-run statistics. Trust it only over short times."
        )
    return twin.recording


def _twin_notes(subject: Subject) -> list[str]:
    twin, sensor = subject.twin, subject.model.sensor_noise
    duration = f"{twin.steps * subject.view.dt:.4g} time units"
    if twin.settled:
        notes = [
            f"The model's curves come from {twin.paths} paths of {duration}, "
            "started at random samples, without their first third."
        ]
    else:
        why = "are driven by inputs" if subject.data.inputs else "do not look stationary"
        notes = [
            f"The data {why}, so these are not stationary statistics: {twin.paths} paths rerun "
            f"stretches of the data, of up to {duration}, from their first states."
        ]
    if len(subject.view) < 30 * subject.memory:
        notes.append(
            "The data are short beside their own memory, so chance alone parts the curves."
        )
    elif twin.steps < 6 * subject.memory:
        notes.append("Paths this short stay near their starts, which flatters the densities.")
    if sensor is not None and sensor.any():
        notes.append("The sensor's noise is added to the paths.")
    if twin.blown_up:
        notes.append(f"{twin.blown_up} of the paths blew up and are left out.")
    return notes
