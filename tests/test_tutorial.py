"""The tutorial's commands run, and give what it says that they give."""

import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hypersindy.cli.commands import simulate
from hypersindy.cli.commands.train import train

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
TRUTH = {("x", "v"): 1.0, ("v", "x"): 1.0, ("v", "v"): -0.5, ("v", "x^3"): -1.0}
NUMBER = r"\d+(?:\.\d+)?"


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)\n```$", PAGE, re.DOTALL | re.MULTILINE)


def results(run):
    return json.loads(Path("outputs", run, "results.json").read_text())


def entries(result, key):
    return {
        (variable, term): value
        for variable, row in zip(result["variables"], result[key], strict=True)
        for term, value in zip(result["terms"], row, strict=True)
        if value
    }


def test_the_tutorial(tmp_path, monkeypatch, capfd):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    for command in blocks("sh"):
        match shlex.split(command):
            case ["python", "train.py", *arguments]:
                assert train(arguments) == 0
            case ["hypersindy-simulate", *arguments]:
                assert simulate.run(arguments) == 0
            case _:
                pytest.fail(f"Unknown command: {command}")

    printed = capfd.readouterr().out
    head, understood, equations, warning, position, known, constants, varying = blocks("text")
    assert Path("data/oscillator.csv").read_text().startswith(head)
    for shown in (understood, warning):
        assert " ".join(shown.split()) in " ".join(printed.split())
    for line in [*equations.splitlines()[:2], position.splitlines()[1]]:
        real = re.search(rf"^{re.escape(line.partition(' = ')[0])} = .*", printed, re.MULTILINE)[0]
        assert re.sub(NUMBER, "#", real) == re.sub(NUMBER, "#", line)
        shown, found = ([float(n) for n in re.findall(NUMBER, text)] for text in (line, real))
        assert found == pytest.approx(shown, rel=0.02)

    fit = results("bead")
    mean, stderr = entries(fit, "mean"), entries(fit, "stderr")
    assert all(abs(mean[key] - value) < 2 * stderr[key] for key, value in TRUTH.items())
    assert entries(fit, "std") == {("v", "1"): pytest.approx(0.8 / np.sqrt(0.05), rel=0.03)}
    assert fit["warnings"] == []
    assert Path("outputs/bead/report.html").exists()
    for run in ("bead", "bead-wide", "bead-again"):
        assert entries(results(run), "mean").keys() == TRUTH.keys()
    assert entries(results("bead-linear"), "mean")["v", "x"] < 0

    alone = results("position")
    assert (alone["measured"], alone["warnings"]) == (["x"], [])
    mean, stderr = entries(alone, "mean"), entries(alone, "stderr")
    hidden = {tuple(name.replace("v", "x_dot") for name in key): TRUTH[key] for key in TRUTH}
    assert mean.keys() == hidden.keys()
    assert all(abs(mean[key] - value) <= 2 * stderr.get(key, 0) for key, value in hidden.items())
    assert known in Path("data/outbreak.txt").read_text()
    found = results("outbreak")["parameters"]
    for row, true in zip(constants.splitlines()[1:], (0.6, 0.25, 0.4, 2.4), strict=True):
        name, value, _, low, _, high = row.split()
        shown = list(map(float, (value, low, high)))
        assert [found[name]["value"], *found[name]["interval"]] == pytest.approx(shown, rel=0.02)
        assert shown[1] < true < shown[2]
    found = results("patients")["varying"]
    for row, truth in zip(varying.splitlines()[1:], ((3, 0.3), (20, 0.22)), strict=True):
        name, _, median, _, spread, *_ = row.split()
        own = [found[name]["median"], found[name]["log_std"]]
        assert own == pytest.approx([float(median), float(spread)], rel=0.02)
        assert own == pytest.approx(truth, rel=0.25)
    assert list(pd.read_csv("outputs/patients/trials.csv")["name"]) == list(range(1, 31))
    pictures = {path.stem for path in Path("outputs/patients/figures").iterdir()}
    assert {"fit", "trial_laws", "predictive_check"} <= pictures
    following = pd.read_csv("outputs/position/next.csv")
    last = pd.read_csv("data/oscillator.csv", comment="#").iloc[-1]
    step = following.groupby("t")["x"].mean().diff().iloc[1]
    assert step / 0.05 == pytest.approx(last["v (mm/s)"], abs=0.3)


def test_the_example_is_what_its_script_simulates(tmp_path):
    script = shutil.copy(ROOT / "data" / "simulate_oscillator.py", tmp_path)
    runpy.run_path(script, run_name="__main__")
    made, kept = (pd.read_csv(f / "oscillator.csv", comment="#") for f in (tmp_path, ROOT / "data"))
    pd.testing.assert_frame_equal(made, kept, atol=2e-5)
