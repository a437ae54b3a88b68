"""The ways to pair a recording's differences with its terms."""

from dataclasses import dataclass

from hypersindy.arrays import Array
from hypersindy.data.derivatives import STENCILS
from hypersindy.data.trajectories import Trajectories


@dataclass(frozen=True)
class Scheme:
    """How derivatives and terms are paired.

    Attributes:
        stencil: A name in `STENCILS`, or "measured" for the user's own derivatives.
        trapezoid: Average the terms over each step, and instrument them by its start.
        lagged: Instrument by the sample before, which the step's sensor noise does not touch.
        held: The inputs keep their value through each step.
        smooth: The data have no noise, so residuals are error and not chance.
    """

    stencil: str = "forward"
    trapezoid: bool = False
    lagged: bool = False
    held: bool = False
    smooth: bool = False

    @property
    def continuous(self) -> bool:
        return self.trapezoid or self.stencil != "forward"

    @property
    def name(self) -> str:
        if self.lagged:
            return "sensor"
        if self.trapezoid:
            return "trapezoid"
        return "smooth" if self.smooth and self.stencil.startswith("central") else self.stencil

    def rows(self, data: Trajectories) -> Array:
        before, after = STENCILS.get(self.stencil, (0, 0))
        return data.rows_with(before + self.lagged, after)
