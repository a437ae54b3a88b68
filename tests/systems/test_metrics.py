import pytest

from hypersindy.systems.definitions import polynomial_system
from hypersindy.systems.metrics import score


def ode(text, dt=0.01, **noise):
    return polynomial_system({"x": text}, [0], {"w": noise}, dt=dt).truth


def test_terms_are_matched_by_name():
    found, truth = ode("3*x + 3*x^3 + w", std=1), ode("3*x + 4*x^2 + w", std=2)
    assert score(found, truth) == pytest.approx(
        {"mean_error": 1, "std_error": 0.5, "missed_terms": 1, "extra_terms": 1}
    )


def test_the_same_diffusion_at_another_step_is_no_error():
    result = score(ode("w", 0.04, amplitude=1), ode("w", 0.01, amplitude=1))
    assert result["std_error"] == pytest.approx(0, abs=1e-12)
    assert result["mean_error"] is None
