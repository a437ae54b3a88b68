"""Trajectories, derivatives and glitches: clean arrays only."""
