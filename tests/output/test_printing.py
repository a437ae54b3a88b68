import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypersindy.model.fitted import FittedModel
from hypersindy.model.spec import LibrarySpec
from hypersindy.output.equations import equations
from hypersindy.output.printing import describe
from hypersindy.output.spelling import number
from hypersindy.systems.definitions import lorenz96
from tests.dynamics.examples import (
    ODD_NAMES,
    equation,
    every_kind,
    everything,
    joint,
    logistic_map,
    odd,
    ornstein_uhlenbeck,
)


def text_of(ode, truth=None, **fields):
    return describe(FittedModel(ode, "auto", "forward", **fields), truth)


def rows_of(text):
    table = next(block for block in text.split("\n\n") if block.startswith("equation"))
    return [line.split() for line in table.splitlines()]


def test_equations_hold_the_drift_and_each_source():
    assert equations(every_kind()) == [
        "dx/dt = -1 x + 2 y + 0.5 (x / (0.5 + abs(x))) + 2 y w1",
        "dy/dt = -0.5 y + 1 u - 3 sin(1 x) - 2 y w1 + (3 + 0.5 x u) w2",
    ]


def test_each_source_is_listed_once_with_its_law():
    # A lognormal law with σ = 0.5 has skewness 1.75 and excess kurtosis 5.90.
    assert text_of(every_kind()).splitlines()[-2:] == [
        "  w1: Gaussian, shared, moves y in dx/dt; y in dy/dt",
        "  w2: learned law (skewness 1.75, excess kurtosis 5.90), moves the constant, x u in dy/dt",
    ]


def test_a_joint_law_gives_each_coefficient_a_source_and_their_correlations():
    ode = joint(every_kind())
    assert equations(ode)[1].endswith("+ 3 w2 + 2 y w3 + 0.5 x u w4")
    assert "w1 and w3 have correlation -1.00" in text_of(ode)
    assert "w1 and w2" not in text_of(ode)


def test_stderr_std_and_sensor_noise_are_told_apart():
    stderr = np.array([[0, 0.0312, 0]])
    text = text_of(ornstein_uhlenbeck().with_sensor([0.25]), stderr=stderr)
    assert rows_of(text)[:3] == [
        ["equation", "term", "mean", "(stderr)", "std"],
        ["dx/dt", "1", "0", "5", "noise", "only"],
        ["x", "-1", "(0.031)", "0"],
    ]
    assert text.endswith("x=0.25")
    assert "stderr" not in text_of(ornstein_uhlenbeck())


def test_the_truth_is_matched_by_name_and_brought_to_the_models_step():
    truth = equation({"x": {"x^3": -2}}, [{"x": {"1": 10}}], dt=0.0025, spec=LibrarySpec(3))
    assert rows_of(text_of(ornstein_uhlenbeck(), truth))[1:4] == [
        ["dx/dt", "1", "0", "5", "0", "5", "noise", "only"],
        ["x", "-1", "0", "0", "0", "extra"],
        ["x^3", "0", "0", "-2", "0", "missed"],
    ]


@settings(max_examples=100, derandomize=True)
@given(st.floats(1, 10), st.integers(-12, 12), st.sampled_from([1, -1]))
def test_numbers_of_any_size_keep_four_digits_and_stay_short(digits, power, sign):
    value = sign * digits * 10.0**power
    assert float(number(value)) == pytest.approx(value, rel=5.1e-4, abs=0)
    assert len(number(value)) <= 10


def test_forty_variables_and_long_equations_fit_the_screen():
    ring = lorenz96(10, dim=40).truth
    assert max(map(len, text_of(ring.with_sensor(np.ones(40)), ring).splitlines())) <= 100
    dense = every_kind()
    dense = dense.with_dense(np.full_like(dense.mean, -1.234e-9))
    block = text_of(dense).split("\n\n")[0]
    assert max(map(len, block.splitlines())) <= 100
    assert block.split() == " ".join(equations(dense)).split()


@pytest.mark.parametrize("name", ODD_NAMES)
def test_odd_names_cannot_break_a_line_or_reach_the_terminal(name):
    lines = text_of(odd(name)).splitlines()
    assert len(lines) == len(text_of(odd("x")).splitlines())
    assert all(line.isprintable() for line in lines)


def test_names_are_never_mistaken_for_products_numbers_or_sources():
    assert equations(odd("1"))[1] == "dy/dt = -0.1 `1`^2 + 3 `1` y + 0.5 `1` w1"
    assert equations(odd("w1"))[1].endswith("0.5 w1 xi1")


def test_an_empty_equation_says_so():
    assert text_of(equation({"x": {}})) == "dx/dt = 0\n\nNo process noise."


def test_hidden_variables_seasons_delays_constants_and_the_sensor_are_spelled_out():
    sums, _, constants, _, rest = describe(everything()).split("\n\n")
    assert " ".join(sums.split()) == (
        "dx/dt = -1 x + 1 x_force + 0.25 x cos(2 pi t/12) + 4 (u(t - 1.5)/(K + u(t - 1.5))) "
        "+ 0.5 sqrt(x + 0.125 x^2) w1 "
        "d(x_force)/dt = -2 x_force - 0.1 u(t - 1.5) + 0.5 sin(2 pi t/12) + 3 w2"
    )
    assert constants == "K = 2.013 ± 0.031"
    assert rest.splitlines()[-4:] == [
        "Hidden, not measured: x_force.",
        "Sensor noise (a standard deviation, not part of the equations): "
        "x=0.1 and 5% of the signal",
        "Each sample is the average over the last 50% of the step before it.",
        "Bounds: 0 <= x",
    ]


@pytest.mark.parametrize("name", ["u", "t", "sin", "a b"])
def test_a_delay_marks_only_its_own_input(name):
    spec = LibrarySpec(1, frequencies=1)
    drift = {"uu": {f"sin(1 {name})": 1, "sin(1 uu)": 1, "sin(2 pi t/7)": 1}}
    ode = equation(drift, inputs=[name], spec=spec, periods=(7.0,))
    assert equations(ode, delays={name: 2}) == [
        f"d(uu)/dt = 1 sin(2 pi t/7) + 1 sin(1 uu) + 1 sin(1 {name}(t - 2))"
    ]


def test_a_map_is_printed_as_one_too():
    assert "\nx[k+1] = 3.7 x[k] - 3.7 x[k]^2\n" in text_of(logistic_map())
    drift = {"x": {"1": 2, "x": -2 + 1e-9, "x^2": -2.8, "y": 2}, "y": {"x": 0.6, "y": -2}}
    henon = text_of(equation(drift, dt=0.5, is_map=True)).splitlines()
    assert henon[4:6] == ["x[k+1] = 1 + 1 y[k] - 1.4 x[k]^2", "y[k+1] = 0.3 x[k]"]
    counter = equation({"n": {"1": 1}}, dt=1.0, spec=LibrarySpec(0), is_map=True)
    assert "n[k+1] = n[k] + 1\n" in text_of(counter)


@pytest.mark.parametrize("dt", [0.05, 0.002])
def test_the_ito_form_is_the_same_at_any_step(dt):
    w = 1 / np.sqrt(dt)
    drift = {"x": {"x": -1}, "y": {"1": 2, "x y": -3}, "z": {}}
    ode = equation(drift, [{"x": {"1": 0.8 * w}, "z": {"1": -w, "y": 0.5 * w}}], dt=dt)
    block = describe(FittedModel(ode, "auto", "forward")).split("\n\n")[1]
    assert block.splitlines()[1:] == [
        "dx = -1 x dt + 0.8 dW1",
        "dy = (2 - 3 x y) dt",
        "dz = (-1 + 0.5 y) dW1",
    ]


@pytest.mark.parametrize("ode", [every_kind(), joint(every_kind()), equation({"x": {"x": -1}})])
def test_only_gaussian_noise_has_an_ito_form(ode):
    assert "dW" not in describe(FittedModel(ode, "auto", "forward"))
