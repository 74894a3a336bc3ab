"""Running a study: the loop that joins its search to the workers and the log, and all that listens to that loop."""
