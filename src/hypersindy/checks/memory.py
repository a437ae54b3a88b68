"""Whether a residual can be foretold from those before it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hypersindy.checks.changes import find_change
from hypersindy.checks.evidence import SCORE, Evidence, Series
from hypersindy.checks.significance import gaussian_tail
from hypersindy.data.trajectories import Trajectories
from hypersindy.dynamics.rates import jacobians
from hypersindy.dynamics.residuals import Residuals
from hypersindy.model.fitted import FittedModel

_LAGS = 10
_WINDOWS = (10, 40, 160)  # a slow, weak memory shows in the sum over many lags, and in no one
_FALSE_TRIALS = 0.01  # how often a sound fit may send the recipe looking for hidden variables
_SLOW_FORCE = 1.0  # a hidden variable's rate times the step


@dataclass(frozen=True)
class Echo:
    """The correlation of a variable's residual with the sum of those `near` to `far` before it."""

    name: str
    near: int
    far: int
    correlation: float
    score: float

    @property
    def where(self) -> str:
        return f"at lag {self.far}" if self.near == self.far else f"over {self.far} steps"


def needs_hidden(model: FittedModel, residuals: Residuals, data: Trajectories) -> bool:
    """Whether the residuals have a memory that a hidden variable might explain."""
    with np.errstate(all="ignore"):
        evidence = Evidence.of(model, residuals, data)
        if not _remembers(evidence):
            return False
        # A slow hidden force would absorb a change in the dynamics, and so hide it.
        change = find_change(evidence)
        return change is None or _remembers(evidence.without(change.explained))


def memory_warning(evidence: Evidence) -> str | None:
    echoes = _echoes(evidence)
    clear = [
        echo
        for echo in echoes
        if abs(echo.score) > SCORE and abs(echo.correlation) > evidence.faintest
    ]
    if not clear:
        return None
    worst = max(clear, key=lambda echo: (echo.near == echo.far, abs(echo.correlation)))
    seen = f"the residuals of {worst.name!r} correlate by {worst.correlation:+.2f} {worst.where}"
    if _looks_averaged(evidence, worst, [echo for echo in clear if echo.name == worst.name]):
        # Averaging over a share e of the step gives a correlation of e / (6 − 2e).
        share = min(6 * worst.correlation / (1 + 2 * worst.correlation), 1.0)
        return (
            f"The noise has memory: {seen}, and hardly beyond. A sensor that averages over its "
            "exposure does that, and makes the rates and the noise look too small. If yours does, "
            f"give the share of a step that it averages over, as in exposure={round(share, 1):g}. "
            "If not, try hidden=memory."
        )
    if hidden := ", ".join(evidence.model.hidden):
        return (
            f"The noise has memory, even with the hidden {hidden}: {seen}. "
            "More is hidden than that, or the sensor filters its readings. Compare hidden=inertia "
            "with hidden=memory, record the missing variable, or use unfiltered data."
        )
    declined = evidence.model.settings.get("hidden") == "none"
    setting = "hidden=auto" if declined else "hidden=inertia or hidden=memory"
    return (
        f"The noise has memory: {seen}. A hidden variable, coloured noise or a filter in the "
        f"sensor may be at work. Try {setting}, record the missing variable (a velocity, say), "
        "or use unfiltered data."
    )


def scheme_warning(evidence: Evidence) -> str | None:
    """Whether a scheme that was asked for does not suit the noise."""
    if evidence.model.derivative == "central4" and evidence.series:
        return (
            f"{evidence.series[0].name!r} is noisy, and central differences mix each step's noise "
            "into the state that it is regressed on, which biases the fit. Try derivative=auto."
        )
    if evidence.filtered or evidence.differenced:
        return None
    for series in evidence.series:
        echo = _echo(series, 1, 1, shared=False)
        if echo.score < -SCORE:
            return (
                f"Successive residuals of {series.name!r} are anticorrelated "
                f"({echo.correlation:+.2f}). That is the mark of sensor noise, which this scheme "
                "mistakes for drift and process noise. Try derivative=filter or derivative=sensor."
            )
    return None


def fleeting_hidden_warning(evidence: Evidence) -> str | None:
    """Whether a hidden variable is too quick to be told from the sensor's own averaging."""
    sensor = evidence.model.sensor
    if not evidence.model.hidden or sensor is None or sensor.exposure > 0:
        return None
    rates = -np.diag(jacobians(evidence.model.ode, evidence.points).mean(axis=0))[sensor.measured :]
    if rates.max() * evidence.data.dt < _SLOW_FORCE:
        return None
    name = evidence.model.hidden[rates.argmax()]
    return (
        f"The hidden {name!r} forgets its past within one step, so its "
        "equation is hardly seen. A sensor that averages over its exposure has the same effect: if "
        "yours does, try exposure=1 with hidden=none. If not, sample more often."
    )


def _remembers(evidence: Evidence) -> bool:
    if evidence.series and evidence.model.derivative == "smooth":
        return True  # smooth data leave no residuals to a model that sees the whole state
    echoes = _echoes(evidence)
    for echo in echoes:
        # Inertia and coloured noise show first as a positive lag 1, which gets half of the risk.
        first = echo.far == 1 and echo.score > 0
        tests = len(evidence.series) if first else 2 * len(echoes)
        rare = gaussian_tail(abs(echo.score)) * tests < _FALSE_TRIALS / 2
        if rare and abs(echo.correlation) > evidence.faintest:
            return True
    return False


def _echoes(evidence: Evidence) -> list[Echo]:
    """The correlations that neither the scheme nor the sensor explains."""
    if evidence.model.derivative == "central4":
        return []
    echoes = []
    for series in evidence.series:
        for near, far in _spans(len(series)):
            echo = _echo(series, near, far, evidence.differenced and near > 1)
            if evidence.filtered or far > 1 or echo.score > 0:
                echoes.append(echo)
    return echoes


def _spans(count: int) -> Iterator[tuple[int, int]]:
    yield from ((lag, lag) for lag in range(1, min(_LAGS + 1, count // 4)))
    yield from ((2, far) for far in _WINDOWS if far <= count // 20)


def _echo(series: Series, near: int, far: int, shared: bool) -> Echo:
    """The score holds under any tails. With `shared`, neighbouring residuals may correlate."""
    values, places = series.values, series.places
    if near == far:
        paired = places[far:] - places[:-far] == far
        now, past = values[far:] * paired, values[:-far] * paired
    else:
        sums, steps = np.append(0.0, np.cumsum(values)), np.arange(len(values))
        opens = np.maximum.accumulate(steps * (np.diff(places, prepend=places[0]) > 1))
        now = values
        past = sums[np.maximum(steps - near + 1, opens)] - sums[np.maximum(steps - far, opens)]
    products = now * past
    variance = products @ products
    if not variance > 0:
        return Echo(series.name, near, far, 0.0, 0.0)
    if shared:
        variance = max(variance + 2 * products[1:] @ products[:-1], 0.3 * variance)
    total = products.sum()
    correlation = total / np.sqrt((now @ now) * (past @ past))
    return Echo(series.name, near, far, float(correlation), float(total / np.sqrt(variance)))


def _looks_averaged(evidence: Evidence, worst: Echo, clear: list[Echo]) -> bool:
    sensor = evidence.model.sensor
    if (sensor is not None and sensor.exposure == 1) or worst.far > 1:
        return False
    later = max((abs(echo.correlation) for echo in clear if echo.near == echo.far > 1), default=0)
    return 0 < worst.correlation < 0.33 and later < worst.correlation / 3
