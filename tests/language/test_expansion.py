import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from hypersindy.language.expansion import expanded
from hypersindy.language.formula import Formula, Mistake
from hypersindy.language.parser import parse_formula

SYMBOLS = [Formula.name("x"), Formula.name("y")]


def parts(text):
    terms = expanded(parse_formula(text), ["x", "y"])
    return {shape.formula(SYMBOLS).text: weight for shape, weight in terms.items()}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-b*y*x/763", {"x*y": "-b/763"}),
        ("r*x*(1 - x/K)", {"x": "r", "x^2": "-r*(1/K)"}),
        ("-V*x/(K + x) + 2*a", {"x/(K + x)": "-V", "1": "2*a"}),
        ("x - a*x + 2*(y - x*0) - 2*y", {"x": "1 - a"}),
        ("k*(x - y)*exp(-c*y)", {"k*(x - y)*exp(-c*y)": "1"}),
        ("3*(2*x)^2 + (x - a)^3", {"x^2": "12", "(x - a)^3": "1"}),
    ],
)
def test_constants_are_parted_from_the_state(text, expected):
    assert {shape: weight.text for shape, weight in parts(text).items()} == expected


FORMS = ["{}+{}", "{}-{}", "{}*{}", "({})*({})", "({})/({})", "-({})", "({})^2", "tanh({})"]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.recursive(
        st.sampled_from(["x", "y", "a", "b", "3"]),
        lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
        max_leaves=10,
    )
)
def test_the_terms_add_up_to_the_formula(text):
    at = {"x": 1.3, "y": -0.7, "a": 0.4, "b": 2.9}
    expected = parse_formula(text).value(at)
    assume(np.isfinite(expected))
    try:
        terms = parts(text)
    except Mistake:
        assume(False)
    total = sum(
        parse_formula(s).value(at) * w.value({"a": 0.4, "b": 2.9}) for s, w in terms.items()
    )
    assert total == pytest.approx(expected, abs=1e-9)
