"""A run: its job, its folder and its records."""
