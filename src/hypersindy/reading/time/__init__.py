"""A column or a comment to one time axis."""
