"""A verdict as a picture: `scene` says what to show, `layout` where, and `painting` draws it."""

from hierarchy.graphs.drawing.painting import draw

__all__ = ["draw"]
