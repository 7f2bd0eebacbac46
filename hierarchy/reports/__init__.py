"""Showing a result: as text, as a notebook cell, as a plot and as a page to hand on."""
