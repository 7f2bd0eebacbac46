"""Reading a graph in any common format, which is told by its content, and writing one."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import networkx as nx

from hierarchy.common.errors import InputError
from hierarchy.common.files import PathLike
from hierarchy.graphs.formats import bif, edge_list, foreign, markup
from hierarchy.graphs.formats.dagitty import braces, legacy, r_script, writing
from hierarchy.graphs.formats.dagitty.r_syntax import without_prose
from hierarchy.graphs.formats.decoding import decode, tidy
from hierarchy.graphs.formats.networks import from_networkx, to_networkx
from hierarchy.records.diagram import MAX_BYTES, Diagram, too_large

GraphSource: TypeAlias = "PathLike | bytes | nx.DiGraph"

_FENCE = re.compile(r"^```.*$", re.MULTILINE)
_SIGNS_OF_TEXT = re.compile(r"[\n\r{<>→←↔]|\bdagify\s*\(|\bgraph\s*\[|\s--\s")


def read_graph(source: GraphSource) -> nx.DiGraph:
    """Read a causal graph.

    Parameters
    ----------
    source
        A path, a graph's text, a file's bytes, or a `networkx.DiGraph`, which is left as it is.
        Text may be dagitty (either format), DOT, GML, GraphML, BIF, an edge list, or R code that
        calls `dagitty()` or `dagify()`, which is not run. A pgmpy graph keeps its roles.

    Returns
    -------
    networkx.DiGraph
        A new graph of the directed edges. A marked node has `treatment`, `outcome`, `latent`,
        `adjusted` or `selected` set to True, and a placed one has `pos`. Two-headed edges are the
        pairs in `graph.graph["bidirected"]`.

    Raises
    ------
    InputError
        If the graph cannot be read, has a cycle or an undirected edge, or is past the limits.
    """
    return to_networkx(read_diagram(source))


def write_graph(graph: GraphSource) -> str:
    """Return a graph as dagitty text, with its marks and positions.

    Parameters
    ----------
    graph
        Anything that `read_graph` takes.
    """
    return writing.write(read_diagram(graph))


def read_diagram(source: GraphSource) -> Diagram:
    """Read anything that `read_graph` takes."""
    if isinstance(source, nx.Graph):
        return from_networkx(source)
    if isinstance(source, bytes):
        return _read_bytes(source)
    if isinstance(source, str) and _is_text(source):
        if len(source) > MAX_BYTES:
            raise too_large(MAX_BYTES, "bytes")
        return _parse(source)
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(os.path.expanduser(source)))  # noqa: PTH111 (Path's can raise)
    raise InputError(
        f"A graph must be a path, text or a networkx.DiGraph, not {type(source).__name__}."
    )


def _is_text(source: str) -> bool:
    if not source.strip():
        return True
    # Unlike Path.is_file, this is False for text too long to be a path.
    return bool(_SIGNS_OF_TEXT.search(source)) and not os.path.isfile(source)  # noqa: PTH113


def _read_file(path: Path) -> Diagram:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"The graph file {path} does not exist. Check its name.") from None
    except OSError as error:
        raise InputError(f"Cannot read the graph file {path}: {error.strerror}.") from None
    except ValueError:
        raise InputError(f"{str(path)[:80]!r} is neither a file's name nor a graph.") from None
    try:
        return _read_bytes(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_bytes(data: bytes) -> Diagram:
    if len(data) > MAX_BYTES:
        raise too_large(MAX_BYTES, "bytes")
    foreign.refuse_binary(data)
    text, guessed = decode(data)
    return replace(_parse(text), guessed_encoding=guessed)


def _parse(raw: str) -> Diagram:
    fenced = tidy(raw)
    text = _FENCE.sub("", fenced)
    foreign.refuse_text(text)
    if markup.is_xml(text):
        return markup.read_graphml(text)
    if markup.is_gml(text):
        return markup.read_gml(text)
    if legacy.recognises(text):
        return legacy.read(text)
    for code in (without_prose(fenced), text):
        if r_script.recognises(code):
            return r_script.read(code)
    try:
        if bif.recognises(text):
            return bif.read(text)
        if braces.has_wrapper(text) or (braces.has_syntax(text) and not edge_list.has_header(text)):
            return braces.read(text)
        return edge_list.read(text)
    except InputError as error:
        if not str(error).startswith("Syntax error"):
            raise
        raise InputError(f"{error}{foreign.advice(text)}") from None
