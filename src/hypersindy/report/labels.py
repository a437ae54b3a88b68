"""Users' names as a plot can show them."""

from matplotlib import font_manager

from hypersindy.model.library import Library, Term
from hypersindy.output.printing import printable
from hypersindy.report.typesetting import is_letter

FONT = "DejaVu Sans"
_LONGEST = 26


class Labels:
    """Short names, and the fonts that they need.

    Attributes:
        stand_ins: What the plots call a name that no installed font can draw.
    """

    def __init__(self, library: Library) -> None:
        self.library = library
        self.fonts, undrawable = _fonts_for(set(printable("".join(library.symbols))))
        self.stand_ins = {
            name: f"#{i + 1}" for i, name in enumerate(library.symbols) if undrawable & set(name)
        }
        self.names = [shortened(self.stand_ins.get(name, name)) for name in library.symbols]

    def rate(self, i: int) -> str:
        name = self.names[i]
        return f"d{name}/dt" if is_letter(name) else f"d({name})/dt"

    def term(self, j: int) -> str:
        term = self.library.terms[j]
        if term.expression is None:
            return shortened(Term.monomial(term.factors, self.names).name)
        text = term.name
        for name in sorted(self.stand_ins, key=len, reverse=True):
            text = text.replace(name, self.stand_ins[name])
        return shortened(text)


def shortened(name: str) -> str:
    """Long names lose their middle, since they often differ only at the end."""
    text = printable(name)
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 8]}…{text[-7:]}"


def _fonts_for(characters: set[str]) -> tuple[list[str], set[str]]:
    """Installed font families that cover `characters`, and the characters that none has."""
    families = [FONT]
    missing = {c for c in characters if not c.isascii()}
    if not missing:
        return families, missing
    installed = font_manager.fontManager.ttflist
    regular = {font.name for font in installed if font.style == "normal" and font.weight == 400}
    # Matplotlib's own "Last Resort" has a placeholder for every character, and its TeX fonts
    # (cmr10 and the like) have other glyphs than their codes say.
    for family in [FONT, *sorted(f for f in regular if not f.startswith(("Last Resort", "cm")))]:
        try:
            path = font_manager.findfont(font_manager.FontProperties(family=[family]))
            font = font_manager.get_font(path)
        except (OSError, RuntimeError, ValueError):
            continue
        covered = {c for c in missing if font.get_char_index(ord(c))}
        if covered and family != FONT:
            families.append(family)
        missing -= covered
        if not missing:
            break
    return families, missing
