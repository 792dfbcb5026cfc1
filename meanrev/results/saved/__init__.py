"""Saved results: how their tables are written down, and reading them back."""
