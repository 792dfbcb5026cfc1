"""The machine around a run: its files, Ctrl-C, and which backtrader is installed."""
