"""`make test` runs the test_ files here. `make test-slurm` and `make test-slow` run the others."""

import pytest

from tests.cli.conftest import command  # noqa: F401
from tests.cluster.wandb_server import StandIn, user_of


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A W&B stand-in, at which this process and its children point."""
    import wandb

    wandb.teardown()
    server = StandIn()
    for name, value in user_of(server.url, tmp_path).items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("WANDB_IDENTITY_TOKEN_FILE", raising=False)
    yield server
    wandb.teardown()
    server.die()
