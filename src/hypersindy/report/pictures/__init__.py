"""The report's pictures, in the page's order."""

import warnings
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from hypersindy.data.trajectories import Trajectories
from hypersindy.model.fitted import FittedModel
from hypersindy.model.model import Model
from hypersindy.report.figure_grid import NothingToShow, Picture
from hypersindy.report.pictures import (
    couplings,
    forecast,
    laws,
    paths,
    residuals,
    statistics,
    training,
    trials,
    written,
)
from hypersindy.report.reported_fit import ReportedFit

# By the name of its file: each picture's heading, and what draws it.
PICTURES: dict[str, tuple[str, Callable[[ReportedFit], Picture]]] = {
    "couplings": ("Couplings", couplings.draw),
    "laws": ("Laws of the noisy coefficients", laws.draw),
    "state": ("The state behind the samples", paths.smoothed),
    "paths": ("Paths in time", paths.in_time),
    "phase_space": ("Paths in phase space", paths.in_phase_space),
    "forecast": ("Forecast of unseen data", forecast.draw),
    "free_run": ("Free run on the inputs alone", forecast.draw_free_run),
    "statistics": ("Densities, autocorrelations and spectra", statistics.long_run),
    "kramers_moyal": ("Kramers–Moyal drift and diffusion", statistics.drift_and_diffusion),
    "residuals": ("Residuals", residuals.draw),
    "training": ("Training", training.draw),
}
WRITTEN_PICTURES: dict[str, tuple[str, Callable[[ReportedFit], Picture]]] = {
    "fit": ("The fit over the data", written.columns),
    "unmeasured": ("Unmeasured variables", written.unmeasured),
    "profiles": ("Profile likelihoods", written.profiles),
}
TRIAL_PICTURES: dict[str, tuple[str, Callable[[ReportedFit], Picture]]] = {
    "fit": ("Each trial's fit", written.columns),
    "trial_laws": ("Laws of the constants that vary", trials.laws),
    "predictive_check": ("Simulated trials over the data", trials.predictive_check),
}
_LONG = 300  # rows of a trial, from which its statistics mean something


def pictures_of(fit: ReportedFit) -> dict[str, tuple[str, Callable[[ReportedFit], Picture]]]:
    first = TRIAL_PICTURES if fit.model.variation else {}
    return first | {name: each for name, each in _usual(fit).items() if name not in first}


def _usual(fit: ReportedFit) -> dict[str, tuple[str, Callable[[ReportedFit], Picture]]]:
    """A written model is compared in the long run only if noise drives it, and nothing else."""
    ode, data = fit.model.ode, fit.data
    usual = {name: each for name, each in PICTURES.items() if name != "free_run" or data.inputs}
    if not ode.written:
        return usual
    is_long = len(data) >= _LONG * len(data.track_starts)
    is_steady = ode.law.count and ode.is_direct and not (ode.starts or ode.doses or ode.timed)
    others = PICTURES.keys() - {"laws", "state", "training"} if is_steady else {"residuals"}
    others |= set() if ode.doses else {"free_run"}
    return WRITTEN_PICTURES | {n: each for n, each in usual.items() if is_long and n in others}


def make_figures(
    model: FittedModel,
    data: Trajectories,
    history: Mapping[str, Sequence[float]] | None = None,
    *,
    truth: Model | None = None,
    test_data: Trajectories | None = None,
    seed: int = 0,
) -> dict[str, Figure]:
    """The pictures that apply, by name. One that fails is left out, with a warning."""
    fit = ReportedFit(model, data, history, truth, test_data, seed)
    figures: dict[str, Figure] = {}
    for name in pictures_of(fit):
        try:
            figures[name] = make_picture(name, fit).figure
        except NothingToShow:
            continue
        except Exception as error:
            warnings.warn(failure(name, error), stacklevel=2)
    return figures


def make_picture(name: str, fit: ReportedFit) -> Picture:
    # Paths that blow up overflow on their way; the captions say so.
    with np.errstate(all="ignore"):
        return pictures_of(fit)[name][1](fit)


def failure(name: str, error: Exception) -> str:
    return f"The picture {name!r} could not be made ({type(error).__name__}: {error})."
