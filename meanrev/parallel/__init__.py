"""Tasks on processes or a cluster, saved as they end."""
