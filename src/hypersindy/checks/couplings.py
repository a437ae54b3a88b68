"""Whether the couplings are what they seem."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hypersindy.arrays import Array, orthonormal
from hypersindy.checks.evidence import Evidence
from hypersindy.checks.statistics import chi2_score, standardised
from hypersindy.data.trajectories import Trajectories
from hypersindy.findings import Finding, finding
from hypersindy.model.fitted import FittedModel
from hypersindy.objectives.objective import Information
from hypersindy.search.optimiser import covariance, fit_values

_FIELD = range(4, 151)  # variables. Fewer are no field, and more have too many couplings to keep
_MANY_WEAK = 3.0  # a z-score, low because forecasts have the last word
_MOST_GROUPS, _LARGEST_GROUP = 3, 4  # which bound the cost
_SHORTEST, _LONGEST = 300, 2**16  # steps of a stretch that gives a spectrum
_BAND, _HIGHEST = 1.3, 0.15  # a band's width as a ratio, and cycles per step: aliases spoil more
_MOST_COUNTED = 200  # per band, since the rival leaves out how the samples were taken
_FITS = 3.0  # the z-score of a misfit that chance explains
_KNOWN = 0.35  # the error in a rate's logarithm. A variable that may have no lag may be the driver


def check_weak_couplings(evidence: Evidence) -> Finding | None:
    """Whether the linear terms that were left out explain the residuals together."""
    data, ode = evidence.data, evidence.model.ode
    if len(data.variables) not in _FIELD or 2 * len(evidence.series) < len(data.variables):
        return None
    total, degrees, bases = 0.0, 0, {}
    for series in evidence.series:
        if (steps := len(series)) not in bases:
            bases[steps] = orthonormal(standardised(series.points[:, : len(data.variables)]))
        values = series.values - series.values.mean()
        own = standardised(series.points[:, series.index])  # a weak decay is no coupling
        explained = np.sum((values @ bases[steps]) ** 2) - (values @ own) ** 2 / steps
        total += explained / max(np.mean(values**2), 1e-300)
        terms = (ode.library.terms[j] for j in np.flatnonzero(ode.mean[series.index]))
        kept = {t.factors[0] for t in terms if len(t.factors) == 1 and t.factors[0] < ode.direct}
        degrees += bases[steps].shape[1] - len(kept | {series.index})
    # With few rows the sum cannot pass their number, and so says nothing.
    is_short = len(evidence.points) < 3 * len(data.variables)
    if degrees < 1 or not (is_short or chi2_score(total, degrees) > _MANY_WEAK):
        return None
    clause = "the couplings that were left out matter together"
    return Finding("weak_couplings", chi2_score(total, degrees), clause)


def check_common_driver(evidence: Evidence) -> Finding | None:
    """Whether one slow, unmeasured driver explains some coupled variables with no coupling at all.

    Such a driver leaves almost no trace in the residuals, since each variable stands in for it in
    the others' equations. So the rival is fitted to their spectra, and tested against those.
    """
    model, data = evidence.model, evidence.data
    if model.ode.written or not model.ode.direct or model.shrinkage or data.derivatives is not None:
        return None
    for group in itertools.islice(_linear_groups(model), _MOST_GROUPS):
        spectra = _Spectra.of(data, group)
        if spectra and (rate := spectra.driver_rate()):
            names = ", ".join(repr(data.variables[i]) for i in group)
            return finding("common_driver", data.dt * min(1 / rate, len(data)), names=names)
    return None


def _linear_groups(model: FittedModel) -> Iterator[list[int]]:
    """A few linked variables at a time, whose equations are linear and have no inputs."""
    ode, names = model.ode, model.ode.variables
    owners = [names.index(name.rpartition("_")[0]) for name in model.hidden]
    owners = [*range(ode.direct), *owners]
    links: dict[int, set[int]] = {i: set() for i in range(ode.direct)}
    drift, others = ode.entries("drift"), set()
    for i, j in zip(drift.variables, drift.terms, strict=True):
        term = ode.library.terms[j]
        if term.expression or term.degree > 1 or any(k >= len(names) for k in term.factors):
            others.add(owners[i])
        elif term.factors:
            links[owners[i]].add(owners[term.factors[0]])
            links[owners[term.factors[0]]].add(owners[i])
    for first in sorted(links, key=lambda i: -len(links[i])):
        group = [first] * (first not in others)
        for i in group:
            group += sorted(links[i] - others - set(group))
        others.update(group)
        if len(group) > 1:
            yield sorted(group[:_LARGEST_GROUP])


@dataclass(frozen=True, eq=False)
class _Spectra:
    """Cross-spectra (bands, variables, variables), each worth `counts` independent samples.

    As an objective they are Whittle's likelihood of dxᵢ = (cᵢ z − aᵢ xᵢ) dt + sᵢ dWᵢ, seen through
    a noisy sensor, with dz = −λ z dt + dW. Time is in steps.
    """

    frequencies: Array
    matrices: Array
    counts: Array

    @classmethod
    def of(cls, data: Trajectories, group: list[int]) -> "_Spectra | None":
        lengths = data.track_lengths
        size = int(min(np.quantile(lengths, 0.5, method="higher"), _LONGEST))
        if size < _SHORTEST:
            return None
        few = replace(data, points=data.states[:, group], variables=tuple(map(str, group)))
        states, pieces = standardised(few.filled()), []
        for first, length in zip(data.track_starts, lengths, strict=True):
            times, own = (part[first : first + length] for part in (data.times, states))
            grid = times[0] + data.dt * np.arange(length // size * size)
            even = np.transpose([np.interp(grid, times, column) for column in own.T])
            pieces += list(even.reshape(-1, size, len(group)))
        taper = np.hanning(size)[:, None] / np.sqrt(3 * size / 8)
        waves = np.fft.rfft(taper * np.array(pieces), axis=1)
        edges = [2]
        while (
            end := int(max(_BAND * edges[-1], edges[-1] + 6 / len(pieces) + 1))
        ) < size * _HIGHEST:
            edges.append(end)
        bands = [waves[:, a:b].reshape(-1, len(group)) for a, b in itertools.pairwise(edges)]
        matrices = np.array([band.T @ band.conj() / len(band) for band in bands])
        counts = np.minimum([len(band) / 2 for band in bands], _MOST_COUNTED)  # the taper halves it
        middles = np.pi * (np.add(edges[:-1], edges[1:]) - 1) / size
        return (
            cls(2 * np.sin(middles / 2), matrices, counts) if np.isfinite(matrices).all() else None
        )

    def driver_rate(self) -> float | None:
        """λ, if the rival fits, its driver is slow, and no variable is that driver itself."""
        count = self.matrices.shape[1]
        power = np.einsum("bii->bi", self.matrices).real
        signs = np.sign(self.matrices[: len(power) // 3, 0].real.sum(axis=0))
        # A rival that fits loses about half a unit for each number in the spectra.
        perfect = self.counts @ (np.linalg.slogdet(_floored(self.matrices))[1] + count)
        fits, hopeless = [], perfect + 3 * self.matrices.size
        for rate in np.geomspace(4 * self.frequencies[0], self.frequencies[-1] / 2, 3):
            own = (power * (rate**2 + self.frequencies[:, None] ** 2))[-2]
            gains = signs * np.sqrt(power[0]) * rate**2 / 5
            start = [np.full(count, rate), np.abs(gains), own / 2, power[-1] / 10, [rate / 5]]
            signed = replace(self, matrices=self.matrices * np.outer(signs, signs))
            values = dict(enumerate(np.log(np.concatenate(start)).tolist()))
            fits.append(fit_values(signed, values, hopeless, rounds=60))
        best = min(fits, key=lambda fit: fit.cost)
        logs = np.array(list(best.values.values()))
        if not np.isfinite(best.cost):
            return None
        left = np.linalg.solve(signed._model(logs), _floored(signed.matrices)) - np.eye(count)
        misfit = self.counts @ np.einsum("bij,bji->b", left, left).real
        errors = np.sqrt(np.abs(np.diag(covariance(best.information))))
        fits_well = chi2_score(misfit, max(left.size - len(logs), 1)) < _FITS
        is_slow = logs[-1] < logs[:count].min() - np.log(2)
        lags = (errors[:count] < _KNOWN).all() and logs[:count].max() < np.log(self.frequencies[-1])
        return float(np.exp(logs[-1])) if fits_well and is_slow and lags else None

    def information(self, values: dict[int, float], others: Sequence[int] = ()) -> Information[int]:
        logs, unit = np.array(list(values.values())), np.eye(len(values))
        model = self._model(logs)
        if not np.isfinite(model).all():
            return Information(np.inf, tuple(values), unit, unit, 0 * logs)
        inverse = np.linalg.inv(model)
        slopes = (
            inverse @ np.array([self._model(logs + 1e-6 * step) - model for step in unit]) / 1e-6
        )
        ratio = inverse @ _floored(self.matrices)
        cost = self.counts @ (np.linalg.slogdet(model)[1] + np.einsum("bii->b", ratio).real)
        weighted = slopes * self.counts[:, None, None]
        gram = np.einsum("pbij,qbji->pq", weighted, slopes).real
        gradient = np.einsum("pbij,bji->p", weighted, ratio - np.eye(model.shape[1])).real
        return Information(
            float(cost), tuple(values), unit, gram, gradient, low=-1, high=1, prior=1e-3
        )

    def _model(self, logs: Array) -> Array:
        (rates, gains, noises, sensors), slow = np.exp(logs[:-1]).reshape(4, -1), np.exp(logs[-1])
        response = 1 / (rates + 1j * self.frequencies[:, None])
        driven = gains * response / np.hypot(slow, self.frequencies[:, None])
        own = noises * np.abs(response) ** 2 + sensors
        shared = driven[:, :, None] * driven[:, None].conj()
        return _floored(shared + own[:, :, None] * np.eye(len(rates)))


def _floored(matrices: Array) -> Array:
    """Variables with no noise of their own are wholly coherent, which leaves a matrix singular."""
    return matrices * (1 + 0.02 * np.eye(matrices.shape[1]))
