"""Finding a column by its name, and parsing its values."""
