"""Systems with known coefficients."""

from hypersindy.systems.definitions import lorenz96, polynomial_system
from hypersindy.systems.system import System

__all__ = ["System", "lorenz96", "polynomial_system"]
