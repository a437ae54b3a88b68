"""What people type, put so that Hydra's grammar reads it as they mean it."""

import os
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf

from hypersindy.settings import CONF

_PATH_KEYS = ("system.path", "resume", "ckpt_path", "hydra.run.dir", "hydra.sweep.dir")
_TEXT_KEYS = ("known", "system.text")  # equations, or their file
_FLAGS_WITH_VALUES = ("--config-dir", "-cd", "--config-path", "-cp", "--config-name", "-cn")
_WORD = re.compile(r"(?!(null|true|false|inf|nan)$)[a-z_][a-z0-9_]*", re.IGNORECASE | re.ASCII)
# Keys that no file can list ahead: a user's system need not state its defaults.
_OPEN_KEYS = re.compile(
    r"system\.(parameters\.)?\w+|(library\.(forbid|force|parameters)|delays|bounds|clipped)(\..+)?"
)
# Here + may also replace a key, since a user can't be expected to know which the recipe has set.
_OBJECT_KEYS = re.compile(r"\+((data|model|callbacks|logger|trainer)\..+|tags|ckpt_path)")
_BY_NAME = re.compile(
    r"(\+*(?:library\.(?:forbid|force|parameters)|delays|bounds|clipped))(?:\.(.+))?"
)
_BRACKETS = str.maketrans("()", "[]")
_MAPPINGS = re.compile(r"(library\.parameters|delays|bounds|clipped)(\..+)?")


def split(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """The overrides, and the flags with their values. Hydra can't take them intermixed."""
    overrides: list[str] = []
    flags: list[str] = []
    for before, word in zip(["", *arguments], arguments, strict=False):
        plain = not word.startswith("-") and before not in _FLAGS_WITH_VALUES
        (overrides if plain and ("=" in word or word.startswith("~")) else flags).append(word)
    # Hydra has no null for a group, and would add a second choice for a +.
    overrides = [re.sub(r"^\+(?=(experiment|debug)=)", "", word) for word in overrides]
    overrides = [word for word in overrides if word not in ("experiment=null", "debug=null")]
    keys = set(map(key_of, overrides))
    if "system._target_" in keys and "system" not in keys:
        overrides.insert(0, "system=python")
    elif "system.text" in keys and "system" not in keys:
        overrides.insert(0, "system=text")
    shows = {"--help", "-h", "--cfg=job"} & set(flags) or ("--cfg", "job") in pairwise(flags)
    return overrides, flags + ["--resolve"] * bool(shows and "--resolve" not in flags)


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def value_of(override: str) -> str:
    """The value as text, without the quoting that `for_hydra` adds."""
    text = override.partition("=")[2]
    if text[:1] in ("'", '"') and _parses(text):
        text = str(OverridesParser.create().parse_override(f"key={text}").value())
    return re.sub(r"(\\*)\1\\\$\{", r"\1${", text)


def for_hydra(override: str, multirun: bool = False) -> str:
    """`override` with quotes where Hydra would refuse or misread it, and otherwise as typed."""
    key, equals, text = override.partition("=")
    if not equals:
        return override
    if key and "." not in key and (CONF / key).is_dir():
        # A group takes an option's name, even one that looks like a number or like null.
        names = _pieces(text)
        if all(re.fullmatch(r"[\w.+-]*", name) for name in names):
            return f"{key}=" + ",".join(n if _WORD.fullmatch(n) else _quoted(n) for n in names)
    if named := _BY_NAME.fullmatch(key):
        key = f"{named[1]}.{_encoded(named[2])}" if named[2] else key
        text = re.sub(r"(?<=[{,])([^{}\[\],:]+)(?=:)", lambda name: _encoded(name[1]), text)
    if key_of(key) in _PATH_KEYS:
        text = _path(text, many=multirun and key_of(key) == "system.path")
    elif key_of(key) in _TEXT_KEYS:
        is_quoted = text[:1] in ("'", '"') and _parses(text)
        text = literal(text) if is_equations(text) and not is_quoted else _path(text, multirun)
    elif _MAPPINGS.fullmatch(key_of(key)):
        text = _value(_from_python(text), multirun)
    else:
        text = _value(text, multirun)
    plus = "++" if _OPEN_KEYS.fullmatch(key) else "+" if _OBJECT_KEYS.fullmatch(key) else ""
    return f"{plus}{key}={text}"


def is_equations(text: str) -> bool:
    """Whether `text` is equations themselves, and no file's path."""
    return bool(re.search(r"[=~]", text.lstrip("~"))) and not os.path.isfile(
        os.path.expanduser(text)
    )


def decoded(value: Any) -> Any:
    """A mapping with its variables' names as they were typed."""
    if not isinstance(value, dict):
        return value

    def name(key: Any) -> str:
        return re.sub(r"__u([0-9a-f]{6})", lambda code: chr(int(code[1], 16)), str(key))

    return {name(key): entry for key, entry in value.items()}


def _encoded(name: str) -> str:
    """Hydra's keys can't be quoted, and a variable may be called θ or `flow (l/s)`."""
    name = name.strip().strip("'\"")
    return re.sub(r"[^A-Za-z0-9_]|^[0-9]", lambda letter: f"__u{ord(letter[0]):06x}", name)


def _from_python(text: str) -> str:
    """{"x": (0, None)} as the estimator takes it, or with its quotes lost to the shell."""
    if not text.startswith(("{", "(", "[")):
        return text
    return re.sub(r"\bNone\b", "null", re.sub(r"[\"']", "", text).translate(_BRACKETS))


def literal(text: str) -> str:
    """A value that Hydra and OmegaConf both pass on untouched."""
    return _quoted(re.sub(r"(\\*)\$\{", r"\1\1\\${", text))


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _parses(text: str) -> bool:
    try:
        OverridesParser.create().parse_override(f"key={text}")
    except HydraException:
        return False
    return True


def _pieces(text: str) -> list[str]:
    """`text` cut at the commas that no bracket encloses."""
    pieces, depth = [""], 0
    for letter in text:
        depth += (letter in "([{") - (letter in ")]}")
        if letter == "," and depth <= 0:
            pieces.append("")
        else:
            pieces[-1] += letter
    return [piece.strip() for piece in pieces]


def _value(text: str, many: bool = False) -> str:
    if _parses(text):
        return text
    if many and len(pieces := _pieces(text)) > 1:
        return ",".join(map(_value, pieces))
    if text.startswith("[") and text.endswith("]"):
        return f"[{','.join(map(_value, _pieces(text[1:-1])))}]"
    if text.startswith("{") and text.endswith("}"):
        pairs = (piece.partition(":") for piece in _pieces(text[1:-1]))
        return "{" + ",".join(f"{key}:{_value(value.strip())}" for key, _, value in pairs) + "}"
    return literal(text)


def _path(text: str, many: bool = False) -> str:
    if os.path.exists(os.path.expanduser(text)):
        return literal(os.path.expanduser(text))
    if text in ("", "null") or (text[0] in "'\"" and _parses(text)):
        return text
    if many and len(pieces := _pieces(text)) > 1:
        return ",".join(map(_path, pieces))
    if text.startswith("[") and text.endswith("]"):
        return f"[{','.join(map(_path, _pieces(text[1:-1])))}]"
    if many and re.match(r"(choice|sort|shuffle)\(", text):
        return text
    text = os.path.expanduser(text)
    return _quoted(text) if _interpolates(text) else literal(text)


def _interpolates(text: str) -> bool:
    """Whether each `${` begins a reference to the config, as in outputs/${seed} or ${now:%H}."""
    names = re.findall(r"\$\{(\w*)(?=.*\})|\$\{", text)
    return bool(names) and set(names) <= {
        *map(str, OmegaConf.load(CONF / "config.yaml")),
        *("system", "recipe", "data", "model", "callbacks", "trainer", "logger", "now", "oc"),
    }
