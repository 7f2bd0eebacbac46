"""The text, HTML and plots of every record."""
