"""Each study's log, which holds it, and the Optuna study that shows it."""
