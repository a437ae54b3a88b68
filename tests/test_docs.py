"""Every Python example in the manual runs, a page's examples in order."""

import re
import shutil
import textwrap
from pathlib import Path

import pytest

from hypersindy.findings import WORDS

ROOT = Path(__file__).parents[1]
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if page.exists()]


def examples(page):
    """Each block, padded so that a traceback gives the page's own line numbers."""
    text = page.read_text(encoding="utf-8")
    blocks = re.finditer(r"^ *```py(?:thon)?\n(.*?)^ *```$", text, re.DOTALL | re.MULTILINE)
    return [
        "\n" * text.count("\n", 0, block.start(1)) + textwrap.dedent(block[1]) for block in blocks
    ]


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    namespace = {"__name__": "example"}
    for code in examples(page):
        exec(compile(code, str(page), "exec"), namespace)
        printed = capsys.readouterr().out
        assert "/dt = " in printed or ".print(" not in code
        assert "Warning" not in printed


def test_the_readme_goes_from_an_array_to_an_equation_in_five_lines():
    first = next(code for code in examples(ROOT / "README.md") if ".print(" in code)
    assert ".fit(" in first
    assert len([line for line in first.splitlines() if line.strip()]) <= 5


def test_every_warning_is_in_the_manual():
    page = (ROOT / "docs/warnings.md").read_text(encoding="utf-8")
    assert not [code for code in WORDS if f"`{code}`" not in page]
