"""The paper's whole run in mixed precision: `make test-slow`."""

import numpy as np

from tests.cluster.jobs import read


def test_mixed_precision_finds_the_terms_that_full_precision_finds(command):
    found = {}
    for precision in ("32-true", "bf16-mixed"):
        typed = ("system=lorenz", "noise=1", "trainer=cpu", f"trainer.precision={precision}")
        command(*typed, "report=false", f"hydra.run.dir={precision}")
        found[precision] = read(precision, "results.json")
    print({precision: results["metrics"] for precision, results in found.items()})
    full, mixed = (np.array(results["mean"]) != 0 for results in found.values())
    np.testing.assert_array_equal(mixed, full)
    full, mixed = (results["metrics"]["mean_error"] for results in found.values())
    assert abs(mixed - full) < 0.02
