"""Noise terms whose square is sparse, such as sqrt(S I) for a count of infections."""

from collections.abc import Callable, Iterable, Sequence

from hypersindy.language.expression import Expression
from hypersindy.model.library import Term


def root_term(weights: Iterable[float], terms: Sequence[Term], symbols: Sequence[str]) -> Term:
    """The noise-only term √(Σ weights · terms), which is 0 wherever the sum is negative.

    Its name rounds the weights, and its formula keeps every digit.
    """
    weights = [float(weight) for weight in weights]
    name = _sum(weights, [term.name for term in terms], " ", "{:.3g}".format, terms)
    text = _sum(weights, [term.formula(symbols) for term in terms], "*", repr, terms)
    parameters = dict(p for term in terms if term.expression for p in term.expression.parameters)
    expression = Expression(f"root({text})", tuple(symbols), tuple(parameters.items()))
    return Term(f"sqrt({name})", expression=expression, noise_only=True)


def _sum(
    weights: list[float],
    spellings: list[str],
    times: str,
    number: Callable[[float], str],
    terms: Sequence[Term],
) -> str:
    text = ""
    for weight, spelling, term in zip(weights, spellings, terms, strict=True):
        size = number(abs(weight))
        if term.expression and (len(terms) > 1 or weight != 1):
            spelling = f"({spelling})"
        if not term.degree:
            spelling = size
        elif float(size) != 1:
            spelling = size + times + spelling
        text += (" - " if weight < 0 else " + ") + spelling
    return text[3:] if text.startswith(" + ") else "-" + text[3:]
