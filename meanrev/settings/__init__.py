"""What can be set: each setting's declaration, and the flags derived from it."""
