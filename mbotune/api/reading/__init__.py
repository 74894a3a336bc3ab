"""A stored study as users read it."""
