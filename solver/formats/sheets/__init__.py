"""The cells, rows and words of planners' spreadsheets."""
