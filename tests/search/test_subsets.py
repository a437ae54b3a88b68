import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypersindy.arrays import normalised
from hypersindy.search.subsets import SubsetProblem


def problem(seed, count=7):
    rng = np.random.default_rng(seed)
    design = rng.standard_normal((12, count)) + rng.standard_normal((12, 1))
    target = design[:, rng.permutation(count)[:3]] @ [8, -6, 5] + rng.standard_normal(12)
    everything = np.ones(count, dtype=bool)
    degrees, penalties = np.arange(count) // 2, np.full(count, 4.0)
    return SubsetProblem(
        *normalised(design), target, lambda r: r / 2, penalties, degrees, everything, ~everything
    )


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_each_move_costs_what_a_fresh_fit_does(seed):
    subject = problem(seed)
    moves = subject.moves([1, 4, 5])
    assert moves.misfit + 12 == pytest.approx(subject.cost((1, 4, 5)))
    assert moves.add[2] + 16 == pytest.approx(subject.cost((1, 2, 4, 5)))
    assert moves.drop[1] + 8 == pytest.approx(subject.cost((1, 5)))
    assert moves.swap[0, 6] + 12 == pytest.approx(subject.cost((4, 5, 6)))


@pytest.mark.parametrize("seed", range(10))
def test_the_search_matches_trying_every_subset(seed):
    subject = problem(seed)
    subsets = [s for size in range(8) for s in itertools.combinations(range(7), size)]
    assert subject.search() == min(subsets, key=subject.cost)
