"""A stored study for readers: the report, the dashboard, figures and tables."""
