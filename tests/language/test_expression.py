import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from hypersindy.errors import InputError
from hypersindy.language.expression import Expression


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x / (0.5 + x)", 0.8),
        ("-x^2", -4),
        ("x^y^x", 512),
        ("x**-1 + 1e-1*y", 0.8),
        ("y - x - 1", 0),
        (" sin(pi / x) * sqrt(abs(-x*8))", 4),
        ("min(x, y) + max(x, 1, y)*10", 32),
        ("x*-y^2 - -x", -16),
        ("exp(log(y)) + sign(-x)", 2),
    ],
)
def test_formulas_follow_the_rules_of_mathematics(text, value):
    assert Expression(text, ("x", "y")).evaluate([2.0, 3.0]) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("lambda", "lambda"),
        ("θ", "θ"),
        ("pi", "pi"),
        ("sin", "sin"),
        ("_1", "_1"),
        ("`v (m/s) #1`", "v (m/s) #1"),
        ("`a``b`", "a`b"),
    ],
)
def test_any_name_can_be_a_symbol(text, name):
    assert Expression(f"2*{text} + sin(0)", ("x", name)).evaluate([0.0, 3.0]) == 6


@pytest.mark.parametrize(
    "text",
    [
        "open('ran', 'w')",
        "__import__('pathlib').Path('ran').touch()",
        "x.__class__",
        "(lambda: x)()",
        "[x for x in (1,)]",
        "x if x else x",
        "(x := 1)",
        "x; x",
        "sin(x, x)",
        "min(x)",
        "x(0)",
        "x + ...",
        "x # note",
        "1j*x",
        "1e999*x",
        "2`x`",
        "`x`1",
        "",
        "-" * 1500 + "x",
        "x" + " + x" * 3000,
    ],
    ids=lambda text: text[:20],
)
def test_anything_else_is_refused_and_never_run(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="Cannot read the expression"):
        Expression(text, ("x",))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "mend"),
    [("2x", r"with \*"), ("x(1 - x)", r"with \*"), ("z", "not one of x"), ("erf(x)", "tanh")],
)
def test_a_slip_is_told_its_mend(text, mend):
    with pytest.raises(InputError, match=mend):
        Expression(text, ("x",))


@pytest.mark.filterwarnings("ignore::SyntaxWarning", "ignore::DeprecationWarning")
@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from([*"x019._`^*/+-() e", "pi", "sin(", "`x`"]), max_size=8).map("".join)
)
@example("9^9^9^9")
def test_any_text_gives_a_number_or_an_input_error(text):
    try:
        expression = Expression(text, ("x",))
    except InputError:
        return
    with np.errstate(all="ignore"):
        assert isinstance(expression.evaluate(np.array([0.5])), np.float64)


def test_root_is_zero_below_zero_in_any_algebra():
    expression = Expression("root(x - 1)", ("x",))
    assert expression.evaluate(np.array([[-3.0, 1.0, 10.0]])).tolist() == [0, 0, 3]
    assert expression.evaluate([10.0], {"root": lambda value: -value}) == -9


def test_a_parameter_has_its_own_value_unless_given_another():
    expression = Expression("x/(K + x) + a^2", ("x",), (("K", 2), ("unused", 1), ("a", -3)))
    assert expression.parameters == (("K", 2.0), ("a", -3.0))
    assert expression.evaluate([2.0]) == 9.5
    assert expression.evaluate([2.0], parameters={"K": 6.0}) == 9.25
    assert expression.with_parameters({"a": 0}).evaluate([2.0]) == 0.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("(" * 201 + "x" + ")" * 201, "brackets are nested more than 200 deep"),
        ("sin(" * 300 + "x" + ")" * 300, "brackets are nested more than 200 deep"),
        ("-" * 1900 + "x", "more than 200 operations"),
        ("x^" * 900 + "x", "more than 200 operations"),
        ("x*" * 300 + "x", "more than 200 operations"),
    ],
    ids=lambda text: text[:8],
)
def test_deep_nesting_is_named_as_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        Expression(text, ("x",))
