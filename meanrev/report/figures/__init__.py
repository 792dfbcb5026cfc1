"""Figures. Each function takes Axes, or makes its own, and returns them."""
