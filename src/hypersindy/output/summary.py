"""Many equations in a few lines: those of one shape together, with their coefficients' ranges."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hypersindy.model.fitted import FittedModel
from hypersindy.model.library import Term
from hypersindy.model.model import Model
from hypersindy.model.sources import IndependentSources
from hypersindy.output.spelling import number, printable, source_letter, symbol

_FEW = 16  # equations, which are printed one by one
_MOST_SHAPES, _NAMED = 8, 3
_MOST_PLACED = 8  # terms, up to which an equation's neighbours are told by their place
_DIGITS = 3

Shape = dict[str, list[float]]  # the coefficients of each kind of term


def is_many(model: FittedModel) -> bool:
    return len(model.ode.variables) > _FEW or model.shrinkage is not None


def summary(model: FittedModel) -> list[list[str]]:
    """Paragraphs of lines."""
    ode, roles = model.ode, _Roles(model.ode)
    count = len(ode.variables)
    placed = [roles.shape(i, ode.mean[i], by_place=True) for i in range(count)]
    keys = [(roles.name(i, i), *sorted(shape)) for i, shape in enumerate(placed)]
    alike, sizes = Counter(keys), Counter(roles.families)
    groups: dict[tuple[str, ...], dict[int, Shape]] = defaultdict(dict)
    for i, (key, shape) in enumerate(zip(keys, placed, strict=True)):
        # Places tell something on a ring or a chain, and nothing in a random graph.
        if len(shape) > _MOST_PLACED or 4 * alike[key] < sizes[roles.families[i]] + 4:
            shape = roles.shape(i, ode.mean[i], by_place=False)
        groups[roles.name(i, i), *sorted(shape)][i] = shape
    ordered = sorted(groups.values(), key=len, reverse=True)
    blocks = [[f"{count:,} equations of {_counted(len(ordered), 'shape')}. {_LEGEND}"]]
    blocks += [_group(ode, roles, group) for group in ordered[:_MOST_SHAPES]]
    if rest := [i for group in ordered[_MOST_SHAPES:] for i in group]:
        blocks.append([f"{_counted(len(rest), 'more equation')}: {_some(ode, rest)}."])
    return [*blocks, _sources(ode)]


_LEGEND = (
    "A range spans the equations of a shape. [i] is the equation's own variable, [i+1] the next "
    "column of its kind, and [j] any other. Noise is given in Ito form. equations() and "
    "results.json have every equation."
)


def spanned(values: Iterable[float]) -> str:
    low, high = (number(end(values), _DIGITS) for end in (min, max))
    return low if low == high else f"{low} to {high}"


class _Roles:
    """Names symbols as seen from one equation. x1, x2 and so on are a family."""

    def __init__(self, ode: Model) -> None:
        self.ode, stems = ode, [re.sub(r"[ _]?\d+$", "", name) for name in ode.variables]
        sizes = Counter(stems)
        self.families = [stem if sizes[stem] > 1 and stem else "x" for stem in stems]
        self.sizes, self.places = Counter[str](), []
        for family in self.families:
            self.places.append(self.sizes[family])
            self.sizes[family] += 1

    def name(self, k: int, i: int, other: str | None = None) -> str:
        """Symbol `k`, by its distance from `i` around a ring, or else as `other`."""
        if k >= len(self.families):
            name = self.ode.library.symbols[k]
            return symbol(name) if name in self.ode.inputs else name
        size = self.sizes[self.families[k]]
        gap = (self.places[k] - self.places[i] + size // 2) % size - size // 2
        return f"{symbol(self.families[k])}[{other or f'i{gap:+}' if gap else 'i'}]"

    def shape(self, i: int, row: np.ndarray, by_place: bool) -> Shape:
        shape: Shape = defaultdict(list)
        for j in np.flatnonzero(row):
            term, count = self.ode.library.terms[j], len(self.families)
            others = [k for k in term.reads if k < count and self.places[k] != self.places[i]]
            letters = {} if by_place else dict(zip(others, "jklmnopqr", strict=False))
            names = {k: self.name(k, i, letters.get(k)) for k in term.reads}
            spelled, sign = _spelled(term, i, names, self.ode.library.symbols)
            shape[spelled].append(sign * row[j])
        return shape


def _spelled(term: Term, i: int, names: dict[int, str], symbols: Sequence[str]) -> tuple[str, int]:
    """The term under these `names`, and the sign that this spelling takes."""
    if term.expression is None:
        parts = (names[k] + f"^{p}" * (p > 1) for k, p in Counter(term.factors).items())
        return " ".join(sorted(parts, key=lambda part: ("[" not in part, part))) or "1", 1
    reads = [symbols[k] for k in term.reads]
    if len(reads) == 2 and term.name[3:] == f"({reads[0]} - {reads[1]})":
        a, b = term.reads
        if (a == i) if i in (a, b) else names[a] < names[b]:
            return f"{term.name[:3]}({names[b]} - {names[a]})", -1 if term.name[0] == "s" else 1
    by_name = {symbols[k]: name for k, name in names.items()}
    pattern = "|".join(map(re.escape, sorted(by_name, key=len, reverse=True))) or "(?!)"
    text = re.sub(rf"`?(?<!\w)({pattern})(?![\w(])`?", lambda found: by_name[found[1]], term.name)
    return printable(text), 1


def _group(ode: Model, roles: _Roles, group: dict[int, Shape]) -> list[str]:
    first, rows = next(iter(group)), []
    noises = [roles.shape(i, np.sqrt(ode.dt) * ode.std[i], by_place=False) for i in group]
    label: Callable[[str], str]
    for shapes, label in (
        (list(group.values()), str),
        (noises, lambda name: f"{name} dW".removeprefix("1 ")),
    ):
        for name in dict.fromkeys(name for shape in shapes for name in shape):
            each = [shape[name] for shape in shapes if name in shape]
            counts = [len(values) for values in each]
            remark = f"{spanned(counts)} such terms each" if max(counts) > 1 else ""
            remark = f"in {len(each):,} of them" if len(each) < len(group) else remark
            rows.append((label(name), spanned([v for values in each for v in values]), remark))
    widths = [max((len(row[k]) for row in rows), default=0) for k in (0, 1)]
    head = f"d{roles.name(first, first)}/dt, {_counted(len(group), 'equation')}: "
    head += _some(ode, list(group))
    return [head, *(f"  {a:<{widths[0]}}   {b:<{widths[1]}}   {c}".rstrip() for a, b, c in rows)]


def _sources(ode: Model) -> list[str]:
    if not ode.law.count:
        return ["No process noise."]
    if not isinstance(ode.law, IndependentSources):
        return ["The hypernetwork draws the noise of all the equations together, from one law."]
    owners, sources = ode.touched
    widths = np.bincount(sources)
    shared = np.argsort(-widths, kind="stable")[: np.sum(widths > 1)]
    learned = sum(shape is not None for shape in ode.law.shapes)
    laws = f"{learned:,} with a learned law" if learned else "all Gaussian"
    own = np.sum(widths == 1)
    lines = [f"Noise sources: {own:,} in one equation each and {len(shared):,} shared, {laws}."]
    for k in shared[:_NAMED]:
        moved = owners[sources == k].tolist()
        lines.append(
            f"  {source_letter(ode)}{k + 1} moves {len(moved):,} equations: {_some(ode, moved)}"
        )
    return lines


def _some(ode: Model, variables: list[int]) -> str:
    return some_names([symbol(ode.variables[i]) for i in variables])


def some_names(names: list[str]) -> str:
    return ", ".join(names if len(names) <= _NAMED + 2 else [*names[:_NAMED], "...", names[-1]])


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
