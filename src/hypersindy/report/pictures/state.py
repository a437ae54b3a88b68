"""The smoothed state over the samples, and the hidden variables beside it."""

import numpy as np

from hypersindy.report.figure_grid import DATA, MODEL, NothingToShow, Picture, limits
from hypersindy.report.reported_fit import ReportedFit
from hypersindy.report.simulations import with_gaps

_MOST_HIDDEN = 4


def draw(fit: ReportedFit) -> Picture:
    model, data = fit.model, fit.data
    if not model.is_filtered and model.sensor_noise is None:
        raise NothingToShow(
            "The samples are the state: no sensor noise or hidden variable was found."
        )
    from hypersindy.objectives.kalman.states import smooth

    lengths = np.diff(data.track_starts, append=len(data))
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
