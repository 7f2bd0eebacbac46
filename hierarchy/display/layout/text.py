"""Sections as text, for a terminal or a log."""

from collections.abc import Iterable, Iterator
from itertools import chain, zip_longest

from rich.cells import cell_len
from rich.text import Text

from hierarchy.common.printable import printable
from hierarchy.display.layout.blocks import Block, Bullets, Findings, Paragraph, Row, Section, Table

WIDTH = 100
_STYLES = {"pass": "blue", "warn": "bold yellow", "fail": "bold red", "skipped": "dim"}
_INDENT = "  "
_NARROWEST = 20


def render(parts: Iterable[Section], width: int = WIDTH) -> Text:
    """Return `parts` wrapped to `width`. No word or number is split, and nothing is cut."""
    chunks = []
    for section in parts:
        is_answer = section.key == "answer"  # it leads, with no title to read first
        indent = "" if is_answer else _INDENT
        body = Text("\n\n").join(
            Text("\n").join(Text(indent) + line for line in _lines(block, width - len(indent)))
            for block in section.blocks
        )
        title = Text(section.title, "bold underline")
        chunks.append(body if is_answer else Text.assemble(title, "\n", body))
    return Text("\n\n").join(chunks)


def _lines(block: Block, width: int) -> Iterator[Text]:
    match block:
        case Paragraph():
            yield from _wrap(block.text, width, style="bold" if block.strong else "")
        case Bullets():
            for sentence in block.items:
                yield from _wrap(sentence, width, lead=Text("- "))
        case Findings():
            status_width = max(len(item.status) for item in block.items) + 2
            for item in block.items:
                status = item.status.upper() if item.status in ("warn", "fail") else item.status
                lead = Text.assemble((status.ljust(status_width), _STYLES[item.status]))
                yield from _wrap(f"{item.name}: {item.text}", width, lead=lead)
        case Table():
            yield from _table(block, width)


def _wrap(text: str, width: int, *, lead: Text | None = None, style: str = "") -> Iterator[Text]:
    """Yield `text` in lines that hang from `lead`."""
    lead = lead or Text()
    for number, line in enumerate(_broken(printable(text), width - len(lead))):
        yield Text.assemble(" " * len(lead) if number else lead, (line, style))


def _broken(text: str, width: int, hang: str = "") -> list[str]:
    """Break `text` at spaces. Unlike textwrap, this knows that some letters fill two cells."""
    first, *words = text.split(" ")
    lines = [first]
    for word in words:
        if cell_len(f"{lines[-1]} {word}") <= max(width, _NARROWEST):
            lines[-1] += f" {word}"
        else:
            lines.append(hang + word)
    return lines


def _table(table: Table, width: int) -> Iterator[Text]:
    """Yield the rows, with the widest columns of words wrapped until they fit."""
    rows = [tuple(map(printable, row)) for row in (table.header, *table.rows)]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    wordy = range(1 if table.numeric else len(widths))
    for _ in range(sum(widths) + 2 * len(widths) - 2 - width):
        widths[max(wordy, key=widths.__getitem__)] -= 1
    cells = [[_broken(*cell, _INDENT) for cell in zip(row, widths, strict=True)] for row in rows]
    lines = [list(zip_longest(*row, fillvalue="")) for row in cells]  # [row][line][column]
    widths = [max(map(cell_len, column)) for column in zip(*chain(*lines), strict=True)]

    def padded(line: Row) -> Iterator[str]:
        for position, (cell, width) in enumerate(zip(line, widths, strict=True)):
            gap = " " * (width - cell_len(cell))
            yield cell + gap if position in wordy else gap + cell

    for number, row in enumerate(lines):
        yield from (Text("  ".join(padded(line)).rstrip(), "" if number else "dim") for line in row)
    if table.rest:
        yield Text(f"Not shown: {table.rest_name}. The report and the JSON have them all.", "dim")
