"""Frozen data, whose fields are the JSON keys."""
