"""Regression among more terms than can be listed: each equation grows its own."""
