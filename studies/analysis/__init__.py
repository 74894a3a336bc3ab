"""A stored study as numbers: the verdict, statistics, effects and the export."""
