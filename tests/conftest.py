"""The settings of every test, which subprocesses inherit."""

import io
import os
import pickle
from functools import cache

import pytest
from hypothesis import settings
from omegaconf import OmegaConf

os.environ["WANDB_MODE"] = "offline"
os.environ["WANDB_ERROR_REPORTING"] = "false"
# The tests' problems are small, and threads only get in each other's way.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


@pytest.fixture(scope="session", autouse=True)
def _parse_each_yaml_text_once():
    """Hydra parses the same dozen files several times for every command."""
    load = OmegaConf.load
    parsed = cache(lambda text: pickle.dumps(load(io.StringIO(text))))

    def quick_load(file):
        return pickle.loads(parsed(file.read())) if hasattr(file, "read") else load(file)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(OmegaConf, "load", staticmethod(quick_load))
        yield
