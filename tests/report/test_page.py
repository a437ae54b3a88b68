import base64
import subprocess
import sys

import pytest

from hypersindy.report import pictures
from hypersindy.report.page import typeset, write_report


def test_every_picture_is_a_file_and_is_in_the_page(written):
    folder, report, *_ = written
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert report.failures == []
    assert list(report.figures) == [n for n in pictures.PICTURES if n not in ("state", "free_run")]
    for name, path in report.figures.items():
        assert path == folder / "figures" / f"{name}.png"
        assert base64.b64encode(path.read_bytes()).decode() in page
    assert "2,100 earlier rows" in page
    assert "scored on the last 900" in page


@pytest.fixture
def only_laws_work(monkeypatch):
    for name in pictures.PICTURES.keys() - {"laws"}:
        monkeypatch.setitem(pictures.PICTURES, name, (name, lambda fit: 1 / 0))


def test_a_failed_picture_costs_only_itself(relaxing, only_laws_work, tmp_path):
    stale = tmp_path / "figures" / "paths.png"
    stale.parent.mkdir()
    stale.write_text("from an earlier run")
    report = write_report(tmp_path, *relaxing(rows=50))
    assert list(report.figures) == ["laws"]
    assert len(report.failures) == len(pictures.PICTURES.keys() - {"laws", "free_run"})
    assert not stale.exists()
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("ZeroDivisionError") == len(report.failures)
    assert page.count("<img") == 1
    with pytest.warns(UserWarning, match="could not be made"):
        assert list(pictures.make_figures(*relaxing(rows=50))) == ["laws"]


def test_a_folder_that_cannot_be_written_raises_nothing(relaxing, only_laws_work, tmp_path):
    (tmp_path / "taken").touch()
    report = write_report(tmp_path / "taken", *relaxing(rows=50))
    assert report.figures == {}
    assert report.failures[-1].startswith("report.html was not written")


def test_the_report_imports_nothing_slow_or_global():
    code = "import sys, hypersindy.report.page; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib.pyplot", "torch", "scipy", "pandas", "sympy", "numba"} & set(loaded)


@pytest.mark.parametrize(
    ("name", "line", "right"),
    [
        ("x1", "-2 x1^3", "−2 <var>x<sub>1</sub></var><sup>3</sup>"),
        ("x", "1.5e-7 sin(1 x)", "1.5×10<sup>−7</sup> sin(1 <var>x</var>)"),
        ("T", "2 u(t - 15)", "2 <var>u</var>(<var>t</var> − 15)"),
        ("x", "2 sqrt(x) sin(2 pi t/7)", "2 √(<var>x</var>) sin(2π<var>t</var>/7)"),
        ("<i>-1", "2 `<i>-1`", "2 (<var>&lt;i&gt;-1</var>)"),
        ("a/dt = b", "3 `a/dt = b`", "3 (<var>a/dt = b</var>)"),
    ],
)
def test_equations_are_typeset_and_names_are_left_alone(name, line, right):
    assert typeset(("dx/dt", [line]), name)[1] == f'<span class="product">{right}</span>'


def test_a_line_breaks_before_a_sign_and_never_within_a_name():
    right = typeset(("dx/dt", ["2 x", "- 3 `a + b`"]), "x")[1]
    pieces = [piece.striptags() for piece in right.split('</span> <span class="product">')]
    assert pieces == ["2 x", "− 3 (a + b)"]
