"""The printer's equations, dressed as mathematics for the page."""

import re

from markupsafe import Markup, escape

from hypersindy.output.equations import Sides

_TOKENS = re.compile(
    r"`(?P<quoted>[^`]*)`"
    r"|(?P<season>2 pi t/)"
    r"|(?P<delayed>[^\W\d]\w*)\(t - "
    r"|(?P<number>\d+(?:\.\d*)?(?:e-?\d+)?)"
    r"|\^(?P<power>\d+)(?![.\d])"
    r"|(?P<word>[^\W\d]\w*)(?P<call>\()?"
    r"|(?P<other>.)",
    re.DOTALL,
)


def typeset(sides: Sides, name: str) -> tuple[Markup, Markup]:
    """The two sides of the printed equation for the variable `name`. Every piece is escaped."""
    left = Markup("d{}" if is_letter(name) else "d({})").format(_name(name))
    if sides[0].endswith("/dt"):
        left += Markup("/d<var>t</var>")
    return left, Markup(" ").join(map(_product, _products(" ".join(sides[1]))))


def _products(text: str) -> list[list[re.Match[str]]]:
    """The tokens, cut before each sign that has a space on either side."""
    products: list[list[re.Match[str]]] = [[]]
    for match in _TOKENS.finditer(text):
        if text.startswith((" + ", " - "), match.start()):
            products.append([])
        else:
            products[-1].append(match)
    return products


def _product(tokens: list[re.Match[str]]) -> Markup:
    """A line breaks between products, and within one only if it is wider than the line."""
    return Markup('<span class="product">{}</span>').format(Markup("").join(map(_token, tokens)))


def is_letter(name: str) -> bool:
    """Whether `name` is like x or x12."""
    return re.fullmatch(r"[^\W\d_][0-9]*", name) is not None


def _name(name: str) -> Markup:
    if is_letter(name) and len(name) > 1:
        return Markup("<var>{}<sub>{}</sub></var>").format(name[0], name[1:])
    return Markup("<var>{}</var>").format(name)


def _token(match: re.Match[str]) -> Markup:
    if match["quoted"] is not None:
        return Markup("({})").format(_name(match["quoted"]))
    if match["season"]:
        return Markup("2π<var>t</var>/")
    if match["delayed"]:
        return Markup("{}(<var>t</var> − ").format(_name(match["delayed"]))
    if match[0] == "sqrt(":
        return Markup("√(")
    if match["power"]:
        return Markup("<sup>{}</sup>").format(match["power"])
    if match["word"] and not match["call"]:
        return _name(match["word"])
    if match["number"] and "e" in match["number"]:
        return Markup("{}×10<sup>{}</sup>").format(*match["number"].replace("-", "−").split("e"))
    return escape(match[0].replace("-", "−"))
