import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.distributions import Normal
from torch.distributions import kl_divergence as torchs_kl

from hypersindy.nn.encoder import Encoder, kl_divergence
from hypersindy.nn.gates import open_probability, sampled_gates, settled_gates
from hypersindy.nn.hypernetwork import GatedHypernetwork
from hypersindy.nn.shapes import ShapeHypernetwork, SourceEncoder


def rng(seed=0):
    return np.random.default_rng(seed)


def randn(*shape):
    return torch.from_numpy(rng(shape).standard_normal(shape)).float()


def test_kl_is_summed_over_latents_and_averaged_over_the_batch():
    mean, log_variance = randn(2, 7, 3)
    expected = torchs_kl(Normal(mean, (log_variance / 2).exp()), Normal(0.0, 1.0)).sum(1).mean()
    torch.testing.assert_close(kl_divergence(mean, log_variance), expected)


def test_the_l0_penalty_is_the_share_of_open_gates():
    log_alpha = torch.linspace(-5, 3, 9)
    gates = sampled_gates(log_alpha, 100_000, rng())
    assert (gates > 0).float().mean(dim=1) == pytest.approx(open_probability(log_alpha), abs=0.006)
    assert (gates.min(), gates.max()) == (0, 1)


def test_settled_gates_reach_both_ends():
    assert settled_gates(torch.tensor([-3.0, 0.0, 3.0])).tolist() == pytest.approx([0, 0.5, 1])


def test_the_encoder_has_the_papers_layers():
    encoder = Encoder(6, 4, 64, 3, rng())
    shapes = [layer.weight.shape for layer in encoder.network if isinstance(layer, torch.nn.Linear)]
    assert shapes == [(64, 6), (64, 64), (64, 64), (4, 64), (8, 4)]
    assert [part.shape for part in encoder(randn(5, 6))] == [(5, 4), (5, 4)]


@settings(max_examples=20)
@given(st.lists(st.booleans(), min_size=12, max_size=12))
def test_computing_only_live_coefficients_changes_nothing(dropped):
    everything = np.ones((3, 4), dtype=bool)
    network = GatedHypernetwork(everything, ~everything, 2, 8, 2, rng())
    network.log_alpha.data.fill_(50)  # open in every draw
    z, theta, target = randn(5, 2), randn(5, 4), randn(5, 3)
    unwanted = torch.tensor(dropped).view(3, 4)
    dense = (network.body(z) @ network.head.weight.T + network.head.bias).view(5, 3, 4) * ~unwanted

    network.drop(unwanted)
    residual = network(z, theta, target, rng())
    torch.testing.assert_close(residual, target - torch.einsum("bij,bj->bi", dense, theta))
    assert network.l0().item() == dropped.count(False)
    residual.sum().backward()
    assert (network.head.bias.grad != 0).tolist() == [not gone for gone in dropped]


def test_each_example_draws_its_own_gates():
    one = np.ones((1, 1), dtype=bool)
    network = GatedHypernetwork(one, ~one, 1, 4, 1, rng())
    residual = network(torch.ones(200, 1), torch.ones(200, 1), torch.zeros(200, 1), rng())
    assert len(residual.unique()) > 100


def test_the_auto_networks_start_at_the_exact_gaussian_posterior():
    """There the bound is tight: the loss over β is the reading's own negative log-likelihood."""
    encoder, decoder = SourceEncoder(1, 8, rng()), ShapeHypernetwork(1, 8, rng())
    reading, clarity = torch.full((100_000, 1), 1.5), torch.full((100_000, 1), 0.7)
    with torch.no_grad():
        mean, log_variance = encoder(torch.stack([reading, clarity], dim=2))
        z = mean + (log_variance / 2).exp() * randn(100_000, 1)
        error = decoder(z, clarity, reading, None).square().mean() / (2 * decoder.tau**2)
    loss = error + kl_divergence(mean, log_variance) + log_variance[0, 0] / 2
    assert loss == pytest.approx(1.5**2 / 2, abs=0.01)


@pytest.mark.parametrize("half", [torch.float16, torch.bfloat16])
def test_the_product_with_the_library_keeps_its_digits_under_autocast(half):
    one = np.ones((1, 1), dtype=bool)
    network = GatedHypernetwork(one, one, 1, 4, 1, rng())
    network.head.weight.data.zero_()
    network.head.bias.data.fill_(3)
    theta = torch.tensor([[100_001.0]])  # beyond float16, and between two bfloat16s
    with torch.autocast("cpu", half):
        assert network(torch.ones(1, 1), theta, 3 * theta + 1, rng()).item() == 1
