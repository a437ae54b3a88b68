"""What the headings say of columns that belong together: Run 2: x, x_trial2, t2 x2, well A1."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hypersindy.reading.table import names
from hypersindy.reading.table.continuity import rises
from hypersindy.reading.table.table import Column

_RUN = re.compile(
    r"(?i)(?<![a-z])(?:run|trial|rep(?:licate|eat)?|traj(?:ectory)?|track|path|reali[sz]ation"
    r"|sweep|data ?set|member|versuch|messung)[ _#.-]*\d+"
)
_INDIVIDUAL = re.compile(
    r"(?i)(?:id|cell|mouse|rat|fish|animal|subject|patient|particle|sample|well|sim)[ _#.-]*\d+"
)
_WELL = re.compile(r"[A-P](?:0?[1-9]|1\d|2[0-4])")
_TIME = re.compile(r"(?<![A-Za-z])(?:(?i:time(?:stamp)?|date(?:time)?|zeit|temps)|t)(?![a-z])")
_BRACKETS = re.compile(r" ?(?:\[[^][]*\]|\([^()]*\))")
_EDGES = " _:.-#"
_AFFIXES = (
    r"(?P<tag>.+?)[ _:.]+(?P<rest>.+)",
    r"(?P<rest>.*?)[ _.#]*(?P<tag>\d+)",
    r"(?P<rest>.+)[ _:.]+(?P<tag>.+)",
)


@dataclass(frozen=True)
class Group:
    """Columns by position, with their names less the `tag` that they share. A `clock` is first."""

    tag: str
    members: dict[int, str]
    clock: bool = False


def plain_name(column: Column) -> str:
    """Without the unit, and without the number that tells a repeated heading apart."""
    return names.split_unit(column.heading)[0] or column.name


def is_well(name: str) -> bool:
    return bool(_WELL.fullmatch(name))


def names_a_run(text: str) -> bool:
    return bool(_RUN.search(text))


def numbers_individuals(names: Sequence[str]) -> bool:
    """mouse1, mouse2: more often separate recordings than coupled variables."""
    return len(names) > 1 and all(map(_INDIVIDUAL.fullmatch, names))


def may_hold_runs(headings: Sequence[str]) -> bool:
    named = list(filter(None, headings))
    return (
        len(set(named)) < len(named)
        or any(map(names_a_run, named))
        or (sum(bool(_TIME.search(heading)) for heading in named) > 2)
    )


def by_clock(columns: Sequence[Column]) -> list[Group]:
    """A group for each of several time columns that have variables between them."""
    if not any(column.heading for column in columns):
        return _by_unnamed_clock(columns)
    found = {}
    for i, column in enumerate(columns):
        text = _BRACKETS.sub("", column.heading)
        if (match := _TIME.search(text)) and column.kind != "text" and rises(column.values[:200]):
            found[i] = (text[: match.start()], match[0], text[match.end() :])
    clocks = [i for i in found if found[i][1] == next(iter(found.values()))[1]]
    if len(clocks) < 2 or len({(columns[i].kind, columns[i].unit) for i in clocks}) > 1:
        return []
    if clocks[-1] == len(columns) - 1:
        spans = [range(a + 1, b) for a, b in zip([-1, *clocks], clocks, strict=False)]
    else:
        spans = [range(a + 1, b) for a, b in zip(clocks, [*clocks[1:], len(columns)], strict=True)]
    groups = []
    for i, span in zip(clocks, spans, strict=True):
        before, word, after = found[i]
        tag = f"{before} {after}".strip(_EDGES)
        members = {j: _without(columns[j], before, after) for j in span if columns[j].heading}
        tagged = all(tag.lower() in columns[j].heading.lower() for j in members)
        # Spreadsheets and pandas number a repeated heading, and leave the first as it is.
        numbered = tag.isdecimal() and (after != tag or not any(c[2] == "" for c in found.values()))
        if not members or not (tagged or numbered):
            return []
        groups.append(Group(tag, {i: word, **members}, clock=True))
    # t1 and t2 may be temperatures that rise.
    even = all(rises(columns[i].values[:200], evenly=True) for i in clocks)
    return groups if word != "t" or not tag or even or are_alike(groups) else []


def by_run(columns: Sequence[Column]) -> list[Group]:
    groups: dict[str, dict[int, str]] = {}
    for i, column in enumerate(columns):
        if match := _RUN.search(column.heading):
            rest = column.heading[: match.start()].rstrip(_EDGES) + column.heading[match.end() :]
            rest = names.split_unit(re.sub(r"\(\)|\[\]", "", rest).strip(_EDGES))[0]
            groups.setdefault(match[0], {})[i] = "" if _BRACKETS.fullmatch(rest) else rest
    return _if_alike([Group(tag, members) for tag, members in groups.items()])


def by_well(columns: Sequence[Column]) -> list[Group]:
    wells = [Group(c.name, {i: ""}) for i, c in enumerate(columns) if is_well(c.name)]
    return wells if len({well.tag[0] for well in wells}) > 1 else []


def by_repetition(columns: Sequence[Column], among: Sequence[int]) -> list[Group]:
    """x, y, x, y. pandas makes x.1 and y.1 of the second pair."""
    named = [re.sub(r"(?<=\D)\.\d+$", "", plain_name(columns[i])) for i in among]
    size = len(set(named))
    if not named or not all(named) or named != named[:size] * (len(named) // size):
        return []
    spans = [among[k : k + size] for k in range(0, len(among), size)]
    return _if_alike([Group("", dict(zip(span, named, strict=False))) for span in spans])


def by_affix(columns: Sequence[Column], among: Sequence[int]) -> list[Group]:
    """left_x, left_y, right_x, right_y; or x1, y1, x2, y2. But not a_1, a_2, b_1, b_2."""
    for pattern in _AFFIXES:
        matches = [re.fullmatch(pattern, plain_name(columns[i])) for i in among]
        if not all(match and not match["rest"].isdecimal() for match in matches):
            continue
        tagged = [
            (match["tag"], i, match["rest"])
            for i, match in zip(among, matches, strict=True)
            if match
        ]
        groups = [
            Group(tag, {i: rest for _, i, rest in members})
            for tag, members in itertools.groupby(tagged, key=lambda found: found[0])
        ]
        if _if_alike(groups) and len(groups[0].members) > 1:
            return groups
    return []


def are_alike(groups: Sequence[Group]) -> bool:
    first = sorted(groups[0].members.values())
    return len(set(first)) == len(first) and all(
        sorted(group.members.values()) == first for group in groups
    )


def _by_unnamed_clock(columns: Sequence[Column]) -> list[Group]:
    """The first column is an even clock, and the same one comes again after every few others."""
    first = columns[0].values[:5]
    if len(columns) < 4 or not rises(columns[0].values[:200], evenly=True):
        return []
    clocks = [i for i, column in enumerate(columns) if np.array_equal(column.values[:5], first)]
    size = len(columns) // len(clocks)
    if size < 2 or len(clocks) < 2 or clocks != list(range(0, len(columns), size)):
        return []
    named = ["time", *(f"x{k}" for k in range(size - 1))]
    return [Group(str(k), dict(enumerate(named, i)), clock=True) for k, i in enumerate(clocks, 1)]


def _if_alike(groups: list[Group]) -> list[Group]:
    return groups if len(groups) > 1 and are_alike(groups) else []


def _without(column: Column, before: str, after: str) -> str:
    text = column.heading.removeprefix(before)
    name = names.split_unit(text.removesuffix(after) or text)[0]
    return name if text.endswith(after) else name.removesuffix(after) or name
