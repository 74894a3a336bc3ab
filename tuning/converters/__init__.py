"""Converting irace's and SMAC's files into studies. They are read as data; no R is run."""
