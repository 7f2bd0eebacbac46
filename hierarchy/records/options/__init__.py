"""The keywords of `analyze`, each declared once."""
