"""Notations that are not read, recognised so that an error can name the way out."""

import re

from hierarchy.common.errors import InputError

_HEAD = 4_000
_RETYPE = "Write its edges as text, one on each line, as a -> b."
_TO_BIF = "Save or convert the network to BIF, which is read."
_TO_GRAPHML = "Export the graph as GraphML or GML, which are read."
_FROM_R = "Print the graph in R, and save what it prints."
_BINARY = (
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture", _RETYPE),
    (rb"%PDF-", "a PDF document", _RETYPE),
    (
        rb"PK\x03\x04|\xd0\xcf\x11\xe0",
        "a workbook, a document or an archive",
        "Save the edges as CSV.",
    ),
    (rb"RD[AXB][23]\n|X\n\0\0\0", "R's own data", _FROM_R),
    (rb"\x1f\x8b", "compressed, as .gz and .rds files are", f"Unpack it. Or, from R: {_FROM_R}"),
    (rb"\x80[\x02-\x05]", "a Python pickle", "Pass the networkx graph itself, or save it as GML."),
)
_XML = r"\A\s*+(?:<[?!](?:[^>\[]|\[[^\]]*+\])*+>\s*+)*+<"
# These are told before parsing, since some would pass for an edge list, or for damaged GraphML.
_CERTAIN = (
    (_XML + r"(?:BIF|ANALYSISNOTEBOOK)\b", "XMLBIF", _TO_BIF),
    (_XML + r"smile\b", "GeNIe's XDSL", _TO_BIF),
    (_XML + r"gexf\b", "Gephi's GEXF", _TO_GRAPHML),
    (_XML + r"(?:mxfile|mxGraphModel)\b", "a draw.io diagram", _RETYPE),
    (_XML + r"svg\b", "an SVG picture", _RETYPE),
    (r"(?i)^\*vertices ++\d", "Pajek's format", _TO_GRAPHML),
    (r"\A(?:\d++ [^\n]*+\n)++#\n\d++ \d", "the Trivial Graph Format", _TO_GRAPHML),
    (r"\A(?:\s++|%.*+)*+net\s*+\{", "Hugin's NET format", _TO_BIF),
    (
        r'\A(?:\s++|//.*+)*+(?:bnet \w++ *+\{|belief network ")',
        "Netica's DNE or MSBNx's DSC",
        _TO_BIF,
    ),
    (r"\A(?:BAYES|MARKOV)\n\d", "the UAI format", _TO_BIF),
    (r"^ *+\\begin\{(?:tikzpicture|tikzcd)\}", "TikZ", _RETYPE),
    (r"\A\s*+@startuml", "PlantUML", _RETYPE),
)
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
        r"\b(?:grViz|graph_from_\w++|graph\.formula|model2network|set\.arc) *+\(",
        "This looks like R code, of which only dagitty() and dagify() are read. Save the graph's "
        "edges as CSV.",
    ),
    (
        r"^(?:import \w|from [\w.]++ import )|\b(?:DiGraph|CausalModel|add_edges?(?:_from)?)\(",
        "This looks like Python code, which is not run. Pass the networkx or pgmpy graph itself.",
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


def refuse_binary(data: bytes) -> None:
    """Refuse a file that starts as some kind of file which is not text does."""
    for sign, kind, way_out in _BINARY:
        if re.match(sign, data):
            raise InputError(f"This is not a text file, but {kind}. {way_out}")


def refuse_text(text: str) -> None:
    """Refuse text that is plainly in a format which is not read."""
    for sign, kind, way_out in _CERTAIN:
        if re.search(sign, text[: 10 * _HEAD], re.MULTILINE):
            raise InputError(f"This is {kind}, which is not read. {way_out}")


def advice(text: str) -> str:
    """Return a sentence, with a space before it, on text that could not be parsed, or ""."""
    head = text[:_HEAD] + "\n"
    return next((f" {words}" for sign, words in _ADVICE if re.search(sign, head, re.MULTILINE)), "")
