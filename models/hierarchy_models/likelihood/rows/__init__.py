"""What a stored model says of single rows, and such a model for a fit that has none."""
