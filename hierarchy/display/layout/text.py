"""Sections as text, for a terminal or a log."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, zip_longest

from hierarchy.common.printable import printable
from hierarchy.display.layout.blocks import (
    Block,
    Bullets,
    Findings,
    Paragraph,
    Row,
    Section,
    TableBlock,
)

WIDTH = 100
_STYLES = {"pass": "blue", "warn": "bold yellow", "fail": "bold red", "skipped": "dim"}
_INDENT = "  "
_NARROWEST = 20

Paint = Callable[[str, str], str]
"""Returns a text in a style, which is named as Rich names it."""


def render(parts: Iterable[Section], width: int = WIDTH, paint: Paint = lambda t, _: t) -> str:
    """Return `parts` wrapped to `width`. No word or number is split, and nothing is cut."""
    chunks = []
    for section in parts:
        is_answer = section.key == "answer"  # it leads, with no title to read first
        indent = "" if is_answer else _INDENT
        body = "\n\n".join(
            "\n".join(indent + line for line in _lines(block, width - len(indent), paint))
            for block in section.blocks
        )
        title = paint(printable(section.title), "bold underline")
        chunks.append(body if is_answer else f"{title}\n{body}")
    return "\n\n".join(chunks)


def _lines(block: Block, width: int, paint: Paint) -> Iterator[str]:
    match block:
        case Paragraph():
            yield from (paint(line, "bold" * block.strong) for line in _wrap(block.text, width))
        case Bullets():
            for sentence in block.items:
                yield from _wrap(f"- {sentence}", width, _INDENT)
        case Findings():
            hang = " " * (max(len(item.status) for item in block.items) + 2)
            for item in block.items:
                status = item.status.upper() if item.status in ("warn", "fail") else item.status
                first, *rest = _wrap(f"{item.name}: {item.text}", width - len(hang))
                yield paint(status.ljust(len(hang)), _STYLES[item.status]) + first
                yield from (hang + line for line in rest)
        case TableBlock():
            yield from _table(block, width, paint)


def _cells(text: str) -> int:
    """The width on a terminal, where an accent takes no cell and a Chinese letter two."""
    letters = (letter for letter in text if unicodedata.category(letter) not in ("Mn", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in letters)


def _wrap(text: str, width: int, hang: str = "") -> list[str]:
    first, *words = printable(text).split(" ")
    lines = [first]
    for word in words:
        if _cells(f"{lines[-1]} {word}") <= max(width, _NARROWEST):
            lines[-1] += f" {word}"
        else:
            lines.append(hang + word)
    return lines


def _table(table: TableBlock, width: int, paint: Paint) -> Iterator[str]:
    """Yield the rows, with the widest columns of words wrapped until they fit."""
    rows = [tuple(map(printable, row)) for row in (table.header, *table.rows) if row]
    widths = [max(map(_cells, column)) for column in zip(*rows, strict=True)]
    wordy = range(1 if table.numeric else len(widths))
    for _ in range(sum(widths) + 2 * len(widths) - 2 - width):
        widths[max(wordy, key=widths.__getitem__)] -= 1
    cells = [[_wrap(*cell, _INDENT) for cell in zip(row, widths, strict=True)] for row in rows]
    lines = [list(zip_longest(*row, fillvalue="")) for row in cells]  # [row][line][column]
    widths = [max(map(_cells, column)) for column in zip(*chain(*lines), strict=True)]

    def padded(line: Row) -> Iterator[str]:
        for position, (cell, width) in enumerate(zip(line, widths, strict=True)):
            gap = " " * (width - _cells(cell))
            yield cell + gap if position in wordy else gap + cell

    for number, row in enumerate(lines):
        style = "dim" if table.header and not number else ""
        yield from (paint("  ".join(padded(line)).rstrip(), style) for line in row)
    if table.rest:
        yield paint(f"Not shown: {table.rest_name}. The report and the JSON have them all.", "dim")
