"""Prefer x to x³ alone: a force that is cubic far out is nearly always linear close in."""

from hypersindy.terms.library import Library
from hypersindy.terms.search import SubsetProblem, Support

# The log-likelihood that a term pays for lacking its parent. It is about half a term's penalty,
# so a true orphan gains a false parent about once in 200 fits.
_ORPHAN = 4.5


class ParentRule:
    """Charges for a term that lacks its parents.

    A term's parents are the term without one squared factor, where that is not a constant.
    """

    def __init__(self, problem: SubsetProblem, library: Library) -> None:
        self.problem, self.terms = problem, library.terms
        self.position = {
            term.factors: j
            for j, term in enumerate(self.terms)
            if term.factors and problem.allowed[j]
        }

    def cost(self, support: Support) -> float:
        # Orphans that lack the same parent pay for it once.
        orphans = len({tuple(self._missing_parents(j, support)) for j in support} - {()})
        return self.problem.cost(support) + _ORPHAN * orphans

    def mended(self, support: Support) -> Support:
        """`support`, with each orphan joined or replaced by a parent where that costs less."""
        for j in support:
            rest = support if self.problem.forced[j] else tuple(k for k in support if k != j)
            options = [
                tuple(sorted((*base, parent)))
                for parent in self._missing_parents(j, support)
                for base in (support, rest)
            ]
            if options:
                support = min([support, *options], key=self.cost)
        return support

    def _missing_parents(self, j: int, support: Support) -> list[int]:
        factors = self.terms[j].factors
        squares = [k for k in range(len(factors) - 1) if factors[k] == factors[k + 1]]
        lower = [factors[:k] + factors[k + 2 :] for k in squares]
        parents = [self.position[parent] for parent in lower if parent in self.position]
        return [] if set(parents) & set(support) else parents
