"""Telling a name with a space in it from two statements that share a line.

`a -> b c -> d` is two edges in dagitty and DOT, so `age -> blood pressure -> cured` is too, and
the path through blood pressure is lost. The grammar can't tell these apart, but the rest of the
text often can: the halves of a name are never seen without each other.
"""

from collections import Counter
from typing import NamedTuple

from hierarchy.graphs.formats.tokens import Token, syntax_error


class Statement(NamedTuple):
    """A statement's first and last tokens, which are the same for a lone name."""

    first: Token
    last: Token


class Spacing:
    """The places where only one space parts a statement's last name from the next one's first."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._mentions: Counter[str] = Counter()
        self._pairs: Counter[tuple[str, str]] = Counter()
        self._gaps: list[tuple[Statement, Statement]] = []
        self._next: dict[int, Token] = {}  # by the offset of the name before the space
        self._uses_separators = False

    def mention(self, name: Token) -> None:
        self._mentions[name.text] += 1

    def between(self, before: Statement, after: Statement, in_list: bool) -> None:
        """Record two statements in a row. `in_list` is for braces, where names are meant to be."""
        left, right = before.last, after.first
        gap = self._text[left.offset + len(left.text) : right.offset]
        if left.kind == right.kind == "name" and gap in (" ", "\xa0"):
            self._pairs[left.text, right.text] += 1
            self._next[left.offset] = right
            if not in_list:
                self._gaps.append((before, after))
        elif not in_list and any(sign in gap for sign in "\n;,"):
            self._uses_separators = True

    def doubts(self) -> list[str]:
        """Refuse what is surely one name, and return what only may be."""
        leads: Counter[str] = Counter()
        follows: Counter[str] = Counter()
        for (first, second), count in self._pairs.items():
            leads[first] += count
            follows[second] += count
        doubts = []
        for before, after in self._gaps:
            first, second = before.last.text, after.first.text
            lone = (before.first is before.last) + (after.first is after.last)
            tied = (leads[first] == self._mentions[first]) + (
                follows[second] == self._mentions[second]
            )
            if lone == 2 or (not lone and tied < 2):  # a row of nodes, or a row of edges
                continue
            together = self._pairs[first, second]
            always = together > 1 and (
                lone or together == self._mentions[first] == self._mentions[second]
            )
            if tied and (always or self._uses_separators):
                offset, name = self._whole(before.last)
                raise syntax_error(
                    self._text, offset, f"{name} would be read as separate nodes. If it is one "
                    f'name, quote it: "{name}". If not, put ; between the nodes.',
                )  # fmt: skip
            doubts.append(f"{first} {second}")
        return list(dict.fromkeys(doubts))

    def _whole(self, word: Token) -> tuple[int, str]:
        """Return the start and text of the run of words that `word` is in."""
        previous = {token.offset: offset for offset, token in self._next.items()}
        start = word.offset
        while start in previous:
            start = previous[start]
        while word.offset in self._next:
            word = self._next[word.offset]
        return start, self._text[start : word.offset + len(word.text)][:80]
