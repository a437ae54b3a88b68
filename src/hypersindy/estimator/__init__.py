"""`HyperSINDy`, in one part per job. Whatever is slow to import is imported where it is used."""

from hypersindy.estimator.fitting import HyperSINDy

__all__ = ["HyperSINDy"]
