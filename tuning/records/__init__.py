"""What a study's log holds: its runs and its events, and the history that they add up to."""
