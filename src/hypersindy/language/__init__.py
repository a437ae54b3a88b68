"""Expressions and equations, from text and to text."""
