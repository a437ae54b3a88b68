"""What rigs have and a polynomial lacks: friction, drag, outflows, saturation and feedthrough.

Each function gives a wider problem. What it adds is `invented`, and so has a price of its own.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.clipping import Limits
from hypersindy.language.expression import Expression, quoted
from hypersindy.model.constants import Key, Values, of_kind
from hypersindy.model.library import Library, Term
from hypersindy.search.forms import Hidden, chains_of
from hypersindy.search.optimiser import Fitted
from hypersindy.search.problem import Problem

_ORDER = 3  # as which these terms rank, so that no noise is offered on them
_BOTH_WAYS = 0.05  # the share of the time for which a velocity has its rarer sign
_TAIL = 0.1  # the share of the samples that a saturation cuts off to begin with
_FEWEST_LEVELS = 8  # of a signal, below which a polynomial can do what a saturation does

Start = tuple[Problem, Values]


def with_rig_terms(problem: Problem, hidden: Hidden) -> Problem:
    """With sign(v) and v·|v| for each velocity, and sqrt(h) for each level.

    They are offered only to the equations that may be nonlinear.
    """
    form, values = problem.form, problem.likelihood.samples.values
    library, measured = form.library, len(form.channels)
    chains = {i: chain for i, chain in chains_of(measured, hidden).items() if hidden[i] != "memory"}
    offers = []  # a name, its formula, and the variables in whose equations it may stand
    for i, column in enumerate(values.T):
        chain, seen = chains.get(i, [i]), column[np.isfinite(column)]
        if len(seen) and seen.min() >= 0:
            name = quoted(library.variables[i])
            offers.append((f"sqrt({name})", f"root({name})", [*range(measured), chain[-1]]))
        if i in chains or (len(seen) and _BOTH_WAYS < np.mean(seen > 0) < 1 - _BOTH_WAYS):
            name = quoted(library.variables[velocity := chain[min(1, len(chain) - 1)]])
            texts = f"sign({name})", f"{name}*abs({name})"
            offers += [(text, text, [velocity, chain[-1]]) for text in texts]
    offers = [offer for offer in offers if offer[0] not in library.names]
    terms = [Term(name, expression=Expression(text, library.symbols)) for name, text, _ in offers]
    nonlinear = (problem.allowed & (problem.orders > 1)).any(axis=1)
    places = [np.asarray(nonlinear & form.directions[:, at].any(axis=1)) for *_, at in offers]
    return _extended(problem, terms, places, _ORDER) if terms and nonlinear.any() else problem


def trimmed(problem: Problem, fitted: Fitted) -> tuple[Problem, Fitted]:
    """Without the invented terms that the fit does not use."""
    library, used = problem.form.library, {key.term for key in fitted.values}
    kept = [j for j, name in enumerate(library.names) if j in used or name not in problem.invented]
    if len(kept) == len(library):
        return problem, fitted
    # Invented terms come last, and carry no noise, so only the drift's keys move.
    values = {
        key._replace(term=kept.index(key.term)) if key.kind == "drift" else key: value
        for key, value in fitted.values.items()
    }
    problem = replace(
        problem.reformed(library=library.subset(kept)),
        allowed=problem.allowed[:, kept],
        forced=problem.forced[:, kept],
        orders=problem.orders[kept],
    )
    return problem, problem.fit(values, rounds=0)


def saturated_inputs(problem: Problem, values: Values, which: int) -> Iterator[Start]:
    """With that input cut off above, below or on both sides, wherever it acts linearly."""
    library, data = problem.form.library, problem.likelihood.samples.data
    name, linear = data.inputs[which], library.monomials.get((len(library.variables) + which,))
    uses = [key for key in of_kind(values, "drift") if key.term == linear]
    if not uses:
        return
    for text, limits in _saturations(name, name, data.points[:, len(data.variables) + which]):
        if _is_free(problem, limits):
            term = Term(text, expression=Expression(text, library.symbols, tuple(limits.items())))
            wider = _extended(problem, [term], [problem.allowed[:, linear]], 1)
            wider.forced[uses[-1].place, -1] = True  # or its limits would belong to nothing
            moved = {
                k._replace(term=len(library)) if k in uses else k: v for k, v in values.items()
            }
            wider, constants = _with_constants(wider, limits)
            yield wider, moved | constants
            # Beside the input itself, it makes a dead band or a change of slope.
            halves = {
                k: v / 2 for k, v in (values | moved).items() if k.term in (linear, len(library))
            }
            yield wider, values | halves | constants


def feedthrough(problem: Problem, values: Values, which: int) -> Iterator[Start]:
    """With that output read as its state plus a share of each input that has no dead time."""
    form, samples = problem.form, problem.likelihood.samples
    spreads = samples.data.controls.std(axis=0)
    sizes, text = {}, _reading(problem, which)
    for i, name in enumerate(form.inputs):
        if spreads[i] and not (form.fixed | values).get(Key("delay", i)):
            gain = _plain(f"{form.channels[which].name}_per_{name}", f"gain_{which}_{i}")
            sizes[gain] = float(samples.spread[which] / spreads[i])
            text += f" + {gain}*{quoted(name)}"
            # A reading takes its input as it was sampled.
            values = {key: value for key, value in values.items() if key != Key("delay", i)}
            problem = problem.reformed(fixed=problem.form.fixed | {Key("delay", i): 0.0})
    if sizes:
        for wider, start in _read_as(problem, which, text, sizes):
            yield wider, values | dict.fromkeys(start, 0.0)


def saturated_output(problem: Problem, values: Values, which: int) -> Iterator[Start]:
    """With that output cut off above, below or on both sides."""
    name, column = problem.form.channels[which].name, problem.likelihood.samples.values[:, which]
    for text, limits in _saturations(name, "", column[np.isfinite(column)], 0.01):
        for wider, start in _read_as(
            problem, which, text.replace("{}", _reading(problem, which)), limits
        ):
            yield wider, values | start


def overflow(problem: Problem, values: Values, which: int, piles: Limits) -> Iterator[Start]:
    """With that output at rest where its readings pile up, as a full tank is."""
    form = problem.form
    for side, end in enumerate(piles.get(form.channels[which].name, ())):
        if end is not None:
            yield problem.reformed(bounds=form.bounds_with(side, which, end)), values


def _saturations(
    name: str, signal: str, samples: Array, tail: float = _TAIL
) -> list[tuple[str, dict[str, float]]]:
    """Formulas of the `signal`, or of {}, each with the limits to start from."""
    if len(np.unique(samples)) < _FEWEST_LEVELS:
        return []
    low, high = (_plain(f"{name}_{end}", f"limit_{end}") for end in ("min", "max"))
    ends = dict(zip((low, high), np.quantile(samples, [tail, 1 - tail]).tolist(), strict=True))
    signal = quoted(signal) if signal else "{}"
    return [
        (f"min({signal}, {high})", {high: ends[high]}),
        (f"max({signal}, {low})", {low: ends[low]}),
        (f"min(max({signal}, {low}), {high})", ends),
    ]


def _reading(problem: Problem, which: int) -> str:
    channel = problem.form.channels[which]
    return channel.expression.text if channel.expression else quoted(_state_of(channel.name))


def _state_of(output: str) -> str:
    return f"{output}_state"


def _read_as(
    problem: Problem, which: int, text: str, constants: Mapping[str, float]
) -> Iterator[Start]:
    """A column that is a formula is no variable, so each variable behind one gets another name."""
    form, count = problem.form, len(problem.form.channels)
    library, states = form.library, [_state_of(channel.name) for channel in form.channels]
    has_formulas = any(term.expression for term in library.terms)
    if not _is_free(problem, [*constants, *states[: form.direct]]) or (
        form.direct and (has_formulas or form.bounds is not None)
    ):
        return
    if form.direct:
        variables = (*states, *library.variables[count:])
        symbols = (*variables, *library.inputs)
        terms = (replace(t, name=Term.monomial(t.factors, symbols).name) for t in library.terms)
        library = Library(variables, tuple(terms), library.inputs)
    texts = [text if c == which else _reading(problem, c) for c in range(count)]
    named = tuple({**form.parameters, **constants}.items())
    channels = tuple(
        replace(channel, expression=Expression(formula, library.symbols, named))
        for channel, formula in zip(form.channels, texts, strict=True)
    )
    yield _with_constants(problem.reformed(library=library, channels=channels), constants)


def _extended(
    problem: Problem, terms: Sequence[Term], places: Sequence[Array], order: int
) -> Problem:
    return replace(
        problem.reformed(library=problem.form.library.extended(terms)),
        allowed=np.column_stack([problem.allowed, *places]),
        forced=np.pad(problem.forced, [(0, 0), (0, len(terms))]),
        orders=np.append(problem.orders, [order] * len(terms)),
        invented=problem.invented | {term.name for term in terms},
    )


def _with_constants(problem: Problem, constants: Mapping[str, float]) -> Start:
    form = problem.form
    names = tuple(dict.fromkeys([*form.names, *constants]))
    values = {Key("constant", names.index(name)): value for name, value in constants.items()}
    wider = problem.reformed(names=names, free=form.free | values)
    return replace(wider, invented=problem.invented | set(constants)), values


def _is_free(problem: Problem, names: Sequence[str] | Mapping[str, float]) -> bool:
    form = problem.form
    return not set(names) & {*form.names, *form.library.symbols, *(c.name for c in form.channels)}


def _plain(name: str, otherwise: str) -> str:
    return name if name.isidentifier() else otherwise
