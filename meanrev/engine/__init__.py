"""From a user's inputs to a prepared run, and from that to its record, with no Cerebro."""
