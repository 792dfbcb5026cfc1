"""From an in-sample window to the baskets to hold."""
