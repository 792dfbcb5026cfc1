"""From wealth to numbers: returns, the cost curve and how far to believe them."""
