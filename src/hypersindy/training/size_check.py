"""Refusing a fit that cannot fit in memory, before anything is allocated."""

import os
from pathlib import Path

from hypersindy.errors import InputError
from hypersindy.settings import PaperSettings

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")
_COPIES_IN_A_STEP = 10  # of (batch, coefficients): the gates, the products and their gradients
_COPIES_OF_A_WEIGHT = 10  # its gradient, AMSGrad's three averages, and those in a checkpoint


def machine_memory() -> float:
    """Bytes, or infinity where the system does not say."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        return float("inf")
    try:
        return min(total, int(_CONTAINER_LIMIT.read_text()))
    except (OSError, ValueError):
        return total


def check_memory(rows: int, variables: int, terms: int, recipe: PaperSettings) -> None:
    coefficients, width = variables * terms, recipe.hidden_dim
    hidden = width * (recipe.hidden_layers + recipe.encoder_layers)
    needed = 4 * (
        rows * terms
        + _COPIES_IN_A_STEP * (coefficients + hidden) * recipe.batch_size
        + _COPIES_OF_A_WEIGHT * (coefficients + hidden) * width
    )
    if needed > 0.8 * machine_memory():
        raise InputError(
            f"The paper recipe would need about {needed / 1e9:,.1f} GB of memory for {terms:,} "
            f"terms, {variables} variables and {rows:,} rows, and this machine has "
            f"{machine_memory() / 1e9:,.1f} GB. Lower library.degree or recipe.hidden_dim, or fit "
            "fewer rows or variables."
        )
