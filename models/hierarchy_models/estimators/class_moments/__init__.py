"""Levels 2 and 3 from the moments of two sides, where a likelihood would need their shapes."""
