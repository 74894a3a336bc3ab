"""Converting an irace scenario into a study. Its files are read as data; no R is run."""
