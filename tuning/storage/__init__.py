"""Studies in an Optuna journal or database."""
