"""From the prices of one pool to the weights of one basket."""
