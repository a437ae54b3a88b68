import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

from hypersindy.cli.config.arguments import for_hydra, literal, split, value_of


def as_the_job_sees(override):
    value = OverridesParser.create().parse_override(override).value()
    return OmegaConf.to_container(OmegaConf.create({"seed": 7, "it": value}), resolve=True)["it"]


@given(st.text("ab \\$'\"{}[],=:é~*", min_size=1, max_size=10))
def test_any_text_can_be_passed_on(text):
    assert as_the_job_sees(f"key={literal(text)}") == text
    assert value_of(f"key={literal(text)}") == text


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("system.columns=[θ,ω (rad/s),2]", ["θ", "ω (rad/s)", 2]),
        ("system.time=time (s)", "time (s)"),
        ("library.expressions=[sin(x), x/(0.5+x)]", ["sin(x)", "x/(0.5+x)"]),
        ("library.forbid={x: [y^2, 1]}", {"x": ["y^2", 1]}),
        ("system.path=my data, final.csv", "my data, final.csv"),
        ("system.path='quoted, by hand.csv'", "quoted, by hand.csv"),
        ("system.path=[a b.csv,é.csv]", ["a b.csv", "é.csv"]),
        ("system.path=${price}.csv", "${price}.csv"),
        ("system.path=a${b.csv", "a${b.csv"),
        ("system.path=007", "007"),
        ("hydra.run.dir=my runs/${seed}", "my runs/7"),
        ("system=2", "2"),
        ("bounds.x=[0,null]", [0, None]),
        ("bounds.x=(0, None)", [0, None]),
        ('bounds={"x": (0, None), "y": (-1, 1e3)}', {"x": [0, None], "y": [-1, 1000]}),
        ("delays={u: 15}", {"u": 15}),
        ("library.conserve=[a + b, 2*c + d]", ["a + b", "2*c + d"]),
        ("noise=1e-3", 0.001),
    ],
)
def test_values_arrive_as_meant(typed, meant):
    assert as_the_job_sees(for_hydra(typed)) == meant


def test_commas_sweep_unless_the_file_exists(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parse = OverridesParser.create().parse_override
    swept = parse(for_hydra("system.path=é.csv,b c.csv", multirun=True))
    assert [value.text for value in swept.sweep_iterator()] == ["é.csv", "b c.csv"]
    (tmp_path / "é.csv,b c.csv").touch()
    assert not parse(for_hydra("system.path=é.csv,b c.csv", multirun=True)).is_sweep_override()


def test_flags_may_stand_among_the_overrides():
    assert split(["a=1", "-m", "--config-dir", "x=y", "b=2"]) == (
        ["a=1", "b=2"],
        ["-m", "--config-dir", "x=y"],
    )
