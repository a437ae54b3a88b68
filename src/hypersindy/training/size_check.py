"""Refusing a fit that cannot fit in memory, before anything is allocated."""

from hypersindy.arrays import available_memory
from hypersindy.errors import InputError
from hypersindy.settings import PaperSettings

_COPIES_IN_A_STEP = 10  # of (batch, coefficients): the gates, the products and their gradients
_COPIES_OF_A_WEIGHT = 10  # its gradient, AMSGrad's three averages, and those in a checkpoint


def check_memory(rows: int, variables: int, terms: int, recipe: PaperSettings) -> None:
    coefficients, width = variables * terms, recipe.hidden_dim
    hidden = width * (recipe.hidden_layers + recipe.encoder_layers)
    needed = 4 * (
        rows * terms
        + _COPIES_IN_A_STEP * (coefficients + hidden) * recipe.batch_size
        + _COPIES_OF_A_WEIGHT * (coefficients + hidden) * width
    )
    if needed > 0.8 * (memory := available_memory()):
        raise InputError(
            f"The paper recipe would need about {needed / 1e9:,.1f} GB of memory for {terms:,} "
            f"terms, {variables} variables and {rows:,} rows, and there are "
            f"{memory / 1e9:,.1f} GB. Lower library.degree or recipe.hidden_dim, or fit "
            "fewer rows or variables."
        )
