"""These tests pass on the first release too, so they use nothing that came after it."""

import json
import shutil
import sys
from pathlib import Path

import pytest

FILES = Path(__file__).parent / "files"


@pytest.fixture(scope="session")
def expected():
    return json.loads((FILES / "expected.json").read_text())


@pytest.fixture
def train(tmp_path, monkeypatch, capfd):
    """`hypersindy-train` in a copy of the stored files. It returns what the command showed."""
    from hypersindy.cli.train import train

    shutil.copytree(FILES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["hypersindy-train"])

    def run(*words, code=0):
        capfd.readouterr()
        ended = train(list(words))
        shown = "".join(capfd.readouterr())
        assert ended == code and "Traceback" not in shown, shown
        return shown

    return run
