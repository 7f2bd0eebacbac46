"""Fitting a user's long names into a picture."""

import textwrap


def shortened(text: str, most: int) -> str:
    """Cut a long text in the middle, since a questionnaire's items differ at their ends too."""
    tail = most * 2 // 5
    return text if len(text) <= most else f"{text[: most - tail - 1]}…{text[-tail:]}"


def filled(text: str, width: int, lines: int = 2) -> str:
    """Wrap a text, with as little cut from its middle as lets it fit."""
    most = width * lines
    while len(wrapped := textwrap.wrap(shortened(text, most), width)) > lines:
        most -= 1
    return "\n".join(wrapped)
