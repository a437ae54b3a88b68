import subprocess
import sys

SCRIPT = """
import sys
from hypersindy.cli.commands.train import train

typed = ["system=lorenz", "recipe=auto", "system.steps=300", "report=false"]
assert train([*typed, "recipe.hypernetwork=false"]) == 0
assert not {"torch", "lightning", "pandas", "wandb", "matplotlib"} & sys.modules.keys()
"""


def test_a_run_imports_only_what_it_needs(tmp_path):
    subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, check=True)
