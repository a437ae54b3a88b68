import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hypersindy.model.flows import directions
from hypersindy.model.spec import LibrarySpec


def test_one_total_gives_a_flow_per_pair_and_leaves_other_variables_free():
    totals = LibrarySpec(conserve=["S + I + 2*R - 7"]).totals(["S", "I", "R", "z"])
    assert totals.tolist() == [[1, 1, 2, 0]]
    expected = [[0, 0, 0, 1], [-1, 1, 0, 0], [-2, 0, 1, 0], [0, -2, 1, 0]]
    assert directions(totals).tolist() == expected


def test_an_enzymes_two_totals_give_its_reactions():
    totals = LibrarySpec(conserve=["E + C", "S + C + P"]).totals("ESCP")
    assert directions(totals).tolist() == [[0, -1, 0, 1], [-1, -1, 1, 0], [1, 0, -1, 1]]


def test_without_totals_every_variable_moves_alone():
    assert directions(LibrarySpec().totals("xy")).tolist() == [[1, 0], [0, 1]]


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(4, 7))
def test_directions_keep_the_totals_and_span_all_that_do(seed, count, variables):
    totals = np.random.default_rng(seed).integers(-1, 3, (count, variables))
    moves = directions(totals)
    assert np.abs(moves @ totals.T).max() < 1e-12
    assert np.linalg.matrix_rank(moves) == variables - np.linalg.matrix_rank(totals)
