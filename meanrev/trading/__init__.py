"""From baskets to positions and wealth, at many cost levels at once."""
