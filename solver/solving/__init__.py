"""Solving one instance in this process, as `mbotune solve` does."""
