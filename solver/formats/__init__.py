"""Instance files: recognised by content when read, and by suffix when written."""
