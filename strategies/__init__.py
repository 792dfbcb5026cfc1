"""The strategy, its commission scheme and `backtest`."""
