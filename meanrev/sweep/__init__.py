"""A grid of backtests, and the choice among them."""
