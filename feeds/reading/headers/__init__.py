"""A grid or a frame to a table with named columns."""
