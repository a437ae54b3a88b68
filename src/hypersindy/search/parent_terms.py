"""Prefer x to x³ alone: a force that is cubic far out is nearly always linear close in."""

from hypersindy.model.library import Library
from hypersindy.search.prices import missing_parents, orphan_price
from hypersindy.search.subsets import SubsetProblem, Support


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
                for parent in missing_parents(self.library, self.problem.allowed, j, support)
                for base in (support, rest)
            ]
            if options:
                support = min([support, *options], key=self.cost)
        return support
