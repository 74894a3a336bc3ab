"""Moves that users write in Python: their names, their code, and its machine code."""
