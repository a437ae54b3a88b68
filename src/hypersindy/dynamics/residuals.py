"""What a fit leaves unexplained, in the one form that both fitters give and the checks read."""

from dataclasses import dataclass

from hypersindy.arrays import Array


@dataclass(frozen=True, eq=False)
class Residuals:
    """What the mean leaves unexplained: values ≈ amplitudes(points) · w / √dt + the rest.

    All are in the derivative's units. Uneven steps are rescaled to the model's `dt`.

    Attributes:
        rows: The rows of the trajectories at which the steps begin, (count,).
        points: Where each step's noise is read, (count, symbols), hidden variables included.
        values: (count, measured variables). A filter leaves NaN where nothing was measured.
        background: The variance that is not process noise (the sensor's, the scheme's, and a
            small floor), in the shape of `values`. Always positive.
        variance: The whole modelled variance, in the shape of `values`.
        filtered: Whether these are a filter's innovations, which a sound model leaves white at
            every lag. A regression's share the sensor's noise with their neighbours.
        screened: Whether each equation was fitted on a shortlist, and not on the whole library.
    """

    rows: Array
    points: Array
    values: Array
    background: Array
    variance: Array
    filtered: bool = False
    screened: bool = False
