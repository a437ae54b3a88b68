"""The loops that run sample by sample. Only these import Numba."""
