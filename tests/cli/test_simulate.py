import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from hypersindy import HyperSINDy
from hypersindy.cli.commands.simulate import run
from hypersindy.model.fitted import FittedModel
from hypersindy.output.saving import save_model
from tests.dynamics.examples import equation, every_kind, heater, odd, recording, tracked_mass


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(odd("x"))
    save(every_kind(), "forced")
    return tmp_path


def save(ode, name="model.safetensors"):
    save_model(FittedModel(ode, "auto", "forward", start=np.ones(len(ode.variables))), name)


def test_a_bare_command_writes_one_path_from_the_datas_start(capsys):
    assert run(["."]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(table) == ["path", "t", "x", "y"]
    expected = HyperSINDy.load(".").simulate([1, 1], np.arange(1000) * 0.01, seed=0)
    np.testing.assert_allclose(table[["x", "y"]], expected, rtol=1e-11)
    assert table["t"].iloc[-1] == 9.99


@pytest.mark.parametrize("mean", [[], ["--mean"]])
def test_options_give_what_the_estimator_gives(mean):
    words = "model.safetensors --paths 3 --steps 5 --dt 0.02 --start -1,2 --seed 4 -o paths.npy"
    assert run([*words.split(), *mean]) == 0
    t, model = np.arange(5) * 0.02, HyperSINDy.load(".")
    expected = model.simulate([-1, 2], t, n_paths=3, seed=4, noise=not mean)
    assert np.array_equal(np.load("paths.npy"), expected)


@pytest.mark.parametrize("timed", [True, False])
def test_inputs_come_from_a_recording(timed, capsys):
    t = np.arange(21) * (0.05 if timed else 0.01)
    pd.DataFrame({**({"t": t} if timed else {}), "u": np.sin(9 * t)}).to_csv("u.csv", index=False)
    assert run(["forced", "--inputs", "u.csv", "--mean", "-o", "paths.npy"]) == 0
    times = np.arange(101 if timed else 21) * 0.01
    u = np.interp(times, t, np.sin(9 * t))
    expected = HyperSINDy.load("forced").simulate([1, 1], times, u, noise=False)
    np.testing.assert_allclose(np.load("paths.npy")[0], expected)
    assert run(["forced", "--inputs", "u.csv", "--steps", "102"]) == 1
    assert "covers only" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("=1+1", ["path", "t", "'=1+1", "y"]),
        ('a,"θ"\r\nb', ["path", "t", 'a,"θ"\r\nb', "y"]),
        ("t", ["path", "t_", "t", "y"]),
    ],
)
def test_names_stay_text_and_distinct_in_the_csv(name, header):
    save(odd(name))
    assert run([".", "--steps", "2", "--paths", "2", "-o", "paths.csv"]) == 0
    table = pd.read_csv("paths.csv")
    assert (list(table), table["path"].tolist()) == (header, [0, 0, 1, 1])


def test_a_recording_is_continued_with_the_velocity_that_it_implies():
    model = tracked_mass(noise=0.01)
    save_model(model, "mass")
    states, data = recording(model, 300)
    end = np.abs(states[100:, 1]).argmax() + 101
    pd.DataFrame({"t": 50 + data.times, "x": data.states[:, 0]})[:end].to_csv("x.csv", index=False)
    words = "mass --history x.csv --hidden --paths 200 --steps 3 -o paths.csv"
    assert run(words.split()) == 0
    table = pd.read_csv("paths.csv")
    assert table["t"][:3].tolist() == pytest.approx(50 + data.times[end - 1] + [0, 0.1, 0.2])
    np.testing.assert_allclose(table[["x", "x_dot"]][::3].mean(), states[end - 1], atol=0.6)
    assert 0.1 < table["x_dot"][::3].std() < 0.3
    assert run(["mass", "--steps", "3", "-o", "paths.npy"]) == 0
    assert np.load("paths.npy").shape == (1, 3, 1)


def test_the_recordings_inputs_arrive_after_their_dead_time():
    save_model(heater(delay=5), "heater")
    pd.DataFrame({"T": np.zeros(20), "u": np.arange(20) >= 17}, dtype=float).to_csv("past.csv")
    pd.DataFrame({"u": np.ones(9)}).to_csv("u.csv", index=False)
    assert run(["heater", "--history", "past.csv", "--inputs", "u.csv", "-o", "paths.npy"]) == 0
    heated = np.maximum(np.arange(9) - 3, 0)
    np.testing.assert_allclose(np.load("paths.npy")[0, :, 0], 10 - 10 * np.exp(-0.1 * heated))


def test_blow_ups_are_reported_beside_the_paths(capsys):
    save(equation({"x": {"x^2": 1}}))
    assert run(["."]) == 0
    out, err = capsys.readouterr()
    assert out.endswith("0,9.99,nan\n")
    assert "1 of 1 paths blew up" in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent", "Cannot read absent"),
        (". --start 1", "expected 2 number"),
        (". --start a,b", "expected 2 number"),
        (". --paths 0", "--paths must be"),
        (". --steps 0", "--steps must be"),
        (". --dt nan", "--dt must be"),
        (". --seed -1", "--seed must be"),
        (". --steps 9999999999999", "too many for memory"),
        (". -o model.safetensors", "Give a .csv"),
        (". -o absent/paths.csv", "Cannot write absent/paths.csv"),
        (". --history absent.csv", "Check --history"),
        (". --history absent.csv --start 1,1", "Leave --start"),
        (". --time inf", "--time must be"),
        (". --inputs u.csv", "without inputs"),
        ("forced", "Give --inputs"),
        ("forced --inputs absent.csv", "Check --inputs"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(words, message, capsys, folder):
    assert run(words.split()) == 1
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert len(list(folder.iterdir())) == 2


def test_the_command_ends_quietly_when_its_reader_does_and_imports_nothing_heavy():
    script = (
        "import sys; from hypersindy.cli.commands.simulate import run;"
        "code = run(['.', '--paths', '50']);"
        "heavy = {'torch', 'lightning', 'hydra', 'wandb'} & set(sys.modules);"
        "sys.exit(heavy or code)"
    )
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", script], stdout=pipe, stderr=pipe) as process:
        assert process.stdout.readline() == b"path,t,x,y\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
