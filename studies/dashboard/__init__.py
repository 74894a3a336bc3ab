"""A stored study as Optuna and its dashboard show it."""
