"""The methods that every public record has."""

from abc import ABC, abstractmethod
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from hierarchy.common.files import PathLike, check_destination, write_text
from hierarchy.display.layout import text
from hierarchy.display.layout.blocks import Section
from hierarchy.storage.documents import to_document

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Presented(ABC):
    """Text, JSON, notebook HTML and a report, for a dataclass that has sections and a plot."""

    @abstractmethod
    def _sections(self) -> tuple[Section, ...]: ...

    @abstractmethod
    def plot(self) -> "Figure": ...

    def _brief(self) -> tuple[Section, ...]:
        return self._sections()

    def summary(self, details: bool = False) -> str:
        """Return the answer and what to doubt. `details` adds every table and check."""
        return text.render(self._sections() if details else self._brief())

    def to_dict(self) -> dict[str, Any]:
        """Return everything but a posterior's draws, as strict JSON data."""
        return to_document(self)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page."""
        check_destination(path)
        write_text(self._page(), path)

    def _page(self) -> str:
        from hierarchy.display.html import page

        return page(type(self).__name__, self._sections(), self.plot())

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from hierarchy.display.html import render

        return render(self._sections())


def values(record: Any, **changed: object) -> dict[str, Any]:
    """Return a record's fields with any `changed`, from which to build its public class."""
    return {one.name: getattr(record, one.name) for one in fields(record)} | changed
