"""Users' own solvers, a command or a Python function, behind the solver interface."""
