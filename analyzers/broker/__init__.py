"""What a broker says it did, read once for the strategy and the analyzers alike."""
