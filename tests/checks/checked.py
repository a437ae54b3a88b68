"""Fits by the moments alone, and what the checks say of them."""

import numpy as np
from scipy.signal import lfilter

from hypersindy.checks.diagnostics import diagnose
from hypersindy.checks.evidence import Evidence
from hypersindy.checks.memory import check_hidden
from hypersindy.data.trajectories import Trajectories
from hypersindy.model.spec import LibrarySpec
from hypersindy.search.regression.fit import fit_moments
from hypersindy.search.result import Estimate


def fitted(data, scheme="auto", **library):
    """The parts of an `Estimate`."""
    fit = fit_moments(data, LibrarySpec(**library).build(data.variables, data.inputs), scheme)
    return fit.model, fit.residuals, data


def messages(model, residuals, data):
    return [finding.message for finding in diagnose(Evidence.of(Estimate(model, residuals, data)))]


def needs_hidden(model, residuals, data):
    return check_hidden(Evidence.of(Estimate(model, residuals, data))) is not None


def warnings(data, scheme="auto", **library):
    return " ".join(messages(*fitted(data, scheme, **library)))


def shocks(count=10_000, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def series(values, dt=0.01):
    return Trajectories.regular([values[:, None]], dt, "x")


def relaxing(kicks, *poles):
    """Each pole is the share that one stage keeps from step to step."""
    return lfilter([1], np.poly(poles or [0.95]), kicks, axis=0)
