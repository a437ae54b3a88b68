"""The tests here pass on release 37d6b63 too, and those in second/ on release 2f3bb4e."""

import json
import shutil
import sys

import pytest


@pytest.fixture
def files(request):
    """What the release stored, beside the test that asks."""
    return request.path.parent / "files"


@pytest.fixture
def expected(files):
    return json.loads((files / "expected.json").read_text())


@pytest.fixture
def steps():
    """The optimiser's steps. Starting again would give the same model, but take more of them."""
    from torch.optim.optimizer import register_optimizer_step_post_hook

    taken = []
    hook = register_optimizer_step_post_hook(lambda *_: taken.append(1))
    yield taken
    hook.remove()


@pytest.fixture
def train(files, tmp_path, monkeypatch, capfd):
    """`hypersindy-train` in a copy of the stored files. It returns what the command showed."""
    from hypersindy.cli.train import train

    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["hypersindy-train"])

    def run(*words, code=0):
        capfd.readouterr()
        ended = train(list(words))
        shown = "".join(capfd.readouterr())
        assert ended == code and "Traceback" not in shown, shown
        return shown

    return run
