"""Names that look like a slip for another name, and would be fitted as constants in silence."""

import difflib
import re
from collections.abc import Collection, Iterable, Iterator, Sequence

from hypersindy.language.equations import Equations
from hypersindy.language.formula import Formula, Mistake
from hypersindy.language.parser import Line

# Up to this length a name's case often tells a rate from a compartment, as in b and B.
_SHORT_NAME = 2
# Shorter names differ by one letter on purpose.
_TYPO_LENGTH = 4


def nearest(name: str, among: Sequence[str]) -> str:
    """A question to append to a refusal of `name`, if one of `among` may have been meant."""
    alike = [other for other in among if _resembles(name, other)]
    alike += difflib.get_close_matches(name, among, n=1)
    return f" Did you mean {Formula.name(alike[0]).text}?" if alike else ""


def ask_about_slips(read: Equations, lines: Sequence[Line], confirmed: Collection[str]) -> None:
    """Refuse a constant or an unmeasured variable that is probably another name, misspelled."""
    pieces = [piece for line in lines for side in line.sides for piece in side.walk()]
    first = {piece.label: piece.at for piece in reversed(pieces)}
    varying = [name for name, formula in read.named.items() if formula.names]
    for name in (*read.variables, *varying):
        alike = [column for column in read.ignored if _resembles(name, column)]
        if alike and name not in (*read.measured, *confirmed, *read.derived):
            raise Mistake(
                f"The data have a column {alike[0]!r}, but none named "
                f"{name!r}.{nearest(name, alike)} If this is not measured, give it another name.",
                first[name],
            )
    for name in read.unused:
        variable = name.removesuffix("0").removesuffix("_")
        if variable != name and variable in read.variables and variable not in read.starts:
            start = f"{Formula.name(variable).text}(0)"
            raise Mistake(f"No line uses {name}. For a start write {start} = ...", first[name])
    used = {name for formula in read.formulas for name in formula.names}
    leading, following = _places(read.formulas, set(read.constants))
    on_right = {piece.label for line in lines for piece in line.sides[1].walk()}
    idle = [name for name in read.named if name not in on_right and len(name) > _SHORT_NAME]
    idle += read.unused
    variables, symbols = set(read.variables), (*read.variables, *read.inputs)
    factors = {*symbols, *read.ignored}
    added = {equation.variable: _bare_summands(equation.drift) for equation in read.equations}
    for name in (name for name in read.constants if name not in confirmed):
        alike = [other for other in (*read.ignored, *idle) if _resembles(name, other)]
        for other in (other for other in symbols if _resembles(name, other)):
            is_placed = name in leading or (other in used and name not in following)
            alike += [] if len(name) <= _SHORT_NAME and is_placed else [other]
        guesses = [Formula.name(other).text for other in alike]
        for k in range(1, len(name)) if name not in leading else ():
            a, b = name[:k], name[k:]
            # As in SI, or in dx/dt = -kx where nothing else holds x.
            is_glued = a in factors or (k == 1 and name in added.get(b, ()) and b not in used)
            guesses += [f"{a}*{b}"] * (is_glued and b in factors and bool({a, b} & variables))
        if name == "e" and any(p.kind == "^" and p.parts[0].text == "e" for p in pieces):
            guesses.append("exp(...)")
        if name[-1:] in ("²", "³"):
            guesses.insert(0, f"{name[:-1]}^{2 if name[-1] == '²' else 3}")
        if name == "noise" and any(name in names for names in added.values()):
            guesses.append("to leave it out, so that the noise is found")
        # Backticks are for the names of columns.
        if guesses or read.text[first[name]] == "`":
            spelled = Formula.name(name).text
            question = f" Did you mean {guesses[0]}?" if guesses else nearest(name, read.ignored)
            raise Mistake(
                f"{spelled} is neither a column nor a variable.{question} If it is a constant to "
                f"fit, give it a range, such as {spelled} > 0, or a starting value.",
                first[name],
            )


def _bare_summands(drift: Formula) -> set[str]:
    return {part.text.lstrip("-") for part in (drift.parts if drift.kind == "+" else [drift])}


def _resembles(name: str, other: str) -> bool:
    """Whether they differ only by case, by a unit in brackets, or by one typo."""
    a, b = name.casefold(), other.casefold()
    if a in (b, re.sub(r"\s*[(\[].*", "", b)):
        return name != other
    # k1 and k2, or prey0 and prey, are numbered on purpose.
    if max(len(a), len(b)) < _TYPO_LENGTH or re.sub(r"\d", "", a) == re.sub(r"\d", "", b):
        return False
    k = next((k for k, pair in enumerate(zip(a, b, strict=False)) if len(set(pair)) > 1), None)
    if k is None:
        return abs(len(a) - len(b)) == 1
    swapped = a[k : k + 2] == b[k : k + 2][::-1] and a[k + 2 :] == b[k + 2 :]
    # So is another first letter, as in rate and date, or kmRNA and mRNA.
    return swapped or (k > 0 and (a[k + 1 :] in (b[k + 1 :], b[k:]) or a[k:] == b[k + 1 :]))


def _places(formulas: Iterable[Formula], constants: Collection[str]) -> tuple[set[str], set[str]]:
    """The constants that lead a product with the state, and those that follow another constant.

    The first stand where a coefficient does, and the second where a variable does: b*S*i.
    """
    leading, following = set(), set()
    for formula in formulas:
        inner: set[int] = set()
        for product in formula.walk():
            if product.kind not in ("*", "/") or id(product) in inner:
                continue
            names = [name for name in _numerator(product, inner) if name in constants]
            following.update(names[1:])
            if not all(name in constants for name in product.names):
                leading.update(names[:1])
    return leading, following


def _numerator(product: Formula, inner: set[int]) -> Iterator[str]:
    inner.add(id(product))
    if product.kind == "name":
        yield product.label
    elif product.kind in ("*", "/", "^", "-"):
        for part in product.parts[: 2 if product.kind == "*" else 1]:
            yield from _numerator(part, inner)
