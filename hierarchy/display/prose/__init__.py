"""What is said about each record."""
