"""Forecast paths from rows of the data."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.objectives.kalman.form import Key
from hypersindy.objectives.kalman.kernels.sampler import sample_rows
from hypersindy.objectives.kalman.program import write
from hypersindy.objectives.kalman.tape import LANES
from hypersindy.objectives.kalman.tracking import Track

_BLOCK = 2**21  # random numbers held at a time
_BLOWN_UP = 1e3  # spreads from the centre


def sample_paths(track: Track, origins: Array, horizon: int, count: int, seed: int) -> Array:
    """What the sensor would read after the `origins`: (origins, count, horizon, channels)."""
    likelihood, rng = track.likelihood, np.random.default_rng(seed)
    form, dt = likelihood.form, likelihood.samples.data.dt
    known = form.fixed | track.values
    program = write(form, tuple(known), dt, sampling=True)
    registers, at = program.work(known), program.layout
    drive, batches = likelihood.drive(track.values), -(-count // LANES)
    rows = np.repeat(np.asarray(origins, dtype=np.intp), batches)
    starts = _draws(track.trace.means[rows], track.trace.covariances[rows], rng)
    substeps = 1 if form.stepped else _substeps(track, horizon)
    out = np.full((len(rows), horizon, form.measured, LANES), np.nan)
    block = max(1, _BLOCK // (horizon * substeps * max(at.sources, 1) * LANES))
    for first in range(0, len(rows), block):
        part = slice(first, first + block)
        normals = rng.standard_normal((len(rows[part]), horizon, substeps, at.sources, LANES))
        sample_rows(
            program.code, at, registers, drive, rows[part], starts[part], normals, out[part]
        )
    paths = np.moveaxis(out, 3, 1).reshape(len(origins), -1, horizon, form.measured)[:, :count]
    own = slice(form.measured)
    paths[~(np.abs(paths - form.centre[own]) < _BLOWN_UP * form.spread[own])] = np.nan
    constant, relative = (
        np.array([known.get(Key(kind, i), 0.0) for i in range(form.measured)])
        for kind in ("sensor", "relative")
    )
    if constant.any() or relative.any():
        paths += np.sqrt(constant + relative * paths**2) * rng.standard_normal(paths.shape)
    return paths


def _draws(means: Array, covariances: Array, rng: np.random.Generator) -> Array:
    """(rows, states, lanes)"""
    covariances = np.nan_to_num(covariances)
    unit = np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 1e-300))[..., None]
    sizes, axes = np.linalg.eigh(covariances / unit / np.swapaxes(unit, 1, 2))
    roots = unit * axes * np.sqrt(np.maximum(sizes, 0))[:, None]
    return means[..., None] + roots @ rng.standard_normal((*means.shape, LANES))


def _substeps(track: Track, horizon: int) -> int:
    """Enough for the drift's pace, and for noise to reach a position within a short horizon."""
    likelihood = track.likelihood
    pace = likelihood.substeps(track.values) / len(likelihood.samples)
    return int(np.clip(np.ceil(1.5 * pace - 0.6), 4 if horizon <= 32 else 1, 64))
