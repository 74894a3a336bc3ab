"""Repeating a stored study: its study file, and the archive with all that it needs."""
