"""Cells to named columns."""
