"""The public functions, and the records with their methods."""
