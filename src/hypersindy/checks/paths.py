"""Whether the model's own paths stay where the data do."""

from dataclasses import replace

import numpy as np

from hypersindy.checks.tails import check_tails
from hypersindy.data.rows import moving, select
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.backtest import FAR
from hypersindy.dynamics.rates import fastest_rate
from hypersindy.dynamics.replay import affordable, free_runs
from hypersindy.findings import Finding, finding
from hypersindy.model.fitted import FittedModel

PATH_CODES = ("blow_up", "leaves_range", "negative_amount", "thin_tails")
_PATHS = 64
# Where samples may be taken several at a time, these many steps see enough. Inputs, seasons and a
# filter need every sample, and the paths must then outlast a season or a slow swing of an input.
_STRIDES, _STEPS = 300, 1500
_LONGEST_STRIDE = 0.2  # times the fastest rate, at which one Runge–Kutta step is still accurate
_BLOWN_UP = 100  # widths of the data's range
_FEW, _MANY = 0.06, 0.2  # shares of the paths
_UNLIKELY = 3.0  # blow-ups expected of a recording as long as the data, which had none
_NEAR_ZERO = 0.1  # of a variable's largest value


@np.errstate(all="ignore")
def check_paths(model: FittedModel, data: Trajectories, fed_back: bool = False) -> Finding | None:
    """The paths start from the data's rows, and run for no longer than the data did.

    To replay an input that is `fed_back` opens the loop, so only a blow-up counts then.
    """
    if data.derivatives is not None:
        return None  # the samples need not follow one another
    lows, highs, varies = np.fmin.reduce(data.states), np.fmax.reduce(data.states), moving(data)
    varies &= ~np.isin(data.variables, list(data.angles))  # which have no range to leave
    driven, most = bool(model.ode.library.inputs), _STEPS
    if not (driven or model.is_filtered):
        most = _STRIDES
        if (stride := _stride(model, data)) > 1:
            data = select(data, np.arange(0, len(data), stride), stride)
            model = replace(
                model,
                ode=replace(model.ode, continuous=True).with_sensor(np.zeros(len(model.measured))),
            )
    paths = free_runs(model, data, affordable(_PATHS, most * len(data.variables)), most)
    if (steps := paths.shape[1] - 1) < 1:
        return None
    beyond = np.maximum(lows - paths, paths - highs)[..., varies] / (highs - lows)[varies]
    blown = (np.isnan(paths[:, -1, 0]) | (beyond > _BLOWN_UP).any(axis=(1, 2))).mean()
    strayed = (beyond > FAR).any(axis=1).mean(axis=0)
    # Data that come near zero and never cross it are amounts.
    amounts = varies & (lows >= 0) & (lows < _NEAR_ZERO * highs)
    negative = (paths < -_NEAR_ZERO * highs).any(axis=1).mean(axis=0) * amounts
    names = np.array(data.variables)
    # An input may drive a model off at one place in the recording, which few of the paths pass.
    too_often = blown >= _FEW and blown * len(data) / steps > _UNLIKELY
    too_often = too_often or (driven and not fed_back)
    if blown >= _MANY or (blown > 0 and too_often):
        code, share, worst = "blow_up", blown, ""
    elif fed_back:
        return None
    elif (share := strayed.max(initial=0)) >= _MANY:
        code, worst = "leaves_range", names[varies][strayed.argmax()]
    elif (share := negative.max()) >= 2 * _MANY:
        code, worst = "negative_amount", names[negative.argmax()]
    else:
        return check_tails(model, data, paths)
    advice = "Lower library.degree, or record a wider range of states."
    if fed_back:
        advice = "An input answers the state, so the system may be unstable without its controller."
    elif amounts.any() and model.ode.bounds is None:
        name = str(names[negative.argmax() if negative.any() else amounts.argmax()])
        setting = (
            f"'bounds.{name}=[0,null]'" if name.isidentifier() and name.isascii() else "bounds"
        )
        advice = f"If {name!r} is never negative, say so with {setting}. Otherwise {advice.lower()}"
    return finding(code, share, name=str(worst), span=steps * data.dt, advice=advice)


def _stride(model: FittedModel, data: Trajectories) -> int:
    """How many samples may be taken as one."""
    if model.ode.is_map:
        return 1
    longest = (data.ends - data.starts).max() / _STRIDES
    pace = fastest_rate(model.ode, data.points) * data.dt
    return int(min(_LONGEST_STRIDE / max(pace, 1e-12), longest))
