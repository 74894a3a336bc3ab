"""The problems of real solvers. A cost is a count of work, or the quality after one, so no machine changes it."""
