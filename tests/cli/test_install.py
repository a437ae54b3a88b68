"""The package as pip installs it, away from the checkout. Its dependencies come from this venv."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_installed_commands_work_outside_the_checkout(command, tmp_path):
    project, site = tmp_path / "project", tmp_path / "site"
    for name in ("src", "conf"):
        shutil.copytree(ROOT / name, project / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "LICENSE", "README.md"):
        shutil.copy(ROOT / name, project)
    git = ["git", "-C", project, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-q", "--no-gpg-sign", "-m", "all"]):
        subprocess.run([*git, *words], check=True)
    commit = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--no-compile", "--quiet"]
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        *offline,
        "--target",
        site,
        f"git+file://{project}",
    ]
    subprocess.run(pip, check=True)
    shutil.rmtree(project)
    for path in (ROOT / "conf").rglob("*.yaml"):
        assert (site / "hypersindy" / path.relative_to(ROOT)).exists()
    for name in ("py.typed", "report/page.html"):
        assert (site / "hypersindy" / name).exists()

    def installed(name, *arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        line = [site / "bin" / f"hypersindy-{name}", *arguments]
        return subprocess.check_output(line, env=environment, text=True)

    assert str(site / "hypersindy" / "conf") in installed("train", "--info", "searchpath")
    typed = ("system=decay", "system.steps=1000", "recipe.hypernetwork=false", "report=false")
    assert "dx/dt = " in installed("train", "--config-dir", "mine", *typed, "hydra.run.dir=run")
    status = command.read("run", "status.json")
    assert status["commit"] == commit
    assert (site / f"hypersindy_lightning-{status['version']}.dist-info").is_dir()
    assert "mean_error" in installed("summarize", "run")
    assert "MODEL" in installed("simulate", "--help")
