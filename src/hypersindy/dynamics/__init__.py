"""A model in motion: simulation and forecasts."""
