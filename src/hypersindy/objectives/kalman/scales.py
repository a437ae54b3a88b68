"""Natural sizes for the model's numbers, so that nothing depends on the data's units or origin."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.constants import Key, Values, of_kind
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.objectives.kalman.samples import PRECISION, Samples

_POINTS = 512
_DISPERSION = 1e-4  # a small one, relative to the signal: for laws whose own is not at hand
_KNEE = 1e-3  # of its likely size, below which a written constant may pass through zero


class Extent(NamedTuple):
    """Each variable's typical value, its range, and how fast it changes per unit of time.

    `constants` holds the likely size of each named one, where the model's own value is no guide.
    """

    centre: Array
    spread: Array
    rates: Array
    constants: Array | None = None

    @classmethod
    def of(cls, model: FittedModel) -> "Extent":
        ode, count = model.ode, len(model.ode.variables)
        centre, spread = np.zeros(count), np.ones(count) if ode.scale is None else ode.scale
        if model.occupancy is not None:
            centre, spread = model.occupancy[0], np.sqrt(np.diag(model.occupancy[1]))
        return cls(centre, np.where(spread > 0, spread, 1.0), np.full(count, 0.1 / ode.dt))


class Scales:
    """The library's terms are sized at a cloud of points that resembles the states visited."""

    def __init__(self, form: Model, samples: Samples, extent: Extent) -> None:
        self.form, self.samples, self.extent = form, samples, extent
        self.cloud = _cloud(form, samples, extent)
        own = np.array([abs(value) or 1.0 for value in form.parameters.values()])
        self.constants = own if extent.constants is None else extent.constants
        # What a dispersion of 1 amounts to. An amount's has no unit.
        is_amount = np.array([channel.law.is_amount for channel in form.channels])
        spreads = np.append(extent.spread[: form.direct], samples.spread[form.direct :])
        self.units = np.where(is_amount, 1.0, spreads**2)
        self.jitter = np.where(is_amount, _DISPERSION, samples.jitter)
        weights = np.abs(form.directions)
        with np.errstate(divide="ignore"):
            self.reaches = np.min(extent.spread / weights, axis=1)
            self.speeds = np.min(extent.spread * extent.rates / weights, axis=1)
        self.quiet = float(np.min(samples.jitter / samples.spread**2))
        self.terms = lru_cache(maxsize=8)(self._terms)

    def sizes(self, values: Values) -> Array:
        """Each term's root mean square."""
        return self.terms(self._constants(values))[1]

    def at_cloud(self, values: Values) -> Array:
        """The terms, (points, terms), each of unit length."""
        return self.terms(self._constants(values))[0]

    def precision(self, values: Values) -> float:
        """Roughly the noise of one step and one sample, as a share of the variables' spreads."""
        form, total = self.form, PRECISION**2
        for key in of_kind(values, "noise"):
            total += (
                values[key] * self.sizes(values)[key.term] * form.dt / self.reaches[key.place]
            ) ** 2
        for key in of_kind(values, "variance"):
            sizes = self.sizes(values)
            size = sizes[key.term] * (sizes[key.lead[1]] / self.reaches[key.lead[0]]) ** 2
            total += abs(values[key]) * size * self.samples.data.dt
        total += sum(values[key] / self.units[key.place] for key in of_kind(values, "sensor"))
        if any(channel.spread or not channel.law.is_dispersed for channel in form.channels):
            total += _DISPERSION
        return float(np.sqrt(total + sum(values[key] for key in of_kind(values, "relative"))))

    def basis(self, values: Values, others: Sequence[Key] = ()) -> Array:
        """One natural change of the numbers per column.

        The changes of one equation's drift are orthogonal functions. That keeps the precision of
        terms which look alike, as x and x² do far from the origin.
        """
        keys = [*values, *others]
        by_terms = any(key.term >= 0 for key in keys)
        theta, sizes = self.terms(self._constants(values if by_terms else {}))
        basis = np.diag([self._size(key, values, sizes) for key in keys]).reshape(2 * [len(keys)])
        for direction in {key.place for key in keys if key.kind == "drift"}:
            mine = [k for k, key in enumerate(keys) if key[:2] == ("drift", direction)]
            own, new = [k for k in mine if k < len(values)], [k for k in mine if k >= len(values)]
            unit = theta[:, [keys[k].term for k in mine]]
            # The extra rows keep dependent terms apart.
            unit = np.vstack([unit, 1e-9 * np.eye(len(mine))])
            spanned, triangle = np.linalg.qr(unit[:, : len(own)])
            inverse = np.linalg.inv(triangle)
            inside = spanned.T @ unit[:, len(own) :]
            left = np.linalg.norm(unit[:, len(own) :] - spanned @ inside, axis=0)
            block = np.diag([*[0.0] * len(own), *(1 / left if new else ())])
            block[: len(own)] = np.hstack([inverse, -inverse @ inside / left])
            scale = self.speeds[direction] / sizes[[keys[k].term for k in mine]]
            basis[np.ix_(mine, mine)] = scale[:, None] * block
        return basis

    def size(self, key: Key, values: Values) -> float:
        """The natural change of one constant by itself."""
        own = {other: values[other] for other in of_kind(values, "constant")}
        own[key] = values.get(key, 0.0)
        return float(abs(np.diag(self.basis(own))[list(own).index(key)]))

    def knee(self, key: Key) -> float:
        """Above this size a constant moves by factors, since a written one may be decades off."""
        form = self.form
        if key.kind == "constant" and form.written:
            low, high = form.ranges.get(form.names[key.place], (-1, 1))
            return _KNEE * self.constants[key.place] * (1 if low < 0 < high else 1e-30)
        if key.kind == "start" and key.place >= form.direct:
            return _KNEE * self.extent.spread[key.place]
        return np.inf

    def _constants(self, values: Values) -> tuple[tuple[str, float], ...]:
        names, inside = self.form.names, self.form.library.parameters
        pairs = ((names[key.place], values[key]) for key in of_kind(values, "constant"))
        return tuple(pair for pair in pairs if pair[0] in inside)

    def _terms(self, constants: tuple[tuple[str, float], ...]) -> tuple[Array, Array]:
        """The terms at the cloud, each of unit length, and their root mean squares."""
        with np.errstate(all="ignore"):
            theta = self.form.library.rows(self.cloud.T, dict(constants)).T
        theta = np.where(np.abs(theta) < 1e150, theta, 0.0)
        sizes = np.sqrt(np.mean(theta**2, axis=0))
        sizes[sizes == 0] = 1.0
        return theta / sizes / np.sqrt(len(theta)), sizes

    def _size(self, key: Key, values: Values, sizes: Array) -> float:
        samples, value = self.samples, abs(values.get(key, 0.0))
        direction, lead, _ = key.lead
        match key.kind:
            case "variance":
                present = sum(
                    abs(values[other]) * sizes[other.term] * sizes[other.lead[1]] ** 2
                    for other in of_kind(values, "variance")
                    if other.lead[0] == direction
                )
                least = 0.01 * self.quiet * self.reaches[direction] ** 2 / samples.data.dt
                return (present + least) / sizes[lead] ** 2 / sizes[key.term]
            case "shape":
                ratio = self.speeds[key.place] / self.speeds[direction]
                return value + ratio * sizes[lead] / sizes[key.term]
            case "sensor":
                return value + self.jitter[key.place]
            case "relative":
                signal = samples.centre[key.place] ** 2 + samples.spread[key.place] ** 2
                return value + samples.jitter[key.place] / signal
            case "jump_mean":
                return (value**2 + abs(values[key._replace(kind="jump_variance")])) ** 0.5
            case "jump_variance":
                return value + 1e-3 * values[key._replace(kind="jump_mean")] ** 2 + 1e-300
            case "jump_rate" | "outlier_rate" | "outlier_variance":
                return value + 1e-300
            case "constant" | "start" if (knee := self.knee(key)) < np.inf:
                return float(np.hypot(value, knee))
            case "constant":
                return value + 0.03 * self.constants[key.place]
            case "start":
                return self.extent.spread[key.place]
        return samples.data.dt


def _cloud(form: Model, samples: Samples, extent: Extent) -> Array:
    data, rng = samples.data, np.random.default_rng(0)
    rows = np.linspace(0, len(data) - 1, _POINTS).astype(int)
    rows = rows if len(data) <= _POINTS else rng.integers(len(data), size=_POINTS)
    states = extent.centre + extent.spread * rng.standard_normal((_POINTS, len(form.variables)))
    for i, seen in enumerate(samples.seen[: form.direct]):
        if len(seen):
            states[:, i] = np.interp(rows, seen, samples.values[seen, i])
    seasons = form.clock(data.clock_times[rows])
    return np.hstack([states, data.points[rows, len(form.channels) :], seasons])
