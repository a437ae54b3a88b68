"""Prices, moves and the optimiser."""
