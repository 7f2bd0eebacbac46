"""Sections as text, for a terminal or a log."""

import textwrap
from collections.abc import Iterable, Iterator

from rich.cells import cell_len
from rich.text import Text

from hierarchy.common.printable import printable
from hierarchy.display.layout.blocks import Block, Bullets, Findings, Paragraph, Row, Section, Table

WIDTH = 100
_STYLES = {"pass": "blue", "warn": "bold yellow", "fail": "bold red", "skipped": "dim"}
_INDENT = "  "


def render(parts: Iterable[Section], width: int = WIDTH) -> Text:
    """Return `parts` with sentences wrapped to `width`. Tables are never wrapped or cut."""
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
            yield from _table(block)


def _wrap(text: str, width: int, *, lead: Text | None = None, style: str = "") -> Iterator[Text]:
    """Yield `text` in lines that hang from `lead`, with no name or number split."""
    lead = lead or Text()
    lines = textwrap.wrap(
        printable(text), max(width - len(lead), 20), break_long_words=False, break_on_hyphens=False
    )
    for number, line in enumerate(lines):
        yield Text.assemble(" " * len(lead) if number else lead, (line, style))


def _table(table: Table) -> Iterator[Text]:
    header, *rows = (tuple(map(printable, row)) for row in (table.header, *table.rows))
    widths = [max(map(cell_len, column)) for column in zip(header, *rows, strict=True)]

    def line(row: Row) -> str:
        cells = []
        for position, (cell, width) in enumerate(zip(row, widths, strict=True)):
            gap = " " * (width - cell_len(cell))
            cells.append(gap + cell if position and table.numeric else cell + gap)
        return "  ".join(cells).rstrip()

    yield Text(line(header), "dim")
    yield from (Text(line(row)) for row in rows)
    if table.rest:
        yield Text(f"Not shown: {table.rest_name}. The report and the JSON have them all.", "dim")
