"""A broker's statement: its sections, securities and quantities."""
