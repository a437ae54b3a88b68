"""report.html: one page that needs no other file, no script and no network."""

import base64
import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from hypersindy.atomic import write_atomically
from hypersindy.checks.skill import describe as describe_skill
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.output.equations import ito_sides, rate_sides
from hypersindy.output.noise_parts import source_letter
from hypersindy.output.printing import details, printable
from hypersindy.report.figure_grid import NothingToShow
from hypersindy.report.figures import PICTURES, failure, make_picture
from hypersindy.report.reported_fit import ReportedFit
from hypersindy.report.typesetting import typeset
from hypersindy.systems.metrics import score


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
    sections = [_section(name, fit, Path(folder) / "figures", report) for name in PICTURES]
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        page = _render(fit, sections).encode(errors="backslashreplace")
        write_atomically(Path(folder) / "report.html", page)
    except Exception as error:
        report.failures.append(f"report.html was not written ({type(error).__name__}: {error}).")
    return report


def _section(name: str, fit: ReportedFit, folder: Path, report: Report) -> dict[str, Any]:
    section: dict[str, Any] = {"name": name, "heading": PICTURES[name][0]}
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
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(template).render(
        model=model,
        data=data,
        equations=rates,
        ito=ito,
        skill=describe_skill(model.skill),
        source=source_letter(model.ode) if model.ode.std.any() else None,
        details=details(model, truth),
        scores=score(model.ode, truth) if truth else None,
        warnings=list(dict.fromkeys([*data.warnings, *model.warnings])),
        notes=list(dict.fromkeys(notes)),
        sections=sections,
    )
