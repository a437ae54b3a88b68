"""Whether the model's own paths stay where the data do."""

from dataclasses import replace

import numpy as np

from hypersindy.checks.evidence import Evidence
from hypersindy.checks.inputs import is_fed_back
from hypersindy.data.rows import moving, select, steps_left
from hypersindy.dynamics.rates import jacobians
from hypersindy.dynamics.replay import replay

_PATHS = 64
_EULER_STEPS, _FLOWING_STEPS = 300, 100  # a step in continuous time costs ten of Euler's
_LONGEST_STEP = 0.5  # times the fastest rate
_FAR = 2.0  # widths of the data's range, beyond either end of it
_FEW, _MANY = 0.06, 0.2  # shares of the paths
_UNLIKELY = 3.0  # blow-ups expected of a recording as long as the data, which had none


def paths_warning(evidence: Evidence) -> str | None:
    """The paths start from the data's rows, and run for no longer than the data did."""
    model, data = evidence.model, evidence.data
    if data.derivatives is not None:
        return None  # the samples need not follow one another
    if data.inputs and any(is_fed_back(data, s.rows, s.values) for s in evidence.series):
        return None
    most = _FLOWING_STEPS if model.ode.continuous else _EULER_STEPS
    lows, highs = np.array([(np.nanmin(x), np.nanmax(x)) for x in data.states.T]).T
    varies = moving(data)
    if (stride := _stride(evidence, most)) > 1:
        data = select(data, np.arange(0, len(data), stride), stride)
        model = replace(model, ode=replace(model.ode, continuous=True))
        most = _FLOWING_STEPS
    rows = np.unique(np.linspace(0, len(data) - 1, 50 * _PATHS).astype(int))
    left = steps_left(data, rows)
    steps = int(min(most, np.quantile(left, 0.75)))
    if steps < 3:
        return None
    rows = rows[left >= steps]
    rows = rows[np.linspace(0, len(rows) - 1, _PATHS).astype(int)]
    paths = replay(model, data, rows, steps, np.random.default_rng(0))[..., : len(lows)]
    beyond = np.maximum(lows - paths, paths - highs)[..., varies] / (highs - lows)[varies]
    blown = (np.isnan(paths[:, -1, 0]) | (beyond > 100).any(axis=(1, 2))).mean()
    strayed = (beyond > _FAR).any(axis=1).mean(axis=0)
    # Data that come near zero and never cross it are amounts.
    amounts = varies & (lows >= 0) & (lows < 0.1 * highs)
    negative = (paths < -0.1 * highs).any(axis=1).mean(axis=0) * amounts
    names, span = np.array(data.variables), f"within a time of {steps * data.dt:.3g}"
    if blown >= _MANY or (blown >= _FEW and blown * len(data) / steps > _UNLIKELY):
        what = f"blow up: {blown:.0%} of them do {span}"
    elif strayed.max(initial=0) >= _MANY:
        what = (
            f"leave the data's range: {span}, {strayed.max():.0%} of them take "
            f"{str(names[varies][strayed.argmax()])!r} beyond it by over twice its width"
        )
    elif negative.max() >= 2 * _MANY:
        what = (
            f"leave the data's range: {span}, {negative.max():.0%} of them take "
            f"{str(names[negative.argmax()])!r} well below zero, where the data never go"
        )
    else:
        return None
    advice = "Lower library.degree, or record a wider range of states."
    if amounts.any() and model.ode.bounds is None:
        name = str(names[negative.argmax() if negative.any() else amounts.argmax()])
        setting = (
            f"'bounds.{name}=[0,null]'" if name.isidentifier() and name.isascii() else "bounds"
        )
        advice = f"If {name!r} is never negative, say so with {setting}. Otherwise {advice.lower()}"
    return f"The model's own paths {what}. Trust it only for short forecasts. {advice}"


def _stride(evidence: Evidence, steps: int) -> int:
    """How many samples may be taken as one, where so many steps would see too little."""
    model, data = evidence.model, evidence.data
    if model.ode.library.inputs or model.ode.is_map or evidence.filtered:
        return 1
    rates = np.abs(np.linalg.eigvals(jacobians(model.ode, evidence.points)))
    longest = (data.ends - data.starts).max() / (2 * _FLOWING_STEPS)
    stride = int(min(_LONGEST_STEP / max(rates.max() * data.dt, 1e-12), longest))
    return stride if stride * _FLOWING_STEPS > 2 * steps else 1
