"""Whether a residual can be foretold from those before it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hypersindy.arrays import orthonormal, thinned
from hypersindy.checks.changes import check_change
from hypersindy.checks.evidence import Evidence, Series
from hypersindy.checks.statistics import LEAST_VARIANCE, SCORE, gaussian_tail, rms
from hypersindy.data.autocorrelation import autocorrelation
from hypersindy.dynamics.rates import jacobians
from hypersindy.findings import Finding, finding
from hypersindy.model.variation import FEWEST_TRIALS

_LAGS = 10  # that are tested one by one
_WINDOWS = (10, 40, 160)  # a slow, weak memory shows in the sum over many lags, and in no one
_FALSE_TRIALS = 0.01  # how often a sound fit may send the recipe looking for hidden variables
_LEVEL_WINDOWS = (10, 30, 100, 300, 1000, 3000, 10_000)
_FALSE_LEVEL = 1e-3  # how often a sound fit may seem to have a level that wanders
_LEAST_SHARE = 0.2  # of the drift. A weaker one changes the rates by a few per cent
_NO_DECAY, _UNDONE = 0.1, 0.5  # shares of a hidden force's rate, and of a kick that it leaves
_SLOW_FORCE = 1.0  # a hidden variable's rate times the step, beyond which samples hardly see it


@dataclass(frozen=True)
class Correlation:
    """The correlation of a variable's residual with the sum of those `near` to `far` before it."""

    name: str
    near: int
    far: int
    correlation: float
    score: float

    @property
    def where(self) -> str:
        return f"at lag {self.far}" if self.near == self.far else f"over {self.far} steps"


def check_hidden(evidence: Evidence) -> Finding | None:
    """Whether a hidden variable is worth a try, which takes less than a warning does."""
    found = _hidden_sign(evidence)
    # A slow hidden force would absorb a change in the dynamics, and so hide it.
    if found and (change := check_change(evidence)):
        return _hidden_sign(evidence.without(change))
    return found


def _hidden_sign(evidence: Evidence) -> Finding | None:
    if memory := _likely_memory(evidence):
        return Finding("hidden_variable", memory, "regression leaves residuals that have a memory")
    if level := check_level(evidence):
        return replace(level, message="the level that a variable returns to wanders")
    return None


def check_level(evidence: Evidence) -> Finding | None:
    """Whether a variable returns to its own recent mean, as under a slow force or a drifting zero.

    The fit then makes its rates too small, which leaves hardly any correlation at single lags.
    The `detail` lists those variables.
    """
    if evidence.model.derivative in ("central4", "smooth"):
        return None
    tested = [(*each, series) for series in evidence.series for each in _levels(evidence, series)]
    clear = [
        (score, window, series)
        for score, share, window, series in tested
        if share > _LEAST_SHARE and gaussian_tail(score) * len(tested) < _FALSE_LEVEL
    ]
    if not clear:
        return None
    score, window, worst = max(clear, key=lambda each: each[0])
    variables, span = sorted({series.index for *_, series in clear}), window * evidence.data.dt
    return finding("wandering_level", score, variables, name=worst.name, span=span)


def _levels(evidence: Evidence, series: Series) -> Iterator[tuple[float, float, int]]:
    """For each window: the z-score of the variable's mean over it as one more term, and its size
    beside the drift. The term ends a step early, so it shares no sensor's error with the residual.
    """
    windows = [w for w in _LEVEL_WINDOWS if 8 * w <= len(series)]
    if not windows or series.name in evidence.data.angles:
        return
    terms, spread, values = evidence.own_terms(series), series.spread[1:], series.values[1:]
    basis, sums = orthonormal(terms[:-1] / spread[:, None]), np.cumsum(terms[:-1, 1])
    for window in windows:
        level = (sums - np.pad(sums, (window, 0))[: len(sums)]) / spread
        level -= basis @ (level @ basis)
        if size := np.linalg.norm(level * values):
            effect = rms(level * spread) * (level @ values) / (level @ level)
            yield level @ values / size, effect / max(rms(series.drift), 1e-300), window


def check_memory(evidence: Evidence) -> Finding | None:
    tested = _correlations(evidence)
    clear = [
        each
        for each in tested
        if abs(each.score) > SCORE and abs(each.correlation) > evidence.faintest
    ]
    if not clear:
        return None
    worst = max(clear, key=lambda each: (each.near == each.far, abs(each.correlation)))
    seen = {"name": worst.name, "correlation": worst.correlation, "where": worst.where}
    if _looks_averaged(evidence, worst, [each for each in clear if each.name == worst.name]):
        # Averaging over a share e of the step gives a correlation of e / (6 − 2e).
        share = min(6 * worst.correlation / (1 + 2 * worst.correlation), 1.0)
        return finding("exposure", round(share, 1), **seen)
    if hidden := ", ".join(evidence.model.hidden):
        return finding("more_memory", worst.correlation, hidden=hidden, **seen)
    declined = evidence.model.settings.get("hidden") == "none"
    setting = "hidden=auto" if declined else "hidden=inertia or hidden=memory"
    return finding("memory", worst.correlation, setting=setting, **seen)


def check_scheme(evidence: Evidence) -> Finding | None:
    """Whether a scheme that was asked for does not suit the noise."""
    if evidence.model.derivative == "central4" and evidence.series:
        first = evidence.series[0]
        return finding("central_differences", first.unexplained, name=first.name)
    if evidence.filtered or evidence.differenced:
        return None
    for series in evidence.series:
        correlation, score = map(float, autocorrelation(series.values, series.places, 1))
        if score < -SCORE:
            return finding("sensor_noise", correlation, name=series.name)
    return None


def check_fast_hidden(evidence: Evidence) -> Finding | None:
    """Whether a hidden variable is too quick to be told from the sensor's own averaging."""
    ode = evidence.model.ode
    if not evidence.model.hidden or ode.exposure > 0:
        return None
    rates = -np.diag(jacobians(ode, evidence.points).mean(axis=0))[ode.direct :]
    if rates.max() * evidence.data.dt < _SLOW_FORCE:
        return None
    name = evidence.model.hidden[rates.argmax()]
    return finding("fast_hidden", rates.max() * evidence.data.dt, name=name)


def check_own_levels(evidence: Evidence) -> Finding | None:
    """Whether a hidden force only holds each trial at the level where it began.

    The variable then has no decay of its own, and the force takes back most of each kick.
    """
    ode, data = evidence.model.ode, evidence.data
    forces = [name for name in evidence.model.hidden if name.endswith("_force")]
    if ode.written or not forces or len(data.track_starts) < FEWEST_TRIALS:
        return None
    slopes = jacobians(ode, evidence.points).mean(axis=0)
    kicks = ode.amplitudes(thinned(evidence.points, 50))
    for name in forces:
        i, force = map(ode.variables.index, (name.removesuffix("_force"), name))
        rate = -slopes[force, force]
        lasting = np.linalg.norm(kicks[:, i] + kicks[:, force] / rate)
        if slopes[i, i] > -_NO_DECAY * rate and lasting < _UNDONE * np.linalg.norm(kicks[:, i]):
            return finding("trials_differ", rate, name=ode.variables[i], where="")
    return None


def _likely_memory(evidence: Evidence) -> float:
    """A correlation that chance seldom gives, or 0."""
    if evidence.series and evidence.model.derivative == "smooth":
        return 1.0  # smooth data leave no residuals to a model that sees the whole state
    tested = _correlations(evidence)
    for each in tested:
        # Inertia and coloured noise show first as a positive lag 1, which gets half of the risk.
        first = each.far == 1 and each.score > 0
        tests = len(evidence.series) if first else 2 * len(tested)
        rare = gaussian_tail(abs(each.score)) * tests < _FALSE_TRIALS / 2
        if rare and abs(each.correlation) > evidence.faintest:
            return each.correlation
    return 0.0


def _correlations(evidence: Evidence) -> list[Correlation]:
    """The correlations that neither the scheme nor the sensor explains."""
    if evidence.model.derivative == "central4":
        return []
    found = (each for series in evidence.series for each in _own(series, evidence.differenced))
    return [each for each in found if evidence.filtered or each.far > 1 or each.score > 0]


def _own(series: Series, differenced: bool) -> Iterator[Correlation]:
    """At each of the first lags, and over each window."""
    spans = [(lag, lag) for lag in range(1, min(_LAGS + 1, len(series) // 4))]
    spans += [(2, far) for far in _WINDOWS if far <= len(series) // 20]
    lags = np.arange(max((far for _, far in spans), default=1) + 1)
    correlations, scores = autocorrelation(series.values, series.places, lags)
    # Through a sensor's noise, the estimates at neighbouring lags covary, by Bartlett's formula.
    first = min(correlations[1], 0.0) * differenced
    for near, far in spans:
        own = slice(near, far + 1)
        count = max(int(np.count_nonzero(scores[own])), 1)  # short runs lack the far lags
        shared = 2 * first * (2 * (count - 1) + first * (count + max(count - 2, 0))) * (near > 1)
        score = scores[own].sum() / np.sqrt(max(count + shared, LEAST_VARIANCE * count))
        of_sum = 2 * (count - lags[:count]) @ correlations[:count] - count
        correlation = correlations[own].sum() / np.sqrt(max(of_sum, 1.0))
        yield Correlation(series.name, near, far, float(correlation), float(score))


def _looks_averaged(evidence: Evidence, worst: Correlation, clear: list[Correlation]) -> bool:
    if evidence.model.ode.exposure == 1 or worst.far > 1:
        return False
    later = max((abs(each.correlation) for each in clear if each.near == each.far > 1), default=0)
    return 0 < worst.correlation < 0.33 and later < worst.correlation / 3
