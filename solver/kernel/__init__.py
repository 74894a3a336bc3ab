"""The compiled part of the solver. Nothing here allocates or checks bounds."""
