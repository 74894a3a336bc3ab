"""The module that a study of a formula names as its solver's. The formula runs in its place."""
