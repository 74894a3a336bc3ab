"""What a study without a search says of the configurations that it was given."""
