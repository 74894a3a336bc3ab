"""What the runs so far say about each trial, and about configurations that were never tried."""
