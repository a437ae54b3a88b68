import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.preprocessing import PolynomialFeatures

from hypersindy.errors import InputError
from hypersindy.model.library import root_term
from hypersindy.model.spec import LibrarySpec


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
        ({"expressions": [f"x + {k}" for k in range(5995)]}, "5,995 expressions .* 6,005 terms"),
        ({"expressions": ["x/(K + x)"]}, "starting value in parameters, as in {'K': 1.0}"),
        ({"parameters": {"K": 1}}, "'K' is in no expression"),
        ({"parameters": {"x": 1}}, "name of a variable"),
        ({"parameters": ["K"]}, "mapping from a name"),
        ({"parameters": {"K": "big"}}, "finite number"),
        ({"conserve": ["x*y"]}, "linear combination"),
        ({"conserve": ["abs(x) + y"]}, "linear combination"),
        ({"conserve": ["3"]}, "linear combination"),
        ({"conserve": ["x + z"]}, "In conserve: .*'z' is not one of x, y"),
        ({"conserve": ["x + y = 1"]}, r"write 'x \+ y'"),
        ({"conserve": ["x + y", "x - y"]}, "no variable free"),
    ],
)
def test_a_bad_library_names_the_cause(fields, message):
    spec = LibrarySpec(**fields)
    with pytest.raises(InputError, match=message):
        spec.constraints(spec.build(["x", "y"]))


def test_names_that_would_confuse_two_terms_are_refused():
    with pytest.raises(InputError, match="spelled alike"):
        LibrarySpec(degree=2).build(["x", "y", "x y"])


def test_one_parameter_stands_in_several_terms():
    spec = LibrarySpec(0, expressions=["x/(K + x)", "K*y"], parameters={"K": 1})
    library = spec.build("xy").with_parameters({"K": 3.0})
    assert library.parameters == {"K": 3.0}
    assert library(np.array([1.0, 2.0])).tolist() == [1, 0.25, 6]


def test_settings_list_the_optional_fields_only_when_set():
    assert not {"parameters", "conserve"} & set(LibrarySpec().plain())
    assert LibrarySpec(conserve="x + y").plain()["conserve"] == ["x + y"]


def test_a_root_term_rounds_its_name_and_not_its_value():
    library = LibrarySpec(2).build(["v (m/s)", "I"])
    one, _, _, square, product, _ = library.terms
    assert root_term([1], [product], library.symbols).name == "sqrt(v (m/s) I)"
    term = root_term([1, -0.98765], [one, square], library.symbols)
    assert term.name == "sqrt(1 - 0.988 v (m/s)^2)" and term.noise_only
    values = library.extended([term])(np.array([[1.0, 0], [2, 0]]))[:, -1]
    assert values == pytest.approx([0.01235**0.5, 0])
