"""The right side of an equation, taken apart by what drives it: time, noise and jumps."""

from collections.abc import Iterator
from dataclasses import dataclass

from hypersindy.language.formula import Formula, Mistake

_ONE = Formula.number(1)


@dataclass(frozen=True)
class Drivers:
    """`is_open` says that the drift ends in `...`, and `offered` is what those list."""

    drift: Formula
    noise: dict[str, Formula] | None
    jumps: tuple[Formula, ...]
    is_open: bool
    offered: tuple[Formula, ...]

    @property
    def formulas(self) -> tuple[Formula, ...]:
        return (self.drift, *(self.noise or {}).values(), *self.jumps)


def by_driver(right: Formula, is_differential: bool) -> Drivers:
    """Of `dx = right` if it `is_differential`, and else of `dx/dt = right`."""
    summands = list(_summands(right))
    jumps = [part for part in summands if part.kind == "call" and part.label == "jumps"]
    for part in jumps:
        if len(part.parts) != 3 or part is not jumps[0]:
            raise Mistake("An equation takes one jumps(rate, mean, std).", part.at)
    dots = list(filter(_is_dots, summands))
    summands = [part for part in summands if part not in jumps and part not in dots]
    noise = None
    if is_differential:
        factors = _factors(Formula.sum(summands)) if summands else {}
        summands = list(_summands(factors.pop("dt"))) if "dt" in factors else []
        noise = factors
        dots += filter(_is_dots, summands)
    drift = Formula.sum([part for part in summands if not _is_dots(part)])
    lists = [(part if part.kind == "call" else -part).parts for part in dots]
    offered = tuple(name for names in lists for name in names) if all(lists) else ()
    return Drivers(drift, noise, jumps[0].parts if jumps else (), bool(dots), offered)


def _is_dots(part: Formula) -> bool:
    inner = part.parts[0] if part.kind == "-" else part
    return inner.kind == "call" and inner.label == "..."


def _summands(formula: Formula) -> Iterator[Formula]:
    if formula.kind != "+":
        yield formula
        return
    for part in formula.parts:
        yield from _summands(part)


def _steps(formula: Formula) -> list[Formula]:
    return [p for p in formula.walk() if p.kind == "word" and p.label.startswith("d")]


def _factors(formula: Formula) -> dict[str, Formula]:
    """What multiplies dt and each dW."""
    steps = _steps(formula)
    if not steps:
        raise Mistake("Multiply this term by dt, or by a noise such as dW1.", formula.at)
    if formula.kind == "word":
        return {formula.label: _ONE}
    if formula.kind == "+":
        sums: dict[str, list[Formula]] = {}
        for part in formula.parts:
            for step, factor in _factors(part).items():
                sums.setdefault(step, []).append(factor)
        return {step: Formula.sum(parts) for step, parts in sums.items()}
    left, right = formula.parts[0], formula.parts[-1]
    if formula.kind == "-":
        return {step: -factor for step, factor in _factors(left).items()}
    if formula.kind == "*" and not _steps(left):
        return {step: left * factor for step, factor in _factors(right).items()}
    if formula.kind in ("*", "/") and not _steps(right):
        pairs = _factors(left).items()
        return {step: f * right if formula.kind == "*" else f / right for step, f in pairs}
    raise Mistake(
        "Each term is multiplied by dt or by one dW, once, as in dx = -k*x*dt + s*dW1. "
        "A dW already has the size sqrt(dt).",
        steps[-1].at,
    )
