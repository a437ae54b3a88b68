"""The array type that the package passes around, and small helpers for it."""

import contextlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
T = TypeVar("T")

_DENSE = 2**18  # entries, up to which a dense product is about as fast, and needs no SciPy


def matrix(rows: Array, columns: Array, values: Array | float, shape: tuple[int, int]) -> Any:
    """To multiply by: dense if it is small, and else sparse. Entries in one place add up."""
    values = np.broadcast_to(values, np.shape(rows))
    if shape[0] * shape[1] > max(_DENSE, 8 * len(values)):
        from scipy.sparse import csr_array

        return csr_array((values, (rows, columns)), shape)
    dense = np.zeros(shape)
    np.add.at(dense, (rows, columns), values)
    return dense


def sparse(dense: Array) -> Any:
    """`dense`, as a `matrix`."""
    rows, columns = np.nonzero(dense)
    return matrix(rows, columns, dense[rows, columns], (len(dense), dense.shape[1]))


def checked(
    arrays: Mapping[str, Array], name: str, shape: tuple[int | None, ...], *, finite: bool = True
) -> Array:
    """The stored array `name`, of that `shape`, in which None stands for any size."""
    array = arrays[name]
    if array.ndim != len(shape) or any(
        wanted not in (None, size) for size, wanted in zip(array.shape, shape, strict=True)
    ):
        raise ValueError(f"{name} has the shape {array.shape}, not {shape}")
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} holds values that are not finite")
    return array


def available_memory() -> float:
    """The bytes that the machine, a container and a cap on this process allow, where they say."""
    caps = [np.inf]
    with contextlib.suppress(ValueError, OSError, AttributeError):
        caps.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ValueError, OSError):
        caps.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with contextlib.suppress(ImportError, OSError):
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            caps.append(cap)
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            caps[-1] -= pages * resource.getpagesize()
    return min(caps)


def thinning(count: int, most: int) -> slice:
    """Takes every so many of `count` items, and up to `most`."""
    return slice(None, None, max(-(-count // most), 1))


def thinned(values: Array, most: int) -> Array:
    return values[thinning(len(values), most)]


def linked(sets: Iterable[set[T]]) -> list[set[T]]:
    """The unions of those that overlap."""
    groups: list[set[T]] = []
    for new in sets:
        tied = [group for group in groups if group & new]
        groups = [*(group for group in groups if group not in tied), new.union(*tied)]
    return groups


def normalised(design: Array) -> tuple[Array, Array]:
    """The columns at unit length, and their lengths."""
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1.0
    return design / norms, norms


def orthonormal(columns: Array) -> Array:
    """A basis for `columns` (rows, count), without what rounding alone sets apart."""
    gram = columns.T @ columns
    sizes = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
    strengths, directions = np.linalg.eigh(gram / np.outer(sizes, sizes))
    kept = strengths > 1e-12 * strengths[-1]
    return ((directions[:, kept] / np.sqrt(strengths[kept]) / sizes[:, None]).T @ columns.T).T
