"""Under a real cap on a process's memory, what cannot fit is refused before it is begun."""

import subprocess
import sys

import pytest

SCRIPT = """
import resource
import numpy as np
import pytest
from hypersindy import HyperSINDy, InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.systems import polynomial_system

truth = polynomial_system({"x": "-x + w"}, [0], {"w": {"std": 1}}).truth
model, t = HyperSINDy.from_model(FittedModel(truth, "auto", "forward")), np.arange(1000) * 0.01
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
for method, times, paths in (
    (model.simulate, t, 900_000),
    (model.simulate, t[:2], 10**8),  # the paths would fit, but not a step's work
    (model.forecast, t, 200_000),  # and here not their sorting
):
    with pytest.raises(InputError, match="too many for memory: they need about"):
        method([0.0], times, n_paths=paths)
zeros = np.zeros((130_000_000, 2), "float32")
for x in (zeros, [zeros[:65_000_000], zeros[65_000_000:]], zeros[:100_000_000]):
    with pytest.raises(InputError, match="too large|values need over"):
        HyperSINDy().fit(x, t=0.1)
assert model.simulate([0.0], t[:20], n_paths=300_000).shape == (300_000, 20, 1)
with open("/proc/self/status") as status:
    assert int(status.read().split("VmHWM:")[1].split()[0]) < 500_000  # kB
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_what_cannot_fit_is_refused_and_what_can_is_done():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
