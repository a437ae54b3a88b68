"""Between the filter's form and values, and the random ODE with its sensor."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.model.channels import Sensor
from hypersindy.model.fitted import FittedModel
from hypersindy.model.library import Library, Term
from hypersindy.model.model import Model
from hypersindy.model.roots import root_term
from hypersindy.model.sources import IndependentSources
from hypersindy.objectives.kalman.form import Form, Key, Source, Values, of_kind, sources
from hypersindy.objectives.kalman.samples import Samples


def to_ode(form: Form, values: Values, dt: float) -> Model:
    values, names = form.fixed | values, list(form.library.parameters)
    library = form.library.with_parameters(
        {names[key.place]: values[key] for key in of_kind(values, "constant")}
    )
    entries = []
    for k, source in enumerate(sources(values)):
        size, root = _amplitude(library, values, source)
        if root is not None and root not in library.terms:
            library = library.extended([root])
        shape = {Key("shape", *source[:2], source): 1.0} | values
        for key in of_kind(shape, "shape"):
            if key.source == source:
                term = key.term if root is None else library.terms.index(root)
                entries.append((k, term, size * shape[key] * form.directions[key.place]))
    loadings = np.zeros((len(sources(values)), len(library.variables), len(library)))
    for k, term, weights in entries:
        loadings[k, :, term] += weights / np.sqrt(dt)
    mean = np.zeros(loadings.shape[1:])
    for key in of_kind(values, "drift"):
        mean[:, key.term] += values[key] * form.directions[key.place]
    law = IndependentSources.gaussian(len(loadings))
    return Model.from_dense(
        library,
        mean,
        loadings,
        law,
        dt,
        continuous=not form.stepped,
        held_inputs=form.held,
        periods=form.periods,
    )


def _amplitude(library: Library, values: Values, source: Source) -> tuple[float, Term | None]:
    """The root of the source's variance, as a number times a term unless it is constant."""
    keys = [key for key in of_kind(values, "variance") if key.source == source]
    terms, size = [library.terms[key.term] for key in keys], abs(values[keys[0]])
    if not size or [term.degree for term in terms] == [0]:
        return size**0.5, None
    return size**0.5, root_term([values[key] / size for key in keys], terms, library.symbols)


def to_sensor(form: Form, values: Values) -> Sensor:
    def numbers(kind: str, count: int) -> Array:
        return np.array([(form.fixed | values).get(Key(kind, i), 0.0) for i in range(count)])

    relative = np.sqrt(numbers("relative", form.measured))
    return Sensor(
        np.sqrt(numbers("sensor", form.measured)),
        relative if relative.any() else None,
        form.exposure,
        numbers("delay", form.inputs) if form.inputs else None,
    )


def from_model(model: FittedModel, samples: Samples) -> tuple[Form, Values]:
    """A coefficient with no standard error, such as the 1 in dx/dt = x_dot, becomes fixed."""
    ode, sensor = model.ode, model.sensor or Sensor(np.zeros(len(model.measured)))
    library = ode.library
    if all(term.degree for term in library.terms):
        library = library.extended([Term("1", noise_only=True)])
    one = [term.degree for term in library.terms].index(0)
    values: Values = {}
    fixed = {Key("delay", i): float(delay) for i, delay in enumerate(model.input_delays)}
    for i, j in np.argwhere(ode.mean).tolist():
        known = model.stderr is not None and model.stderr[i, j] == 0
        (fixed if known else values)[Key("drift", i, j)] = float(ode.mean[i, j])
    for k, loading in enumerate(ode.loadings):
        values |= source_values(loading, k, one, ode.dt)
    for kind, spreads in ("sensor", sensor.noise), ("relative", sensor.relative):
        if spreads is not None:
            values |= {Key(kind, i): float(s**2) for i, s in enumerate(spreads) if s}
    count = len(library.variables)
    centre, spread = np.zeros(count), np.ones(count) if ode.scale is None else ode.scale
    if model.occupancy is not None:
        centre, spread = model.occupancy[0], np.sqrt(np.diag(model.occupancy[1]))
    form = Form(
        library,
        sensor.measured,
        np.eye(count),
        centre,
        np.where(spread > 0, spread, 1.0),
        np.full(count, 0.1 / ode.dt),
        fixed,
        ode.periods,
        sensor.exposure * ode.dt / samples.data.dt,
        ode.held_inputs,
        not ode.continuous,
    )
    return form, values


def source_values(loading: Array, number: int, one: int, dt: float) -> Values:
    """Of a source that moves the coefficients by `loading` (variables, terms) anew every `dt`."""
    if not loading.any():
        return {}
    lead, *others = map(tuple, np.argwhere(loading).tolist())
    source = (lead[0], lead[1], number)
    shape = {Key("shape", i, j, source): float(loading[i, j] / loading[lead]) for i, j in others}
    return {Key("variance", 0, one, source): float(loading[lead] ** 2 * dt)} | shape
