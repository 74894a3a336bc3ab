"""Finding, upgrading, renaming and deleting stored studies, with their outputs."""
