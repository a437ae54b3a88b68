"""A file system without flock, as each kind of them answers."""

import errno
import fcntl
import os
import socket
from pathlib import Path

import pytest

from hypersindy.cli.runs import folder
from hypersindy.errors import InputError
from tests.cluster.jobs import UNTRAINED, status


@pytest.fixture(autouse=True)
def no_flock(request, monkeypatch):
    number = getattr(request, "param", errno.ENOSYS)

    def flock(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(folder, "_LEASE_SECONDS", 1.5)


@pytest.mark.parametrize("no_flock", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], indirect=True)
def test_a_run_works_and_leaves_no_lease(command):
    command(*UNTRAINED, "hydra.run.dir=run")
    assert status("run")["state"] == "finished"
    assert not Path("run/.lease").exists()


def test_a_live_run_is_protected_and_one_killed_on_another_node_is_not(tmp_path):
    run, lease = folder.RunFolder(tmp_path), tmp_path / ".lease"
    with run.locked():
        held = lease.read_text()
        with pytest.raises(InputError, match="Another run"), run.locked():
            pass
    assert socket.gethostname() in held
    lease.write_text(held.replace(socket.gethostname(), "another-node"))
    with run.locked():
        assert "another-node" not in lease.read_text()
