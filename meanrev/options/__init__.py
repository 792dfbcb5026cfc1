"""Listed options: from a chain to volatility, and the straddle that stands for each asset."""
