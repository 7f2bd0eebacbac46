"""The errors that a user can cause."""

from collections.abc import Iterable
from difflib import get_close_matches


class HierarchyError(Exception):
    """The root of every error that a user can cause."""


class InputError(HierarchyError):
    """A graph, table or option is unusable as given. The command exits with 2."""


class NotIdentifiable(HierarchyError):
    """The graph or the data cannot answer the question. The command exits with 3."""


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return a sentence, with a leading space, that offers the nearest known names, or ""."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    near = get_close_matches(name.casefold(), by_folded, n=3, cutoff=0.6)
    if not near:
        return ""
    return f" Did you mean {' or '.join(repr(by_folded[match]) for match in near)}?"
