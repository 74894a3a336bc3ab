"""Finding and reading the processing times in a planner's file."""
