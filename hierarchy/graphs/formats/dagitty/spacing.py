"""Telling a name with a space in it from two statements that share a line.

`a -> b c -> d` is two edges in dagitty and DOT, so `age -> blood pressure -> cured` is too, and
the path through blood pressure is lost. The grammar can't tell these apart, but the rest of the
text often can: the halves of a name are never seen without each other.
"""

from collections import Counter
from typing import NamedTuple

from hierarchy.graphs.formats.syntax.tokens import Token, syntax_error


class Statement(NamedTuple):
    """A statement's first and last tokens, which are the same for a lone name."""

    first: Token
    last: Token


class _Gap(NamedTuple):
    """One space, between a statement's last name and the next one's first."""

    left: Token
    right: Token
    lone: int  # how many of the two statements are only that name


class Spacing:
    """How a text's statements are parted from each other."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._mentions: Counter[str] = Counter()
        self._leads: Counter[str] = Counter()
        self._follows: Counter[str] = Counter()
        self._pairs: Counter[tuple[str, str]] = Counter()
        self._next: dict[int, Token] = {}  # by the offset of the name before the space
        # Between each two separators, the joins of statements: None where no name can span one.
        self._lines: list[list[_Gap | None]] = [[]]

    def mention(self, name: Token) -> None:
        self._mentions[name.text] += 1

    def between(self, before: Statement, after: Statement, in_list: bool) -> None:
        """Record two statements in a row. `in_list` is for braces, where names are meant to be."""
        left, right, gap = before.last, after.first, None
        space = self._text[left.offset + len(left.text) : right.offset]
        if left.kind == right.kind == "name" and space in (" ", "\xa0"):
            gap = _Gap(left, right, (before.first is left) + (after.last is right))
            self._leads[left.text] += 1
            self._follows[right.text] += 1
            self._pairs[left.text, right.text] += 1
            self._next[left.offset] = right
        if in_list:
            return
        if any(sign in space for sign in "\n;,"):
            self._lines.append([])
        else:
            self._lines[-1].append(gap)

    def doubts(self) -> list[str]:
        """Refuse what is surely one name, and return what only may be."""
        doubts = []
        for line in self._lines:
            # In a text with separators, a line that would be one statement was meant as one.
            is_one = len(self._lines) > 1 and all(gap and self._may_be_a_name(gap) for gap in line)
            for gap in filter(None, line):
                if gap.lone == 2 or not (gap.lone or self._may_be_a_name(gap)):
                    continue  # a row of nodes, or a row of edges
                pair = first, second = gap.left.text, gap.right.text
                recurs = 1 < self._pairs[pair] == self._mentions[first] == self._mentions[second]
                if is_one or (gap.lone and recurs):
                    offset, name = self._whole(gap.left)
                    raise syntax_error(
                        self._text, offset, f"{name} would be read as separate nodes. If it is "
                        f'one name, quote it: "{name}". If not, put ; between the nodes.',
                    )  # fmt: skip
                if self._may_be_a_name(gap):
                    doubts.append(f"{first} {second}")
        return list(dict.fromkeys(doubts))

    def _may_be_a_name(self, gap: _Gap) -> bool:
        """Whether both words are only ever seen beside another, or one is and one is left over."""
        first, second = gap.left.text, gap.right.text
        leads = self._leads[first] == self._mentions[first]
        follows = self._follows[second] == self._mentions[second]
        return leads + follows + gap.lone >= 2

    def _whole(self, word: Token) -> tuple[int, str]:
        """Return the start and text of the run of words that `word` is in."""
        previous = {token.offset: offset for offset, token in self._next.items()}
        start = word.offset
        while start in previous:
            start = previous[start]
        while word.offset in self._next:
            word = self._next[word.offset]
        return start, self._text[start : word.offset + len(word.text)][:80]
