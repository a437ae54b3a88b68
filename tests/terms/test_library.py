import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.preprocessing import PolynomialFeatures

from hypersindy.errors import InputError
from hypersindy.terms.spec import LibrarySpec


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(1, 4), st.integers(1, 4), st.booleans())
def test_monomials_match_scikit_learn_in_name_order_and_value(count, degree, constant):
    names, x = list("xyzu"[:count]), np.random.default_rng(0).standard_normal((5, count))
    library = LibrarySpec(degree, constant).build(names)
    reference = PolynomialFeatures(degree, include_bias=constant).fit(x)
    assert library.names == list(reference.get_feature_names_out(names))
    np.testing.assert_allclose(library(x), reference.transform(x))


def test_terms_are_spelled_as_pysindy_spells_them():
    pysindy = pytest.importorskip("pysindy")
    x = np.random.default_rng(0).standard_normal((5, 2))
    reference = (pysindy.PolynomialLibrary(3) + pysindy.FourierLibrary(2)).fit(x)
    library = LibrarySpec(degree=3, frequencies=2).build(["x", "y"])
    assert library.names == reference.get_feature_names(["x", "y"])
    np.testing.assert_allclose(library(x), np.asarray(reference.transform(x)))


def test_every_kind_of_term_combines_and_inputs_follow_the_variables():
    spec = LibrarySpec(
        degree=1, frequencies=1, expressions=["x / (0.5 + u)", "x", " x / (0.5 + u)"]
    )
    library = spec.build(["x"], ["u"])
    waves = ["sin(1 x)", "cos(1 x)", "sin(1 u)", "cos(1 u)"]
    assert library.names == ["1", "x", "u", *waves, "x / (0.5 + u)"]
    expected = [1, 2, 3.5, np.sin(2), np.cos(2), np.sin(3.5), np.cos(3.5), 0.5]
    np.testing.assert_allclose(library(np.full((4, 2, 2), [2, 3.5])), np.full((4, 2, 8), expected))


def test_constraints_mark_single_coefficients():
    spec = LibrarySpec(degree=1, forbid={"x": [1, "y"], "y": None}, force={"y": "x"})
    allowed, forced = spec.constraints(spec.build(["x", "y"]))
    assert allowed.tolist() == [[False, True, False], [True, True, True]]
    assert forced.tolist() == [[False, False, False], [False, True, False]]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"degree": -1}, "whole number"),
        ({"degree": 2.5}, "whole number"),
        ({"frequencies": 5000}, "too many for memory"),
        ({"degree": 0, "constant": False}, "no terms"),
        ({"expressions": np.sin}, "Cannot read the expression"),
        ({"forbid": ["x"]}, "mapping"),
        ({"forbid": {"z": ["x"]}}, "the variables are x, y"),
        ({"force": {"x": ["x*y"]}}, "nearest are 'x y'"),
        ({"force": {"x": ["y"]}, "forbid": {"x": ["y"]}}, "both forced and forbidden"),
    ],
)
def test_a_bad_library_names_the_cause(fields, message):
    spec = LibrarySpec(**fields)
    with pytest.raises(InputError, match=message):
        spec.constraints(spec.build(["x", "y"]))


def test_names_that_would_confuse_two_terms_are_refused():
    with pytest.raises(InputError, match="spelled alike"):
        LibrarySpec(degree=2).build(["x", "y", "x y"])
