"""The statistical limit: weighted least squares that is told the true terms and variances."""

import numpy as np

from benchmarks.cases import Case
from hypersindy.data.derivatives import differentiate
from hypersindy.model.model import Model


def oracle(case: Case) -> Model:
    """For data made by one Euler step per sample. The noise is the truth's own."""
    truth, pairs = case.truth, differentiate(case.data, "forward")
    terms = truth.library(pairs.points)
    variances = (truth.amplitudes(pairs.points) ** 2).sum(axis=-1)
    mean = np.zeros_like(truth.mean)
    for i, variance in enumerate(variances.T):
        used = truth.mean[i] != 0
        root = 1 / np.sqrt(variance + (1e-9 * variance.mean() or 1.0))
        mean[i, used] = np.linalg.lstsq(
            terms[:, used] * root[:, None], pairs.derivatives[:, i] * root
        )[0]
    return truth.with_dense(mean)
