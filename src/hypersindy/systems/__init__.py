"""Systems with known coefficients."""

from hypersindy.systems.definitions import System, lorenz96, polynomial_system

__all__ = ["System", "lorenz96", "polynomial_system"]
