"""Columns to trajectories: the role of each column, and the rows that belong together."""
