"""Text to formulas and lines. It is read as mathematics, and never run as code."""

import math
import re
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

from hypersindy.language.formula import (
    BINARY_FUNCTIONS,
    FUNCTION_NAMES,
    MAX_DEPTH,
    NAME,
    TOO_DEEP,
    WORDS,
    Formula,
    Mistake,
)
from hypersindy.language.laws import LAWS

_DIGITS = "[0-9](?:_?[0-9])*"
_TOKEN = re.compile(
    rf"""(?P<space>[^\S\r\n]+|\ufeff) | (?P<comment>\#[^\r\n]*) | (?P<end>[;\r\n])
    | (?P<number>(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?{_DIGITS})?)
    | (?P<name>{NAME}) | (?P<quoted>`(?:[^`]|``)*`)
    | (?P<sign>\.\.\.|\*\*|\+=|<=|>=|[-+*/^(),=~<>'−×≤≥…′]) | (?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)
# With what a paper or a word processor makes of a sign.
_SIGNS = {"**": "^", "−": "-", "×": "*", "≤": "<=", "≥": ">=", "…": "...", "′": "'"}
_OWN_CALLS = (*FUNCTION_NAMES, "...", "jumps", "change")
# Lines that are only a call, and say how the data are sampled.
LIMITS = ("clipped_below", "clipped_above")
DECLARATIONS = ("held", "bandlimited", "exposure", *LIMITS, "outliers", "wraps")
COMPARISONS = ("<", "<=", ">", ">=")
_RELATIONS = ("=", "+=", "~", *COMPARISONS)
_STEP = "(1 + sign(t - 3))/2"
_OTHER_NAMES = {"ln": "log(x)", "log10": "log(x)/log(10)", "pow": "x^y", "arctan": "atan(x)"}
_OTHER_NAMES |= {"heaviside": _STEP}
_MISNAMED = (*_OTHER_NAMES, *FUNCTION_NAMES)
_FIRST_ORDER = "Write a second derivative as two equations, as in dx/dt = v; dv/dt = -k*x."
_FORMS = "A line reads like dx/dt = -k*x, K = 0.5, x(0) = 1, y ~ normal(x), k > 0 or A += dose."


class Token(NamedTuple):
    kind: str
    text: str
    at: int


class Line(NamedTuple):
    """`sides` with `relations` between them.

    The left of `dx/dt =` is x and its relation "'", and that of `dx =` is "d". A line that is only
    u(t) has the relation "input", and one of the `DECLARATIONS` its own name.
    """

    sides: tuple[Formula, ...]
    relations: tuple[str, ...]
    text: str


def parse_formula(text: str) -> Formula:
    if comment := next((t for t in _TOKEN.finditer(text) if t.lastgroup == "comment"), None):
        raise Mistake("'#' is not mathematics.", comment.start())
    parser = _Parser([t for t in _tokens(text) if t.kind != "end" or t.text in (";", "")])
    formula = parser.sum()
    if parser.next.text or parser.next.kind != "end":
        raise parser.unexpected()
    return formula


def parse_lines(text: str) -> list[Line]:
    """A line break ends a line, unless it follows an operator or stands within brackets."""
    parser, lines = _Parser(list(_tokens(text))), []
    while parser.place < len(parser.tokens):
        if parser.next.kind != "end":
            lines.append(parser.line(text))
        parser.place += 1
    return lines


def called(name: str) -> str:
    """A name as it is spelled before a bracket, as in u(t), where it might pass for a function."""
    return f"`{name}`" if _is_taken(name) else Formula.name(name).text


def _is_taken(name: str) -> bool:
    return name in _OWN_CALLS or name in LAWS or name.lower() in _MISNAMED


def check_call(call: Formula) -> None:
    """Refuse what is not one of the functions, with its number of arguments."""
    name = call.label
    if name in FUNCTION_NAMES and call.kind == "call":
        if len(call.parts) != 1 + (name in BINARY_FUNCTIONS):
            count = "two or more arguments" if name in BINARY_FUNCTIONS else "one argument"
            raise Mistake(f"{name} takes {count}.", call.at)
    elif name in _OTHER_NAMES or name.lower() in FUNCTION_NAMES:
        mend = _OTHER_NAMES.get(name, f"{name.lower()}(x)")
        raise Mistake(f"There is no function {name}. Write {mend}.", call.at)
    elif name in DECLARATIONS:
        raise Mistake(f"Write {name}(...) as a line of its own, and not inside a formula.", call.at)
    elif name == "...":
        raise Mistake("Add ... to a drift by itself, as in dx/dt = -k*x + ...", call.at)
    else:
        raise Mistake(
            f"{name} is not a function. Write products with *, as in {name}*(1 + x). "
            f"The functions are {', '.join(FUNCTION_NAMES)}.",
            call.at,
        )


def _tokens(text: str) -> Iterator[Token]:
    opened, goes_on = 0, False
    for match in _TOKEN.finditer(text):
        kind, word = str(match.lastgroup), _SIGNS.get(match[0], match[0])
        if kind in ("space", "comment") or (kind == "end" and word != ";" and (opened or goes_on)):
            continue
        if kind == "other":
            mend = {
                "`": "Close this backtick.",
                "|": "Write abs(x).",
                "%": "A comment starts with #.",
                ".": "Write a function by its bare name, as in exp(x), and three dots in + ...",
                **dict.fromkeys(
                    "[]{}", "Use round brackets, as in x(0) = 1. A range is 0 < k < 1."
                ),
                **dict.fromkeys("·⋅", "Write products with *, as in 2*x."),
            }.get(word, f"{word!r} is not mathematics. If it is part of a name, use backticks.")
            raise Mistake(mend, match.start())
        opened = max(0, opened + (word == "(") - (word == ")"))
        if opened > MAX_DEPTH:
            raise Mistake(f"Its brackets are nested more than {MAX_DEPTH} deep.", match.start())
        goes_on = word in ("+", "-", "*", "/", "^")
        yield Token(kind, word, match.start())
    yield Token("end", "", len(text.rstrip()))


class _Parser:
    def __init__(self, tokens: list[Token]) -> None:
        self.tokens, self.place = tokens, 0

    @property
    def next(self) -> Token:
        return self.tokens[self.place]

    def take(self, *signs: str) -> Token | None:
        if (token := self.next).text not in signs:
            return None
        self.place += 1
        return token

    def line(self, text: str) -> Line:
        first = self.next
        if first.text in ("+", "*", "/"):
            raise Mistake("To continue a line, end the one above with this sign.", first.at)
        variable = self.differential()
        sides = [variable or self.sum()]
        is_rate = self.take("'") is not None
        if variable and not is_rate and self.take("/"):
            is_rate = self.take("dt") is not None
        if self.next.text == "'" or re.match(r"d(\^?2|²).*/\s*dt", text[first.at : self.next.at]):
            raise Mistake(_FIRST_ORDER, first.at)
        relations: list[str] = []
        while relation := self.take(*_RELATIONS):
            if relations and not {relation.text, relations[0]} <= set(COMPARISONS):
                raise Mistake("Start a new line, or write ; before the next equation.", relation.at)
            relations.append(relation.text)
            sides.append(self.sum())
        if self.next.kind != "end":
            raise self.unexpected()
        if not relations and not is_rate:
            (only,) = sides
            if only.kind == "call" and only.label in DECLARATIONS:
                return Line((only, only), (only.label,), only.text)
            if only.kind == "at" and only.parts[0].text != "0":
                return Line((only, only), ("input",), only.text)
        if not relations or ((is_rate or variable) and relations != ["="]):
            raise Mistake(_FORMS, first.at)
        if is_rate or variable:
            relations = ["'" if is_rate else "d"]
        written = re.sub(_TOKEN, _uncommented, text[first.at : self.next.at]).strip()
        return Line(tuple(sides), tuple(relations), written)

    def differential(self) -> Formula | None:
        """The x of a line that starts with dx/dt, d(x)/dt or d`x`, or with dx = and holds dt."""
        first = self.next
        if first.kind != "name" or not first.text.startswith("d"):
            return None
        end = next(k for k in range(self.place, len(self.tokens)) if self.tokens[k].kind == "end")
        rest = self.tokens[self.place + 1 : end]
        if first.text != "d":
            name, count = first.text[1:], 0
        elif rest and rest[0].kind in ("quoted", "name"):
            name, count = _unquoted(rest[0]), 1
        elif [t.text for t in rest[:3:2]] == ["(", ")"] and rest[1].kind in ("name", "quoted"):
            name, count = _unquoted(rest[1]), 3
        else:
            return None
        count += 3 * ([token.text for token in rest[count : count + 4]] == ["(", "t", ")", "/"])
        after = [token.text for token in rest[count:]]
        if (
            after[:1] == ["/"]
            and after[2:3] == ["="]
            and re.fullmatch(r"d(?!t[2²]?$)\w+", after[1])
        ):
            raise Mistake("Time is t, whatever its column is called: dx/dt.", rest[count + 1].at)
        has_step = any(re.fullmatch(r"dt|dW\d*|dW_\w+|jumps", word) for word in after)
        if after[:2] != ["/", "dt"] and not (after[:1] == ["="] and (has_step or count)):
            return None
        self.place += 1 + count
        return Formula.name(name, first.at + 1)

    def sum(self, depth: int = 0) -> Formula:
        """Products are read here too, so that a bracket costs only two of Python's frames."""
        parts: list[Formula] = []
        while (sign := self.take("+", "-")) or not parts:
            product = self.factor(depth)
            while by := self.take("*", "/"):
                product = Formula(by.text, (product, self.factor(depth)), at=product.at)
            is_negative = sign is not None and sign.text == "-"
            parts.append(Formula("-", (product,), at=product.at) if is_negative else product)
        return Formula.sum(parts)

    def factor(self, depth: int) -> Formula:
        token = self.next
        if depth > MAX_DEPTH:
            raise Mistake(TOO_DEEP, token.at)
        if self.take("+", "-"):
            inner = self.factor(depth + 1)
            return Formula("-", (inner,), at=token.at) if token.text == "-" else inner
        if token.text == "=":
            raise Mistake("Write one = only.", token.at)
        if token.kind in ("end", "sign") and token.text not in ("(", "..."):
            raise Mistake("A number or a name is missing here.", token.at)
        self.place += 1
        is_call = token.kind != "number" and token.text != "(" and self.take("(") is not None
        if is_call or token.text == "(":
            bracket = self.tokens[self.place - 1]
            parts = [self.sum(depth + 1)]
            while is_call and self.take(","):
                parts.append(self.sum(depth + 1))
            if not self.take(")"):
                broken = self.next.kind == "end" or not self.is_closed()
                raise Mistake("Close this bracket.", bracket.at) if broken else self.unexpected()
            base = _call(token, parts) if is_call else parts[0]
        else:
            base = _leaf(token)
        if self.take("^"):
            return Formula("^", (base, self.factor(depth + 1)), at=base.at)
        return base

    def is_closed(self) -> bool:
        rest = [token.text for token in self.tokens[self.place :]]
        return rest.count(")") > rest.count("(")

    def unexpected(self) -> Mistake:
        token = self.next
        if token.text == "if":
            mend = f"A formula holds no condition. Use min, max, or a step such as {_STEP}."
        elif token.kind in ("number", "name", "quoted") or token.text == "(":
            mend = "Write products with *, as in 2*x, and a name with spaces in backticks."
        else:
            mend = {
                ")": "This bracket was never opened.",
                ",": "Write decimals with a point, and each equation or range on its own line.",
                "...": "Write + before the dots.",
                "=": "Give arguments by their place, as in normal(x, 0.1).",
                **dict.fromkeys(COMPARISONS, f"A formula holds no comparison. A step is {_STEP}."),
                "'": "A derivative stands only on the left. Write out its right side here.",
            }.get(token.text, f"{token.text!r} cannot stand here.")
        return Mistake(mend, token.at)


def _uncommented(match: re.Match[str]) -> str:
    return "" if match.lastgroup == "comment" else match[0]


def _unquoted(token: Token) -> str:
    return token.text[1:-1].replace("``", "`") if token.kind == "quoted" else token.text


def _leaf(token: Token) -> Formula:
    if token.kind == "number":
        if not math.isfinite(float(token.text)):
            raise Mistake("This number is too large. Use other units.", token.at)
        return Formula("number", label=Formula.number(float(token.text)).label, at=token.at)
    if token.text == "...":
        return Formula("call", label="...", at=token.at)
    kind = "word" if WORDS.fullmatch(token.text) else "name"
    return Formula(kind, label=_unquoted(token), at=token.at)


def _call(token: Token, parts: list[Formula]) -> Formula:
    name = _unquoted(token)
    is_time = len(parts) == 1 and re.fullmatch(r"0|t|t [-+] .*", parts[0].text, re.DOTALL)
    if is_time and not _is_taken(token.text):
        return Formula("at", tuple(parts), name, token.at)
    if name in BINARY_FUNCTIONS and len(parts) > 2:
        return reduce(lambda *pair: Formula("call", pair, name, token.at), parts)
    return Formula("call", tuple(parts), name, token.at)
