"""hypersindy-inspect, as a user runs it."""

import shlex
import subprocess
import sys

import pandas as pd
import pytest

from hypersindy.cli.commands.inspect import main
from tests.reading.recordings import walk


@pytest.fixture
def path(tmp_path):
    table = pd.DataFrame(walk(30), columns=["wind speed", "y"])
    table = table.assign(date=pd.date_range("2024-01-01", periods=30), note="fine")
    table.to_csv(tmp_path / "my log, 1.csv", index=False, sep=";", decimal=",")
    return str(tmp_path / "my log, 1.csv")


def test_it_shows_the_reading_and_its_overrides_give_the_same(path, capsys):
    assert main([path, "system.time_unit=day", "library.degree=2"]) == 0
    shown = capsys.readouterr().out
    for part in (
        "Format: text.",
        "wind speed, y",
        "step 1 day",
        "'note' (text)",
        "Of 90 numbers: 60 fitted; 30 that are times.",
        str(walk(30)[1, 1]),
    ):
        assert part in shown
    assert main(shlex.split(shown.splitlines()[-1])[1:]) == 0
    again = capsys.readouterr().out
    assert again.split("The first rows")[1].split("To fit")[0] in shown
    assert "system.decimal=comma" in again


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("system.colums=[y]", "Did you mean system.columns?"),
        ("system.layout=sideways", "system.layout is one of"),
        ("system=lorenz", "Only a recording"),
        ("nonsense=1", "nonsense"),
        ("other.csv", "File not found"),
    ],
)
def test_refusals(path, capsys, word, message):
    assert main([path, word]) == 1
    assert message in capsys.readouterr().err


def test_it_loads_nothing_that_only_a_fit_needs(path):
    script = (
        "import sys; from hypersindy.cli.commands.inspect import main;"
        "assert main([sys.argv[1], 'system.dt=1']) == 0;"
        "assert not {'torch', 'lightning', 'scipy', 'matplotlib', 'numba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True, capture_output=True)
