"""The flow shop and its solvers. Imports neither Ray nor Optuna."""
