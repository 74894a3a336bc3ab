"""Getting blocks of runs solved, in this process or on Ray."""
