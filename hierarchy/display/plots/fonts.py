"""Finding installed fonts for the letters that matplotlib's own font lacks."""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_UNREADABLE = (OSError, RuntimeError, ValueError)  # a damaged font, or one of bitmaps


def cover(text: Text) -> set[str]:
    """Give `text` fallback fonts for its letters, and return those that no font has."""
    if text.get_text().isascii():
        return set()
    with quietly():
        own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    lacking = frozenset(
        letter
        for letter in text.get_text()
        if not letter.isspace() and not own.get_char_index(ord(letter))
    )
    if not lacking:
        return set()
    families, undrawn = _fallbacks(lacking)
    text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    return set(undrawn)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Silence matplotlib on missing letters, which `cover` reports, and on missing weights."""

    def keep(record: logging.LogRecord) -> bool:
        return "font weight" not in record.getMessage()

    log = logging.getLogger("matplotlib.font_manager")
    log.addFilter(keep)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not supp")
            yield
    finally:
        log.removeFilter(keep)


@cache
def _fallbacks(letters: frozenset[str]) -> tuple[tuple[str, ...], frozenset[str]]:
    """Return families that have some of `letters`, and the letters that none has."""
    families = []
    for entry in _installed():
        with contextlib.suppress(*_UNREADABLE):
            font = FT2Font(entry.fname)
            if found := {letter for letter in letters if font.get_char_index(ord(letter))}:
                families.append(entry.name)
                letters -= found
        if not letters:
            break
    return tuple(families), letters


@cache
def _installed() -> tuple[font_manager.FontEntry, ...]:
    """Return the plainest face of each upright family, sans-serif ones first."""
    manager = font_manager.fontManager
    # matplotlib lists fonts once and for all, and so misses those that were installed later.
    for path in set(font_manager.findSystemFonts()) - {entry.fname for entry in manager.ttflist}:
        with contextlib.suppress(*_UNREADABLE):
            manager.addfont(path)
    faces: dict[str, font_manager.FontEntry] = {}
    for entry in sorted(manager.ttflist, key=lambda e: (e.weight not in (400, "normal"), e.fname)):
        # The "last resort" fonts have a placeholder for every letter.
        if entry.style == "normal" and "lastresort" not in entry.name.replace(" ", "").lower():
            faces.setdefault(entry.name, entry)
    return tuple(sorted(faces.values(), key=lambda entry: ("Sans" not in entry.name, entry.name)))
