"""Printing, saving and exporting a model."""
