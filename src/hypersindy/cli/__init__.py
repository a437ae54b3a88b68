"""The commands, and what they share."""

from pathlib import Path

# Scripts that a release installed, and copies of its train.py, import `hypersindy.cli.train`.
__path__.append(str(Path(__file__).parent / "commands"))
