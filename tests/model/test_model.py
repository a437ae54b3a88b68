import numpy as np
import pytest
import torch
from scipy import stats

from hypersindy.model.sources import Z_GRID, IndependentSources, JointSources, standardised
from tests.dynamics.examples import equation, every_kind, joint


def test_a_shaped_source_has_its_law_and_the_others_stay_gaussian():
    law = IndependentSources((standardised(stats.norm.cdf(Z_GRID)), None))
    uniform, gaussian = law.sample(20_000, np.random.default_rng(0)).T
    assert stats.kstest(uniform, stats.uniform(-(3**0.5), 12**0.5).cdf).pvalue > 0.01
    assert stats.kstest(gaussian, "norm").pvalue > 0.01
    assert not law.is_gaussian
    assert IndependentSources.gaussian(2).is_gaussian


def test_joint_sources_are_an_elu_network():
    torch.manual_seed(0)
    net = torch.nn.Sequential(torch.nn.Linear(3, 8), torch.nn.ELU(), torch.nn.Linear(8, 2))
    law = JointSources(
        tuple((f.weight.detach().numpy(), f.bias.detach().numpy()) for f in net[::2])
    )
    z = torch.tensor(np.random.default_rng(0).standard_normal((50, 3)), dtype=torch.float32)
    np.testing.assert_allclose(law.sample(50, np.random.default_rng(0)), net(z).detach(), atol=1e-6)


@pytest.mark.parametrize("ode", [every_kind(), joint(every_kind())], ids=["independent", "joint"])
def test_sampled_coefficients_have_the_stated_mean_and_spread(ode):
    draws = ode.sample_coefficients(40_000, np.random.default_rng(1))
    np.testing.assert_allclose(draws.mean(axis=0), ode.mean, atol=0.06)
    np.testing.assert_allclose(draws.std(axis=0), ode.std, rtol=0.03, atol=1e-9)
    y = ode.library.names.index("y")
    assert np.corrcoef(draws[:, 0, y], draws[:, 1, y])[0, 1] == pytest.approx(-1)


def test_drift_and_diffusion_match_the_written_equation():
    sources = [{"x": {"x": 2}, "y": {"1": -1}}, {"y": {"y": 1}}]
    ode = equation({"x": {"x y": 2}, "y": {"1": 1}}, sources, dt=0.25)
    point = np.array([3.0, 4.0])
    assert ode.drift(point).tolist() == [24, 1]
    assert ode.amplitudes(point).tolist() == [[3, 0], [-0.5, 2]]
    assert ode.diffusion(point).tolist() == [[9, -1.5], [-1.5, 4.25]]
    assert ode.compact.library.names == ["1", "x", "y", "x y"]
