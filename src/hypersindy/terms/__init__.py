"""Expressions, the library of terms, and the search among them."""
