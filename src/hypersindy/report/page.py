"""report.html: one page that needs no other file, no script and no network."""

import base64
import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

from hypersindy.atomic import write_atomically
from hypersindy.checks.skill import describe as describe_skill
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.output.equations import Sides, ito_sides, rate_sides
from hypersindy.output.printing import details
from hypersindy.output.spelling import is_letter, printable, source_letter
from hypersindy.output.summary import is_many
from hypersindy.output.text import written_sides
from hypersindy.report.figure_grid import NothingToShow
from hypersindy.report.pictures import failure, make_picture, pictures_of
from hypersindy.report.reported_fit import ReportedFit
from hypersindy.systems.metrics import score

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


@dataclass(frozen=True)
class Report:
    """The pictures' files by name, and a sentence for each thing that went wrong."""

    figures: dict[str, Path]
    failures: list[str]


def write_report(
    folder: Path,
    model: FittedModel,
    data: Trajectories,
    *,
    history: Mapping[str, Sequence[float]] | None = None,
    truth: Model | None = None,
    test_data: Trajectories | None = None,
    seed: int = 0,
) -> Report:
    """Write `report.html` and `figures/` into `folder`. What fails is listed, never raised."""
    fit = ReportedFit(model, data, history, truth, test_data, seed)
    report = Report({}, [])
    sections = [_section(name, fit, Path(folder) / "figures", report) for name in pictures_of(fit)]
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        page = _render(fit, sections).encode(errors="backslashreplace")
        write_atomically(Path(folder) / "report.html", page)
    except Exception as error:
        report.failures.append(f"report.html was not written ({type(error).__name__}: {error}).")
    return report


def _section(name: str, fit: ReportedFit, folder: Path, report: Report) -> dict[str, Any]:
    section: dict[str, Any] = {"name": name, "heading": pictures_of(fit)[name][0]}
    path = folder / f"{name}.png"
    with contextlib.suppress(OSError):
        path.unlink()  # an earlier run's picture must not pass for this one's
    try:
        picture = make_picture(name, fit)
        png = picture.figure.png()
    except NothingToShow as reason:
        return section | {"absent": str(reason)}
    except Exception as error:
        report.failures.append(failure(name, error))
        return section | {"absent": report.failures[-1]}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_atomically(path, png)
        report.figures[name] = path
    except OSError as error:
        report.failures.append(f"figures/{path.name} was not written ({error}).")
    return section | {
        "png": base64.b64encode(png).decode(),
        "size": picture.figure.canvas.get_width_height(),
        "reading": picture.reading,
        "method": " ".join(filter(None, picture.method)),
    }


def _render(fit: ReportedFit, sections: list[dict[str, Any]]) -> str:
    model, data, truth = fit.model, fit.data, fit.truth
    notes = [*data.notes, *model.notes]
    notes += [
        f"No installed font can draw the name {name}, so the pictures call it {stand_in}."
        for name, stand_in in fit.labels.stand_ins.items()
    ]
    if model.ode.angles:
        notes.append("The pictures follow each angle on through its turns, but for its statistics.")
    # Where it failed, a picture has reported it already.
    with contextlib.suppress(Exception):
        if len(fit.view) < len(data):
            notes.append(
                f"The pictures use {len(fit.view):,} of the rows, in steps of "
                f"{fit.view.dt:.4g}. The residuals are taken at the data's own step."
            )
    names = list(map(printable, model.ode.variables))
    rates, ito = (
        list(map(typeset, form(model.ode, delays=model.delays), names))
        for form in (rate_sides, ito_sides)
    )
    relations = ["="] * len(rates)
    if model.ode.written:
        sides = written_sides(model)
        rates, ito = [(_written(left), _written(right)) for left, (right,), _ in sides], []
        relations = [relation for *_, relation in sides]
    if is_many(model):
        rates, ito = [], []
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(template).render(
        model=model,
        data=data,
        equations=rates,
        relations=relations,
        ito=ito,
        skill=describe_skill(model.skill),
        source=source_letter(model.ode) if model.ode.std.any() and not model.ode.written else None,
        details=details(model, truth),
        scores=score(model.ode, truth) if truth else None,
        warnings=list(dict.fromkeys([*data.warnings, *model.warnings])),
        notes=list(dict.fromkeys(notes)),
        sections=sections,
    )


def typeset(sides: Sides, name: str) -> tuple[Markup, Markup]:
    """The two sides of the printed equation for the variable `name`. Every piece is escaped."""
    left = Markup("d{}" if is_letter(name) else "d({})").format(_name(name))
    if sides[0].endswith("/dt"):
        left += Markup("/d<var>t</var>")
    return left, Markup(" ").join(map(_product, _products(" ".join(sides[1]))))


def _written(text: str) -> Markup:
    return Markup(" ").join(map(_product, _products(text)))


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
    if match[0] == "*":
        return Markup("·")
    if match[0] in ("sqrt(", "root("):
        return Markup("√(")
    if match["power"]:
        return Markup("<sup>{}</sup>").format(match["power"])
    if match["word"] and not match["call"]:
        return _name(match["word"])
    if match["number"] and "e" in match["number"]:
        return Markup("{}×10<sup>{}</sup>").format(*match["number"].replace("-", "−").split("e"))
    return escape(match[0].replace("-", "−"))
