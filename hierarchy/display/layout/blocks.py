"""What a result is set out in. The text and the HTML show the same blocks."""

from dataclasses import dataclass
from typing import ClassVar

from hierarchy.records.estimates import Status

Row = tuple[str, ...]


@dataclass(frozen=True)
class Paragraph:
    """A few sentences. A `strong` paragraph is the answer itself."""

    kind: ClassVar[str] = "paragraph"
    text: str
    strong: bool = False


@dataclass(frozen=True)
class Bullets:
    """A list of sentences."""

    kind: ClassVar[str] = "bullets"
    items: tuple[str, ...]


@dataclass(frozen=True)
class Finding:
    """How one check came out."""

    status: Status
    name: str
    text: str


@dataclass(frozen=True)
class Findings:
    """A list of checks."""

    kind: ClassVar[str] = "findings"
    items: tuple[Finding, ...]


@dataclass(frozen=True)
class TableBlock:
    """Rows with a label each. A page folds the `rest` away, and text only counts them."""

    kind: ClassVar[str] = "table"
    header: Row  # which may be empty
    rows: tuple[Row, ...]
    numeric: bool = True  # whether the cells after the label are set to the right
    rest: tuple[Row, ...] = ()
    rest_name: str = ""  # such as "28 smaller classes"


Block = Paragraph | Bullets | Findings | TableBlock


@dataclass(frozen=True)
class Section:
    """Blocks under a title. `key` is the section's anchor in a page."""

    key: str
    title: str
    blocks: tuple[Block, ...]
