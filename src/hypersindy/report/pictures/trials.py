"""Trials that differ: the laws of their constants, and simulated trials over the real ones."""

import numpy as np
from matplotlib.axes import Axes

from hypersindy.arrays import Array
from hypersindy.model.variation import Variation
from hypersindy.report.figure_grid import DATA, GUIDE, MEAN, MODEL, NothingToShow, Picture, limits
from hypersindy.report.pictures.written import panels_of
from hypersindy.report.reported_fit import ReportedFit

_MOST_PANELS = 8
_DRAWS = 50_000
_MOST_ROWS, _COPIES = 3000, 200  # of the data, and the simulated copies of those rows
_MOST_BINS, _IN_A_BIN = 12, 10
_LEVELS = (0.05, 0.5, 0.95)


def _law(fit: ReportedFit) -> Variation:
    if fit.model.variation is None:
        raise NothingToShow("No constant varies between trials.")
    return fit.model.variation


def laws(fit: ReportedFit) -> Picture:
    ode, law = fit.model.ode, _law(fit)
    drawn, own = law.named(ode, law.sample(_DRAWS, fit.rng("trials"))), law.named(ode, law.offsets)
    names = list(own)[:_MOST_PANELS]
    pairs = sorted(law.correlated(ode), key=lambda pair: -abs(pair[2]))[:1]
    texts = [(fit.labels.of(name), "density", "") for name in names]
    texts += [(fit.labels.of(a), fit.labels.of(b), f"correlation {r:+.2f}") for a, b, r in pairs]
    grid, panels = panels_of(fit, texts)
    for axes, name in zip(panels, names, strict=False):
        ends = limits(np.quantile(drawn[name], [0.003, 0.99]), own[name])
        counts, edges = np.histogram(drawn[name], 80, ends)
        heights = counts / _DRAWS / np.diff(edges)
        axes.stairs(heights, edges, fill=True, fc=(MODEL, 0.3), label="new trials")
        if len(own[name]) > 4 * _IN_A_BIN:
            bins = int(np.clip(2 * len(own[name]) ** 0.5, 12, 80))
            found = np.histogram(own[name], bins, ends, density=True)
            axes.stairs(*found, color=DATA, linewidth=1, label="fitted trials")
        else:
            axes.plot(own[name], 0 * own[name], "|", color=DATA, ms=22, label="fitted trials")
        axes.set_xlim(ends)
    for axes, (a, b, _) in zip(panels[len(names) :], pairs, strict=True):
        axes.plot(drawn[a][:1500], drawn[b][:1500], ".", color=MODEL, alpha=0.25, ms=4, mew=0)
        axes.plot(own[a][:1500], own[b][:1500], ".", color=DATA, ms=5, mew=0)
    reading = (
        "The law from which each trial draws its constants, and the fitted trials' estimates. "
        "These are pulled toward the middle where a trial says little, so they may spread less "
        "than the law."
    )
    return Picture(
        grid.key(), reading, [f"Shown are the first {_MOST_PANELS}." * (len(own) > _MOST_PANELS)]
    )


def predictive_check(fit: ReportedFit) -> Picture:
    from hypersindy.objectives.population.prediction import readings

    _law(fit)
    ode, firsts = fit.model.ode, fit.data.track_starts
    lengths, stride = np.diff(firsts, append=len(fit.data)), len(fit.data) // _MOST_ROWS + 1
    stride = min(stride, max(len(firsts) // (2 * _IN_A_BIN), 1))
    chosen = np.repeat(np.arange(len(firsts)) % stride == 0, lengths)
    chosen &= (
        np.arange(len(fit.data)) - np.repeat(firsts, lengths)
        < _MOST_ROWS * stride // len(firsts) + _IN_A_BIN * 3
    )
    data = fit.data.only(np.flatnonzero(chosen))
    given = int(len(ode.starts) < len(ode.variables))
    made = readings(fit.model, data, given, _COPIES, fit.rng("predictive"))
    lengths = data.track_lengths
    times = data.times - np.repeat(data.times[data.track_starts], lengths)
    times = data.clock_times if ode.starts and ode.from_zero else times
    shown = range(len(ode.channels))[:_MOST_PANELS]
    grid, panels = panels_of(
        fit, [("time", fit.labels.of(ode.channels[c].name), "") for c in shown]
    )
    for axes, c in zip(panels, shown, strict=True):
        if (seen := np.isfinite(data.states[:, c])).any():
            _percentiles(axes, times[seen], data.states[seen, c], made[seen, :, c])
    reading = (
        "A visual predictive check. The lines are the samples' 5th, 50th and 95th percentiles in "
        "bins of time. Each should keep mostly within its band, which holds that percentile in 9 "
        "of 10 simulated studies."
    )
    method = [
        f"Each of {_COPIES} studies has new trials, with the times and the inputs of the real ones"
        + (", and starts from their first samples." if given else "."),
        "Process noise is carried by the filter, as a Gaussian." * bool(ode.law.count),
        f"Shown are {len(data):,} of the rows." * (len(data) < len(fit.data)),
    ]
    return Picture(grid.key(), reading, method)


def _percentiles(axes: Axes, times: Array, samples: Array, made: Array) -> None:
    count = int(np.clip(len(times) // _IN_A_BIN, 1, _MOST_BINS))
    edges = np.quantile(times, np.arange(1, count) / count, method="higher")
    bins = np.searchsorted(edges, times, side="right")
    masks = [bins == k for k in np.unique(bins)]
    middles = [np.median(times[mask]) for mask in masks]
    real = np.array([np.quantile(samples[mask], _LEVELS) for mask in masks])
    simulated = np.array([np.quantile(made[mask], _LEVELS, axis=0) for mask in masks])
    low, high = np.nanquantile(simulated, [0.05, 0.95], axis=2)
    axes.plot(times, samples, ".", color=GUIDE, ms=4, mew=0, label="samples")
    for k, level in enumerate(_LEVELS):
        colour, name = (MEAN, "median") if level == 0.5 else (MODEL, "5th and 95th")
        axes.fill_between(
            middles, low[:, k], high[:, k], fc=(colour, 0.25), label=f"simulated {name}"
        )
        axes.plot(
            middles,
            real[:, k],
            ".-" if level == 0.5 else ".--",
            color=DATA,
            lw=1.1,
            ms=4,
            label=f"real {name}",
        )
    axes.set_ylim(limits(samples, low.ravel(), high.ravel()))
