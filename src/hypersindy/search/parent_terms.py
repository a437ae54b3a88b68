"""Prefer x to x³ alone: a force that is cubic far out is nearly always linear close in."""

from collections.abc import Sequence

from hypersindy.arrays import Array
from hypersindy.model.library import Library
from hypersindy.search.subsets import SubsetProblem, Support

# The log-likelihood that a term pays for lacking its parent. It is about half a term's penalty,
# so a true orphan gains a false parent about once in 200 fits.
_ORPHAN = 4.5


class ParentRule:
    """Charges for a term that lacks its parents.

    A term's parents are the term without one squared factor, where that is not a constant.
    """

    def __init__(self, problem: SubsetProblem, library: Library) -> None:
        self.problem, self.library = problem, library

    def cost(self, support: Support) -> float:
        price = orphan_price(self.library, self.problem.allowed, support)
        return self.problem.cost(support) + price

    def mended(self, support: Support) -> Support:
        """`support`, with each orphan joined or replaced by a parent where that costs less."""
        for j in support:
            rest = support if self.problem.forced[j] else tuple(k for k in support if k != j)
            options = [
                tuple(sorted((*base, parent)))
                for parent in _missing_parents(self.library, self.problem.allowed, j, support)
                for base in (support, rest)
            ]
            if options:
                support = min([support, *options], key=self.cost)
        return support


def orphan_price(library: Library, allowed: Array, support: Sequence[int]) -> float:
    """What one equation's terms pay for the `allowed` parents that they lack."""
    # Orphans that lack the same parent pay for it once.
    lacks = {tuple(_missing_parents(library, allowed, j, support)) for j in support}
    return _ORPHAN * len(lacks - {()})


def _missing_parents(library: Library, allowed: Array, j: int, support: Sequence[int]) -> list[int]:
    factors, positions = library.terms[j].factors, library.monomials
    squares = [k for k in range(len(factors) - 1) if factors[k] == factors[k + 1]]
    lower = [factors[:k] + factors[k + 2 :] for k in squares]
    parents = [positions[p] for p in lower if p and p in positions and allowed[positions[p]]]
    return [] if set(parents) & set(support) else parents
