"""Finding and reading the setup times in a planner's file."""
