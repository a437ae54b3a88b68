"""Errors in a line or two, Hydra's and OmegaConf's included."""

import re

import yaml
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import GrammarParseError, OmegaConfBaseException

from hypersindy.cli.terminal import unknown
from hypersindy.errors import InputError

_EXTRAS = {
    "hydra/launcher/joblib": "joblib",
    "hydra/launcher/submitit_local": "submitit",
    "hydra/launcher/submitit_slurm": "submitit",
    "hydra/sweeper/optuna": "optuna",
}


# What a user can mend, and so is shown without a traceback.
MENDABLE = (InputError, OSError, HydraException, OmegaConfBaseException, yaml.YAMLError)


def explain(error: Exception) -> str:
    if not isinstance(error, MENDABLE):
        return f"{type(error).__name__}: {error}"
    if not isinstance(error, HydraException | OmegaConfBaseException):
        return str(error)
    text = str(error) or str(error.__cause__)
    if isinstance(error, MissingConfigException) and (path := error.missing_cfg_file):
        if extra := _EXTRAS.get(path):
            return (
                f"{path} needs the extra {extra!r}. "
                f"In the project's folder, run: pip install '.[{extra}]'"
            )
        group, _, name = path.rpartition("/")
        # Hydra gives the group's options only within its message.
        if group and (options := re.findall(r"^\t([^=\n]+)$", text, re.MULTILINE)):
            return unknown(group, name, options)
    if isinstance(error, OverrideParseException):
        return f"Cannot read {error.override!r}. Write settings as key=value; see --help."
    if listed := re.match(r"Ambiguous value for argument '\+*([^=]+)=(.*)'", text):
        return (
            f"{listed[1]} was given several values. For a run with each, add -m. "
            f"For one list, write '{listed[1]}=[{listed[2]}]' with the quotes."
        )
    if (key := re.match(r"Could not override '(.+?)'\.", text)) and error.__cause__:
        # The node in which OmegaConf looked for the key knows the keys that exist.
        node = getattr(error.__cause__, "parent_node", None)
        wrong = str(getattr(error.__cause__, "full_key", "") or key[1])
        if node is not None:
            known = [str(name) for name in node if name not in ("hydra", "name", "_partial_")]
            homes = [name for name in known if _holds(node, name, wrong)]
            if homes:
                return f"Unknown key {wrong!r}. Did you mean {homes[0]}.{wrong}?"
            groups = [] if "." in wrong else ["preset", "sweep", "experiment", "debug"]
            takes_more = wrong.startswith(("trainer.", "model.", "callbacks.", "data."))
            more = f" To add a key, write +{key[1]}=..." * takes_more
            return unknown("key", wrong, known + groups) + more
    for raised in (error, error.__cause__):
        if isinstance(raised, GrammarParseError) and "hydra.runtime" in str(raised.full_key):
            return (
                "Hydra cannot run in, or write to, a folder whose name has an unclosed `${`. "
                "Choose another folder."
            )
    if error.__cause__ and str(error.__cause__) not in text:
        text += f": {error.__cause__}"
    text = re.sub(r"\s*full_key: (.*)", r" (in \1)", text.partition("\nConfig search path:")[0])
    return re.sub(r"\s*(object|reference)_type=.*", "", text).strip()


def _holds(node: DictConfig, section: str, key: str) -> bool:
    inner = OmegaConf.select(node, section, throw_on_resolution_failure=False)
    return isinstance(inner, DictConfig) and key in list(inner)
