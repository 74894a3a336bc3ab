"""Tuning problems that differ in kind, and the tuners that compete on them. `contest.py` runs it."""
