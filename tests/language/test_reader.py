import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypersindy.errors import InputError
from hypersindy.language.expression import Expression
from hypersindy.language.parser import parse_formula
from hypersindy.language.reader import names_in, read_equations

OUTBREAK = """
    dS/dt = -b*S*I/N   # N boys
    dI/dt = b*S*I/N - g*I
    dB/dt = g*I - r*B
    in_bed ~ negbinomial(B)
    S(0) = N - I(0); I(0) = 1; B(0) = 0
    R0 = b/g; N = 763
"""


def texts(formulas):
    return {name: formula.text for name, formula in formulas.items()}


def test_each_name_gets_its_part():
    read = read_equations(OUTBREAK, ["in_bed", "convalescent"])
    assert (read.variables, read.constants) == (("S", "I", "B"), ("b", "g", "r"))
    assert (read.measured, read.inputs, read.ignored) == (("in_bed",), (), ("convalescent",))
    assert read.equations[1].drift.text == "b*S*I/763 - g*I"
    assert (read.equations[1].search, read.equations[1].noise) == (None, None)
    assert {name: start.value() for name, start in read.starts.items()} == {
        "S": 762,
        "I": 1,
        "B": 0,
    }
    assert texts(read.derived) == {"R0": "b/g"}
    assert read.lines[0] == "dS/dt = -b*S*I/N"
    assert set(names_in(OUTBREAK)) == {*"SIBNbgr", "in_bed", "R0"}


def test_noise_jumps_and_dots_are_told_from_the_drift():
    x, y, z, w = read_equations(
        """dx = -(k*x*dt - s*sqrt(x)*dW1/2) + u*dt + jumps(rate, 0, 2*s)
           dy = (x - y + ...(x, u))*dt + dW1 + q*dW2
           dz = dt;  w' = -w + ...""",
        ["x", "u"],
    ).equations
    at = {"k": 2, "x": 4, "s": 3, "u": 1}
    assert (x.drift.value(at), x.noise["dW1"].value(at)) == (-7, 3)
    assert [size.text for size in x.jumps] == ["rate", "0", "2*s"]
    assert (y.drift.text, y.search) == ("x - y", ("x", "u"))
    assert texts(y.noise) == {"dW1": "1", "dW2": "q"}
    assert (z.drift.text, z.noise, w.noise, w.search) == ("1", {}, None, (*"xyzw", "u"))


def test_measurements_doses_ranges_and_time():
    read = read_equations(
        """dA/dt = -ka*A*exp(-t); dC/dt = ka*A -
              C
           A += F*dose;  C(0) = c0*weight;  conc = C/V
           cases ~ normal(change(C), s*C);  A ~ lognormal(A)
           0 < F <= 1;  top >= V > 0;  V > 1;  C >= 0;  top = 2*5;  top > 0""",
        ["A", "conc", "dose", "weight", "cases"],
    )
    assert [(m.column, m.mean.text, m.law) for m in read.measurements] == [
        ("A", "A", "lognormal"),
        ("conc", "C/V", None),
        ("cases", "`change(C)`", "normal"),
    ]
    assert (read.inputs, read.dosed) == (("dose", "weight"), ("dose",))
    assert (read.time, read.changes, read.measurements[2].spread.text) == ("t", ("C",), "s*C")
    assert read.ranges == {"F": (0, 1), "V": (1, 10), "C": (0, math.inf)}


def test_without_data_an_input_is_written_as_a_function_of_time():
    read = read_equations("dx/dt = -k*x + u(t); dy/dt = x; y += dose")
    assert (read.inputs, read.constants, read.measured) == (("u", "dose"), ("k",), ("x", "y"))
    assert read_equations("dx/dt = y; dy/dt = -x; x ~ normal(x, 0)").measured == ("x",)


@pytest.mark.parametrize("name", ["lambda", "E", "pi", "sin", "t", "dt", "a `b` #1; (m/s)", "W1"])
def test_any_name_can_be_a_variable(name):
    spelled = f"`{name.replace('`', '``')}`"
    read = read_equations(f"d{spelled} = -gamma*{spelled}*t*dt + dW1", [name])
    assert (read.variables, read.constants) == ((name,), ("gamma",))
    assert read.equations[0].drift.value({name: 2, "gamma": 3, read.time: 5}) == -30


@pytest.mark.parametrize(
    ("line", "mend"),
    [
        ("dy/dt = -k ▸y", "products with"),
        ("dy/dt = ▸k(1 - y)", r"k\*\(1"),
        ("dy/dt = k*▸(1 - y", "Close this bracket"),
        ("dy/dt = y ▸@ 2", "not mathematics"),
        ("dy/dt = ▸ln(y)", r"log\(x\)"),
        ("dy/dt = -y + s*▸dW1", r"dx = -k\*x\*dt"),
        ("dy = -y*dt + ▸s", "by dt"),
        ("dy = dW1*▸dt", "once"),
        ("dy/dt = y*▸...", "by itself"),
        ("dy/dt = ...(▸k)", "only variables and inputs"),
        ("d▸x/dt = 1", "already has the line"),
        ("▸dz = -z", "dz/dt"),
        ("▸d2y/dt2 = -y", "two equations"),
        ("▸y'' = -y", "two equations"),
        ("▸a = b; b = a", "defined by itself"),
        ("▸dt = 0.1", "meaning of its own"),
        ("▸u = 3", "also a column"),
        ("R = k/▸gg", "in no equation"),
        ("▸X(0) = 1", "Did you mean x"),
        ("▸x(1) = 1", "time 0"),
        ("x(0) = 2*▸x", "but not x"),
        ("x(0) = ▸1/0", "not a finite"),
        ("▸U ~ normal(x)", "Did you mean u"),
        ("u ~ ▸Poisson(x)", "Did you mean poisson"),
        ("u ~ poisson(x, ▸2)", "negbinomial"),
        ("dy/dt = ▸change(x)", "only in what is measured"),
        ("dy/dt = ▸u(t - lag)", "To have it found"),
        ("dy/dt = ▸u(t + 2)", "A dead time is a number"),
        ("dy/dt = u(t - 2) + ▸u", "one dead time"),
        ("dy/dt = ▸y(t - 2)", "Only an input"),
        ("dy/▸dtime = -y", "Time is t"),
        ("dy/dt = -y*(t ▸> 3)", "A step is"),
        ("dy/dt = -y; ▸y0 = 3", "For a start write y"),
        ("▸exposure(2)", "share of the step"),
        ("x += ▸5", "needs an input"),
        ("k > ▸j", "gap"),
        ("▸q > 0", "takes no range"),
        ("2 < ▸k < 1", "No value"),
    ],
)
def test_a_mistake_is_shown_with_its_line_its_place_and_its_mend(line, mend):
    with pytest.raises(InputError, match=mend) as refusal:
        read_equations(f"dx/dt = -k*x\n\n  {line.replace('▸', '')}", ["x", "u"])
    assert str(refusal.value).splitlines()[:3] == [
        "Cannot read line 3 of the equations:",
        f"    {line.replace('▸', '')}",
        f"    {' ' * line.index('▸')}^",
    ]


@pytest.mark.parametrize(
    ("text", "columns", "slip", "meant"),
    [
        ("dx/dt = -k*X", "x", "X", "x"),
        ("dx/dt = v; dv/dt = -sin(X)", "x", "X", "x"),
        ("dS/dt = -b*S*i; dI/dt = -g*I", "I", "i", "I"),
        ("dS/dt = -b*SI; dI/dt = -g*I", "I", "SI", r"S\*I"),
        ("dx/dt = -x + U", "x,u", "U", "u"),
        ("dprey/dt = Prey*(a - prey)", "prey", "Prey", "prey"),
        ("dprey/dt = a*prey - pery^2", "prey", "pery", "prey"),
        ("dx/dt = temprature - x", "x,temperature", "temprature", "temperature"),
        ("dx/dt = speed - x", "x,speed (m/s)", "speed", "`speed"),
        ("dX/dt = -k*X; dy/dt = X", "x,y", "X", "x"),
        ("dx/dt = -kx", "x", "kx", r"k\*x"),
        ("dprey/dt = -b*preywolf", "prey,wolf", "preywolf", r"prey\*wolf"),
        ("dx/dt = -k*x; K = 2", "x", "k", "K"),
        ("dx/dt = -x + noise", "x", "noise", "to leave it out"),
        ("dx/dt = e^-x", "x", "e", "exp"),
        ("dx/dt = -x²", "x", "`x²`", r"x\^2"),
    ],
)
def test_a_slip_is_asked_about_until_it_is_confirmed(text, columns, slip, meant):
    with pytest.raises(InputError, match=f"Did you mean {meant}"):
        read_equations(text, columns.split(","))
    assert slip.strip("`") in read_equations(f"{text}; {slip} > 0", columns.split(",")).ranges
    read_equations(text, columns.split(","), confirmed=[slip.strip("`")])


@pytest.mark.parametrize(
    ("text", "columns", "constants"),
    [
        ("dI/dt = -r*I; dR/dt = r*I", "R", "r"),
        ("dv/dt = -V*v/(K + v)", "v", "V,K"),
        ("dS/dt = -S; dP/dt = S/(KP + S)", "P", "KP"),
        ("d x/dt = kx - x; dy(t)/dt = x(t); N = 5", "x", "kx"),
        ("dS/dt = s - d*S", "S", "s,d"),
        ("dx1/dt = k1 - k2*x1 + x2", "x1", "k1,k2,x2"),
        ("dmRNA/dt = rate - kmRNA*mRNA; mRNA(0) = mRNA0", "mRNA,date", "rate,kmRNA,mRNA0"),
    ],
)
def test_names_that_are_plainly_meant_are_constants(text, columns, constants):
    assert read_equations(text, columns.split(",")).constants == tuple(constants.split(","))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("#" * 1_000_001, "longer than 1,000,000"),
        ("dx/dt = " + "sin(" * 201 + "x" + ")" * 201, "nested more than 200"),
        ("dx/dt = a0;" + "".join(f"a{k} = sin(a{k + 1});" for k in range(999)), "too deeply"),
        ("dx/dt = a0;" + "".join(f"a{k} = a{k + 1}*a{k + 1};" for k in range(60)), "written out"),
        ("dx/dt = -x; y = 1".replace("x", "z"), "Nothing is measured"),
        ("# only a comment", "no equation"),
        (None, "as text"),
    ],
    ids=range(7),
)
def test_limits_hold_also_after_names_are_written_out(text, cause):
    with pytest.raises(InputError, match=cause):
        read_equations(text, ["x"])


def test_the_deepest_formula_can_be_read_evaluated_and_pickled():
    text = "abs(" * 199 + "x" + ")" * 199
    assert read_equations(f"dx = {text}*dt", ["x"]).equations[0].drift.value({"x": -2}) == 2
    assert pickle.loads(pickle.dumps(Expression(text, ("x",)))).evaluate([-2.0]) == 2


LEAVES = st.sampled_from(["x", "y", "2", "0.5", "1e-3"])
FORMULAS = st.recursive(
    LEAVES,
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            ["{}+{}", "{}-{}", "{}*{}", "{}/{}", "{}**{}", "-{}", "({})", "max({},{})"]
        ),
        inner,
        inner,
    ),
    max_leaves=8,
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(FORMULAS)
def test_a_formula_and_its_spelling_have_the_value_that_python_gives(text):
    names = {"x": 1.5, "y": 0.7, "a": 2, "b": 0.5, "c": 1e-3}
    code = text.replace("1e-3", "c").replace("0.5", "b").replace("2", "a")
    with np.errstate(all="ignore"):
        expected = eval(code, {"max": np.maximum, **{k: np.float64(v) for k, v in names.items()}})
    formula = parse_formula(text)
    for read in (formula, parse_formula(formula.text)):
        assert read.value(names) == pytest.approx(expected, nan_ok=True)


PIECES = [*"xyuktd01()+-*/^=~<>,;'`#\n ", "dx", "/dt", "dt", "dW1", "...", "+=", "x(0)", "u(t)"]
PIECES += ["normal(", "change(", "jumps(", "min(", "pi", "inf", "``", "²", "\x00"]
LINES = [*OUTBREAK.split("\n"), "dx = -k*x*dt + s*dW1 + jumps(1, 0, s)", "dy/dt = x + ...(x, u)"]
LINES += ["0 < k < 1", "x += k*u", "y ~ normal(change(x), s)"]


@settings(max_examples=400, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(st.integers(0, 300), st.integers(0, 3), st.sampled_from(PIECES)), max_size=3
    ),
    st.sampled_from([None, ["in_bed", "x", "y", "u"]]),
)
def test_any_damage_to_a_text_gives_equations_or_an_input_error(edits, columns):
    text = "\n".join(reversed(LINES))
    for place, cut, piece in edits:
        text = text[:place] + piece + text[place + cut :]
    try:
        read = read_equations(text, columns)
    except InputError as error:
        assert "\x00" not in str(error)
        return
    known = {*read.variables, *read.inputs, *read.constants, read.time}
    known |= {f"change({name})" for name in read.changes}
    for formula in read.formulas:
        assert isinstance(
            Expression(formula.text, tuple(known)).formula.value(dict.fromkeys(known, 1)), float
        )
