"""The model and its parts, and the library of candidate terms."""
