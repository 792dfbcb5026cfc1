"""Paths, archives and formats to grids of cells."""
