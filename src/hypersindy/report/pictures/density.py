"""Smooth densities, cheap enough for many samples."""

import numpy as np

from hypersindy.arrays import Array
from hypersindy.data.kramers_moyal import bin_edges

_BINS = 160


def common_edges(*samples: Array, tail: float = 0.001) -> Array:
    """Bins that hold nearly all of each sample."""
    ends = np.concatenate([bin_edges(sample, 1, tail) for sample in samples])
    margin = 0.06 * np.ptp(ends)
    return np.linspace(ends.min() - margin, ends.max() + margin, _BINS + 1)


def density(sample: Array, edges: Array) -> tuple[Array, Array]:
    """The bins' centres, and a lightly smoothed histogram of `sample` over them."""
    counts = np.histogram(sample, len(edges) - 1, (edges[0], edges[-1]))[0]
    kernel = np.exp(-0.5 * (np.arange(-6, 7) / 2.0) ** 2)
    smooth = np.convolve(counts, kernel / kernel.sum(), mode="same")
    return (edges[1:] + edges[:-1]) / 2, smooth / (len(sample) * (edges[1] - edges[0]))
