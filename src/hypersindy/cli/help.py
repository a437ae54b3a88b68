"""`--help`. Hydra's own takes a second, since it copies its store of configs for every group."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from hypersindy.settings import CONF

_OPENING = """\
Finds a sparse stochastic equation in a time series.

  hypersindy-train system=file system.path=recording.csv
  hypersindy-train system=lorenz96 noise=10
  hypersindy-train -m system=lorenz,rossler noise=1,5,10 seed=0,1,2
  hypersindy-train resume=RUN_DIR

--cfg job shows only the settings of a command line, and --hydra-help lists Hydra's own flags.

== Choices (group=option) ==

{groups}

== Settings (key=value) ==
"""


def begin_help(arguments: Sequence[str]) -> list[str]:
    """If help is asked for, print its opening. Returns the arguments for Hydra to do the rest."""
    rest = [word for word in arguments if word not in ("--help", "-h")]
    if len(rest) == len(arguments):
        return rest
    words = [part for word in rest for part in (word.split("=", 1) if word[:2] == "--" else [word])]
    own = [Path(value) for flag, value in pairwise(words) if flag in ("--config-dir", "-cd")]
    options: dict[str, set[str]] = {}
    for path in (path for folder in (CONF, *own) for path in folder.glob("*/*.yaml")):
        options.setdefault(path.parent.name, set()).add(path.stem)
    lines = (f"{group}: {', '.join(sorted(names))}" for group, names in sorted(options.items()))
    print(_OPENING.format(groups="\n".join(lines)))
    return rest if {"--cfg", "-c"} & set(words) else [*rest, "--cfg", "job"]
