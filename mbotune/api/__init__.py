"""What Python users call. Here the solver, the tuner and the pages meet."""
