import json
import os
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hypersindy.dynamics.simulation import simulate
from hypersindy.errors import InputError
from hypersindy.model.fitted import FittedModel
from hypersindy.output.printing import describe
from hypersindy.output.saving import load_model, save_model
from tests.dynamics.examples import ODD_NAMES, equation, every_kind, joint, odd

ODE = every_kind(continuous=True, held_inputs=True, scale=np.array([2.0, 3.0]))
MODEL = FittedModel(
    ODE.with_sensor([0.1, 0.2]),
    "auto",
    "trapezoid",
    stderr=np.asfortranarray(np.abs(ODE.mean) / 7),
    notes=("a note",),
    warnings=("a doubt about θ",),
    encoder={"net.weight": np.arange(6, dtype="f4").reshape(2, 3).T, "tau": np.array(0.5)},
    start=np.array([1.0, -1.0]),
    settings={"degree": np.int64(2), "forbid": {"x": ["1"]}},
)


@pytest.fixture
def path(tmp_path):
    save_model(MODEL, tmp_path)
    return tmp_path / "model.safetensors"


def rewrite(path, arrays=None, **changes):
    with safetensors.safe_open(path, "numpy") as stored:
        header = json.loads(stored.metadata()["hypersindy"]) | changes
    arrays = safetensors.numpy.load(path.read_bytes()) | (arrays or {})
    path.write_bytes(safetensors.numpy.save(arrays, {"hypersindy": json.dumps(header)}))


def test_all_that_the_fit_knows_comes_back(path):
    loaded = load_model(path.parent)
    for name in ("stderr", "sensor_noise", "notes", "warnings", "encoder", "settings", "start"):
        np.testing.assert_equal(getattr(loaded, name), getattr(MODEL, name))
    assert (loaded.recipe, loaded.derivative, loaded.ode.continuous) == ("auto", "trapezoid", True)
    assert loaded.encoder["tau"].shape == ()
    assert loaded.ode.scale.tolist() == [2, 3]


@pytest.mark.parametrize("ode", [ODE, joint(ODE), equation({"x": {}}), *map(odd, ODD_NAMES)])
def test_a_loaded_model_prints_and_simulates_identically(ode, path):
    model = FittedModel(ode, "paper", "forward")
    save_model(model, path)
    loaded = load_model(path)
    assert loaded.ode.library == ode.library
    assert describe(loaded) == describe(model)
    starts, inputs = np.ones((4, len(ode.variables))), np.cos if ode.library.inputs else None
    first, second = (
        simulate(m.ode, starts, np.arange(5) / 100, np.random.default_rng(0), inputs=inputs).states
        for m in (model, loaded)
    )
    assert np.array_equal(first, second)


@pytest.mark.parametrize("kept", [0, 5, 40, 300, -1])
def test_a_truncated_file_is_called_so(path, kept):
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match="truncated"):
        load_model(path)


class Touch:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


@pytest.mark.parametrize(
    "content",
    [
        b"t,x\n" + b"0,1\n" * 50,
        safetensors.numpy.save({"weight": np.ones(3)}),
        pickle.dumps(Touch()),
    ],
    ids=["table", "another model", "pickle"],
)
def test_a_foreign_file_is_called_so_and_not_run(path, content, monkeypatch):
    monkeypatch.chdir(path.parent)
    path.write_bytes(content)
    with pytest.raises(InputError, match="not a HyperSINDy model"):
        load_model(path)
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 4, "terms": None}, "format 4.*Upgrade"),
        ({"dt": 0}, "damaged: its dt"),
        ({"variables": ["x", "x"]}, "repeated"),
        ({"terms": [{"name": "x", "factors": [7]}]}, "uses a variable"),
        ({"terms": [{"name": "x", "expression": "open('ran', 'w')"}]}, "Cannot read the expr"),
        ({"law": {"kind": "joint", "sources": 2, "layers": 1}}, "lacks 'layer.0.weight'"),
        ({"arrays": {"values": np.ones((2, 2))}}, r"values has the shape \(2, 2\)"),
        ({"arrays": {"values": np.full(len(MODEL.ode.values), np.nan)}}, "not finite"),
        ({"channels": []}, "sensor constants belongs to nothing"),
    ],
)
def test_a_newer_or_inconsistent_file_names_the_cause(path, changes, message):
    rewrite(path, **changes)
    with pytest.raises(InputError, match=message):
        load_model(path)


@settings(max_examples=60, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.integers(0, 2000), st.sampled_from(b'019"[{,x\xff'))
def test_a_changed_byte_gives_a_model_or_an_input_error(path, position, byte):
    data, copy = bytearray(path.read_bytes()), path.with_name("copy")
    data[position] = byte
    copy.write_bytes(data)
    try:
        assert describe(load_model(copy))
    except InputError as error:
        assert str(copy) in str(error)


def test_missing_places_are_named(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*model\.safetensors"):
        load_model(tmp_path)
    with pytest.raises(InputError, match="folder that exists"):
        save_model(MODEL, tmp_path / "absent" / "model.safetensors")


def test_a_full_disk_leaves_the_old_model(path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        save_model(replace(MODEL, recipe="paper"), path)
    assert load_model(path).recipe == "auto"
    assert list(path.parent.iterdir()) == [path]
