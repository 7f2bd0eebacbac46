"""Notations that are not read, recognised so that a syntax error can name the way out."""

import re

_HEAD = 4_000
_ADVICE = (
    (
        r"\A\s*+(?:graph|flowchart) ++(?:TD|TB|BT|LR|RL)\b",
        "This looks like Mermaid. Remove its first line and its labels, and write --> as ->.",
    ),
    (
        r"\AGraph Nodes:",
        "This looks like Tetrad's format. Keep only the edges, without numbers, as a -> b.",
    ),
    (
        r"\bdagify *+\(",
        "R code is not run. Print the graph in R, and save what it prints.",
    ),
    (
        r"\A\s*+\[[\w.|:]++\]\[",
        "This looks like a bnlearn model string. Save arcs() of the network as CSV.",
    ),
    (
        r'\A\s*+(?:\{\s*+"[^"\n]*+" *+:|\[\s*+[\[({])',
        "This looks like JSON or Python. Write each edge on a line of its own, as a -> b.",
    ),
    (
        r"^ *+[\w.]++ *+=?~",
        "This looks like model formulas. Write y ~ a + b as { a b } -> y.",
    ),
    (
        r"(?:^[^\n,;\t ]*+(?:[,;\t ]++[01](?:\.0)?+){2,}+ *+\n){2}",
        "This looks like a table of data, or an adjacency matrix. Give the graph's edges, one on "
        "each line, as a -> b.",
    ),
    (r"-->|<--", "Write an arrow with one dash."),
)


def advice(text: str) -> str:
    """Return a sentence, with a space before it, on text that could not be parsed, or ""."""
    head = text[:_HEAD] + "\n"
    return next((f" {words}" for sign, words in _ADVICE if re.search(sign, head, re.MULTILINE)), "")
