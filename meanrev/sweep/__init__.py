"""Backtests without a Cerebro: one, or a grid of them."""
