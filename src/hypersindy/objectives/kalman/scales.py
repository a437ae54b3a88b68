"""Natural sizes for the model's numbers, so that nothing depends on the data's units or origin."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.seasons import season_values
from hypersindy.objectives.kalman.form import Form, Key, Values, of_kind
from hypersindy.objectives.kalman.samples import PRECISION, Samples

_POINTS = 512


class Scales:
    """The library's terms are sized at a cloud of points that resembles the states visited."""

    def __init__(self, form: Form, samples: Samples) -> None:
        self.form, self.samples = form, samples
        self.cloud = _cloud(form, samples)
        weights = np.abs(form.directions)
        with np.errstate(divide="ignore"):
            self.reaches = np.min(form.spread / weights, axis=1)
            self.speeds = np.min(form.spread * form.rates / weights, axis=1)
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
        form, sizes, total = self.form, self.sizes(values), PRECISION**2
        for key in of_kind(values, "variance"):
            size = sizes[key.term] * (sizes[key.source[1]] / self.reaches[key.source[0]]) ** 2
            total += abs(values[key]) * size * self.samples.data.dt
        total += sum(values[key] / form.spread[key.place] ** 2 for key in of_kind(values, "sensor"))
        return float(np.sqrt(total + sum(values[key] for key in of_kind(values, "relative"))))

    def basis(self, values: Values, others: Sequence[Key] = ()) -> Array:
        """One natural change of the numbers per column.

        The changes of one equation's drift are orthogonal functions. That keeps the precision of
        terms which look alike, as x and x² do far from the origin.
        """
        keys = [*values, *others]
        theta, sizes = self.terms(self._constants(values))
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

    def _constants(self, values: Values) -> tuple[tuple[str, float], ...]:
        names = list(self.form.library.parameters)
        return tuple((names[key.place], values[key]) for key in of_kind(values, "constant"))

    def _terms(self, constants: tuple[tuple[str, float], ...]) -> tuple[Array, Array]:
        """The terms at the cloud, each of unit length, and their root mean squares."""
        theta = self.form.library.with_parameters(dict(constants))(self.cloud)
        theta = np.where(np.abs(theta) < 1e150, theta, 0.0)
        sizes = np.sqrt(np.mean(theta**2, axis=0))
        sizes[sizes == 0] = 1.0
        return theta / sizes / np.sqrt(len(theta)), sizes

    def _size(self, key: Key, values: Values, sizes: Array) -> float:
        samples, value = self.samples, abs(values.get(key, 0.0))
        direction, lead, _ = key.source
        match key.kind:
            case "variance":
                present = sum(
                    abs(values[other]) * sizes[other.term] * sizes[other.source[1]] ** 2
                    for other in of_kind(values, "variance")
                    if other.source[0] == direction
                )
                least = 0.01 * self.quiet * self.reaches[direction] ** 2 / samples.data.dt
                return (present + least) / sizes[lead] ** 2 / sizes[key.term]
            case "shape":
                ratio = self.speeds[key.place] / self.speeds[direction]
                return value + ratio * sizes[lead] / sizes[key.term]
            case "sensor":
                return value + samples.jitter[key.place]
            case "relative":
                signal = samples.centre[key.place] ** 2 + samples.spread[key.place] ** 2
                return value + samples.jitter[key.place] / signal
            case "constant":
                start = list(self.form.library.parameters.values())[key.place]
                return value + 0.03 * (abs(start) or 1.0)
        return samples.data.dt


def _cloud(form: Form, samples: Samples) -> Array:
    data, rng = samples.data, np.random.default_rng(0)
    rows = np.linspace(0, len(data) - 1, _POINTS).astype(int)
    rows = rows if len(data) <= _POINTS else rng.integers(len(data), size=_POINTS)
    states = form.centre + form.spread * rng.standard_normal((_POINTS, len(form.centre)))
    for i, seen in enumerate(samples.seen):
        if len(seen):
            states[:, i] = np.interp(rows, seen, samples.values[seen, i])
    seasons = season_values(form.periods, data.clock_times[rows])
    return np.hstack([states, data.points[rows, form.measured :], seasons])
