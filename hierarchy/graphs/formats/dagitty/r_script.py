"""The graph in an R script that calls `dagitty()` or ggdag's `dagify()`. Nothing is run.

Text, `c()`, `paste()`, formulas and the variables that hold them are followed. Other code is passed
over, unless the graph rests on it or it may change the graph: then the script is refused.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from hierarchy.common.errors import InputError, did_you_mean
from hierarchy.graphs.formats.dagitty import braces
from hierarchy.graphs.formats.dagitty.r_syntax import Piece, arguments, nest, pieces, split
from hierarchy.graphs.formats.syntax.tokens import syntax_error
from hierarchy.records.diagram import MAX_BYTES, Diagram, Sketch, clean_name, too_large

_MAKERS = ("dagitty", "as.dagitty", "dagify", "dag")
_SETTERS = {
    "exposures": "treatment",
    "outcomes": "outcome",
    "latents": "latent",
    "adjustedNodes": "adjusted",
}
_DAGIFY_ROLES = {"exposure": "treatment", "outcome": "outcome", "latent": "latent"}
_ONLY_LOOKS = re.compile(
    r"coordinates|coords|labels?|dag_label|graphLayout|(as_)?tidy_dagitty|node_\w+|mutate"
)
_ASSIGN = ("<-", "<<-", "=")
_PIPES = ("%>%", "|>")
_MAY_CALL = re.compile(r"""\b(?:dagitty|dagify|dag)(?:\(|\s++\(\s*+(?:["']|\w++\s*+~))""")
_WAY_OUT = "Write it out in full, or print the graph in R and save what it prints."


@dataclass(frozen=True)
class _Formula:
    run: Sequence[Piece]


class _TheGraph:
    """The value of an expression that is the script's one graph."""


_Value = list[Piece] | _Formula | _TheGraph | None  # strings first, and None for what is unknown


def recognises(text: str) -> bool:
    """Whether the text calls a function that makes a graph, outside its strings and comments."""
    calls = {match.start() for match in _MAY_CALL.finditer(text)}
    return bool(calls) and any(
        piece.kind == "name" and piece.offset + piece.text.startswith("as.") * 3 in calls
        for piece in pieces(text)
    )


def read(text: str) -> Diagram:
    """Read the script's graph, with the roles that it is given afterwards."""
    script = _Script(text)
    for statement in split(nest(text), "\n", ";"):
        script.statement(statement)
    if script.graph is None:
        raise InputError(f"R code is not run, and no graph could be read from it. {_WAY_OUT}")
    return script.graph


class _Script:
    def __init__(self, code: str) -> None:
        self.code = code
        self.graph: Diagram | None = None
        self.variables: dict[str, _Value] = {}
        self.room = MAX_BYTES  # for the text that variables repeat, which could double each line

    def statement(self, run: list[Piece]) -> _Value:
        is_conditional = bool(run) and run[0].text in ("if", "else", "for", "while", "function")
        if is_conditional:
            return self.pass_over(run)
        if len(run) > 2 and run[-2].is_sign("->", "->>"):
            target, source = run[-1:], run[:-2]
        elif place := next((n for n, p in enumerate(run[:3]) if p.is_sign(*_ASSIGN)), 0):
            target, source = run[:place], run[place + 1 :]
        else:
            return self.value(run)
        value = self.value(source)
        if len(target) == 1:
            remade = any(piece.text == target[0].text for piece in _flat(source))
            if value is None and remade and self.is_graph(target):
                raise self.lost(target[0], f"this change to {target[0].text}")
            self.variables[target[0].text] = value
        elif target[0].text in _SETTERS and self.is_graph(target[1].inside):
            self.mark(_SETTERS[target[0].text], self.strings(value, target[0]))
        else:
            self.unsure(target)
        return value

    def is_graph(self, run: Sequence[Piece]) -> bool:
        return len(run) == 1 and isinstance(self.variables.get(run[0].text), _TheGraph)

    def unsure(self, target: Sequence[Piece]) -> None:
        """Allow for an assignment that can't be followed: to a part, or under a condition."""
        head = target[0]
        if _ONLY_LOOKS.fullmatch(head.text) and target[-1].kind == "(":
            return
        if head.text in _SETTERS and len(target) > 1:
            raise self.lost(head, f"this use of {head.text}()")
        for piece in _flat(target):
            if self.is_graph([piece]):
                raise self.lost(head, f"this change to {piece.text}")
            self.variables.pop(piece.text, None)

    def value(self, run: Sequence[Piece]) -> _Value:
        value: _Value = None
        for place, stage in enumerate(split(run, *_PIPES)):
            if [piece.kind for piece in stage] == ["name", "("]:
                value = self.call(stage[0], stage[1], [value] * bool(place))
            else:
                value = self.plain(stage) if not place else self.pass_over(stage)
        return value

    def plain(self, run: Sequence[Piece]) -> _Value:
        """The value of an expression that is not one call."""
        if len(run) > 1 and run[1].is_sign("~"):
            return _Formula(run)
        if len(run) > 1 or run[0].kind in ("[", "{"):
            return self.pass_over(run)
        if run[0].kind == "(":
            return self.statement(run[0].inside)
        if run[0].kind == "string":
            return [run[0]]
        value = [] if run[0].text == "NULL" else self.variables.get(run[0].text)
        if isinstance(value, list | _Formula):
            held = value if isinstance(value, list) else _flat(value.run)
            self.spend(sum(len(piece.text) + 1 for piece in held))
        return value

    def pass_over(self, run: Sequence[Piece]) -> _Value:
        """Look through code that is not followed, for a graph and for assignments."""
        for place, piece in enumerate(run):
            before = run[place - 1] if place else piece
            is_loop = (piece.kind, piece.text) == ("name", "in")
            if place and (is_loop or piece.is_sign(*_ASSIGN, "%<>%")):
                start = place - 1
                while start and run[start].kind in ("(", "["):
                    start -= 1
                self.unsure(run[start:place])
            elif piece.is_sign("->", "->>") and place + 1 < len(run):
                self.unsure(run[place + 1 : place + 3])
            elif piece.kind == "(" and before.kind == "name":
                self.call(before, piece, [])
            else:
                self.pass_over(piece.inside)
        return None

    def call(self, function: Piece, bracket: Piece, piped: list[_Value]) -> _Value:
        given, named = piped, {}
        for name, run in arguments(bracket):
            if name and function.text != "c":
                named[name] = self.value(run)
            else:
                given.append(self.value(run))
        if function.text in _MAKERS:
            return self.make(function, given, named)
        if function.text == "setVariableStatus":
            raise self.lost(function, "setVariableStatus()")
        if _ONLY_LOOKS.fullmatch(function.text) and given and isinstance(given[0], _TheGraph):
            return given[0]
        vectors = [value for value in given if isinstance(value, list)]
        if len(vectors) < len(given):
            return None
        if function.text == "c":
            return [string for vector in vectors for string in vector]
        if function.text in ("paste", "paste0"):
            return self.paste(function, vectors, named)
        return None

    def paste(
        self, function: Piece, vectors: list[list[Piece]], named: dict[str, _Value]
    ) -> _Value:
        glue = {"sep": " " if function.text == "paste" else ""}
        for name, value in named.items():
            if name not in ("sep", "collapse") or not isinstance(value, list) or len(value) != 1:
                return None
            glue[name] = value[0].text
        texts = []
        for place in range(max(map(len, vectors), default=0)):
            parts = [vector[place % len(vector)].text if vector else "" for vector in vectors]
            self.spend(sum(map(len, parts)) + len(parts) * (1 + sum(map(len, glue.values()))))
            texts.append(glue["sep"].join(parts))
        texts = [glue["collapse"].join(texts)] if "collapse" in glue else texts
        return [Piece("string", text, function.offset) for text in texts]

    def make(self, function: Piece, given: list[_Value], named: dict[str, _Value]) -> _Value:
        source = named.get("x", given[0] if given else None)
        if isinstance(source, _TheGraph):
            return source
        if self.graph:
            raise self.error(function, "a second graph starts here. Keep one in a file.")
        if function.text == "dagify":
            self.dagify(function, given, named)
        elif function.text == "dag":
            parts = [part.text for value in given for part in self.strings(value, function)]
            self.graph = braces.read(f"dag {{ {'; '.join(parts)} }}")
        elif len(strings := self.strings(source, function)) == 1:
            # Padded, so that an error gives the line and column in the script.
            padding = re.sub(r"[^\n]", " ", self.code[: strings[0].offset])
            self.graph = braces.read(padding + strings[0].text)
        else:
            raise self.error(function, f"{function.text}() takes one piece of text.")
        return _TheGraph()

    def dagify(self, function: Piece, formulas: list[_Value], named: dict[str, _Value]) -> None:
        sketch = Sketch()
        extra = [v for name, v in named.items() if name not in (*_DAGIFY_ROLES, "labels", "coords")]
        for formula in formulas + extra:
            if not isinstance(formula, _Formula):
                raise self.error(
                    function, "dagify() takes formulas such as y ~ a + b, and exposure, outcome, "
                    f"latent, labels and coords. R code is not run. {_WAY_OUT}",
                )  # fmt: skip
            child, _, *causes = formula.run
            self.terms(sketch, sketch.node(child.text), causes)
        self.graph = sketch.finish()
        for name, mark in _DAGIFY_ROLES.items():
            self.mark(mark, self.strings(named.get(name, []), function))

    def terms(self, sketch: Sketch, child: str, run: Sequence[Piece], arrow: str = "←") -> None:
        """Join each variable to `child`. After a further `~` the edges are two-headed."""
        for piece, following in zip(run, [*run[1:], None], strict=False):
            if piece.is_sign("~"):
                arrow = "↔"
            elif piece.kind == "(":
                for name, term in arguments(piece):  # curved(a, -0.3) and f(a, b) name causes too
                    if not name and any(part.kind == "name" for part in _flat(term)):
                        self.terms(sketch, child, term, arrow)
            elif piece.kind == "name" and piece.text != ".":
                if not (following and following.kind == "("):
                    sketch.edge(child, arrow, piece.text)
            elif piece.kind != "number" and not piece.is_sign("+", "*", ":", "^"):
                raise self.error(piece, "write a formula's causes as names joined by +.")

    def mark(self, mark: str, strings: Sequence[Piece]) -> None:
        """Give a mark to these nodes and take it from all others, as dagitty's setters do."""
        assert self.graph
        self.spend(len(self.graph.nodes) // 10)
        nodes, names = set(self.graph.nodes), {clean_name(part.text): part for part in strings}
        for name, string in names.items():
            if name not in nodes:
                hint = did_you_mean(name, self.graph.nodes)
                raise self.error(string, f"the graph has no node {name!r}.{hint}")
        marked: dict[str, Any] = {mark: tuple(sorted(names))}
        self.graph = replace(self.graph, **marked)

    def strings(self, value: _Value, user: Piece) -> list[Piece]:
        if not isinstance(value, list):
            raise self.error(
                user, f"R code is not run, so what {user.text}() is given is not known. {_WAY_OUT}"
            )
        return value

    def spend(self, characters: int) -> None:
        self.room -= characters
        if self.room < 0:
            raise too_large(MAX_BYTES, "bytes")

    def lost(self, piece: Piece, what: str) -> InputError:
        return self.error(piece, f"R code is not run, so {what} would be lost. {_WAY_OUT}")

    def error(self, piece: Piece, problem: str) -> InputError:
        return syntax_error(self.code, piece.offset, problem)


def _flat(run: Sequence[Piece]) -> list[Piece]:
    """Return the pieces at every depth, but for strings."""
    found, left = [], list(run)
    while left:
        piece = left.pop()
        found += [piece] * (piece.kind != "string")
        left += piece.inside
    return found
