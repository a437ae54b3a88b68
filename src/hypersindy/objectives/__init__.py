"""How likely the data are under a model."""
