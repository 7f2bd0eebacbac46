"""The graph in an R script that calls `dagitty()` or ggdag's `dagify()`. Nothing is run.

Only known forms are followed: text, `c()`, `paste()`, formulas, the variables that hold them, and
the functions of `r_functions`. Other code is passed over if it leaves the graph alone. If it makes
the graph, assigns to it, or derives from it something that is kept, the script is refused.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from hierarchy.common.errors import InputError, did_you_mean
from hierarchy.graphs.formats.dagitty import braces
from hierarchy.graphs.formats.dagitty.r_functions import (
    ASSIGNS,
    DESCRIBES,
    EDGE_COLUMNS,
    KEEPS,
    LAYOUT_SETTERS,
    MAKERS,
    SETTERS,
)
from hierarchy.graphs.formats.dagitty.r_syntax import (
    SyntaxNode,
    arguments,
    assignment,
    blanked,
    nest,
    pieces,
    split,
)
from hierarchy.graphs.formats.syntax.tokens import syntax_error
from hierarchy.records.diagram import MAX_BYTES, Diagram, Sketch, clean_name, too_large

_DAGIFY_ROLES = {"exposure": "treatment", "outcome": "outcome", "latent": "latent"}
_SETTING = ("<-", "<<-", "=", "->", "->>", "%<>%")
_PIPES = ("%>%", "|>")
_MAY_CALL = re.compile(r"""\b(?:dagitty|dagify|dag)(?:\(|\s++\(\s*+(?:["']|\w++\s*+~))""")
_WAY_OUT = "Write it out in full, or print the graph in R and save what it prints."


@dataclass(frozen=True)
class _Formula:
    run: Sequence[SyntaxNode]


class _TheGraph:
    """The value of an expression that is the script's one graph."""


@dataclass(frozen=True)
class _Derived:
    """What unknown code makes of the graph. It may be shown, but not kept."""

    piece: SyntaxNode
    what: str


_Value = list[SyntaxNode] | _Formula | _TheGraph | _Derived | None
"""Strings come first, and None stands for what is unknown."""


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
        self.holder: str | None = None  # the variable that the graph was first given to
        self.is_new = False  # whether this statement made the graph
        self.variables: dict[str, _Value] = {}
        self.functions: set[str] = set()  # the script's own, which hide the known ones
        self.volatile: set[str] = set()  # variables that a call of one of those may set
        self.room = MAX_BYTES  # for the text that variables repeat, which could double each line

    def statement(self, run: list[SyntaxNode]) -> None:
        self.is_new = False
        targets, source = assignment(run)
        value = self.value(source)
        for target in targets:
            if isinstance(value, _Derived):
                raise self.lost(value.piece, value.what)
            if len(target) == 1:
                self.assign(target[0], value)
                if source[0].text in ("function", "\\"):
                    self.functions.add(target[0].text)
            elif len(target) == 2 and target[0].text in SETTERS and self.holds(target[1].inside):
                self.mark(SETTERS[target[0].text], self.strings(value, target[0]))
                self.forget(_TheGraph)  # R's copies keep the roles that they had
            elif isinstance(value, _TheGraph) and self.is_new:
                raise self.misplaced(target[0])
            else:
                self.unsure(target)

    def assign(self, name: SyntaxNode, value: _Value) -> None:
        known = None if name.text in self.volatile else value
        if isinstance(value, _TheGraph) and self.holder is None:
            self.holder = name.text
        if name.text == self.holder and not isinstance(known, _TheGraph):
            raise self.lost(name, f"this change to {name.text}")
        self.variables[name.text] = known

    def holds(self, run: Sequence[SyntaxNode]) -> bool:
        return [piece.text for piece in run] == [self.holder]

    def forget(self, kind: type) -> None:
        self.spend(len(self.variables))
        self.variables = {
            name: value
            for name, value in self.variables.items()
            if name == self.holder or not isinstance(value, kind)
        }

    def unsure(self, target: Sequence[SyntaxNode]) -> None:
        """Allow for an assignment that can't be followed: to a part, or under a condition."""
        head, is_call = target[0], len(target) > 1 and target[1].kind == "("
        if is_call and head.text in LAYOUT_SETTERS:
            return
        if is_call and head.text in SETTERS:
            raise self.lost(head, f"this use of {head.text}()")
        for piece in target if len(target) == 1 else _flat(target):
            self.assign(piece, None)

    def value(self, run: Sequence[SyntaxNode]) -> _Value:
        if not run or any(piece.is_control() or piece.is_sign(*_SETTING) for piece in run):
            return self.pass_over(run)
        if len(run) > 1 and run[1].is_sign("~"):
            return _Formula(run)
        terms = [self.chain(term) for term in split(run, "+")]
        return terms[0] if len(terms) == 1 else self.unknown(run[0], "this sum", terms)

    def chain(self, run: Sequence[SyntaxNode]) -> _Value:
        value: _Value = None
        for place, stage in enumerate(split(run, *_PIPES)):
            kinds = [piece.kind for piece in stage]
            if kinds == ["name", "("] or (place and kinds == ["name"]):
                value = self.call(stage[0], stage[-1], [value] * bool(place))
            elif place:
                self.pass_over(stage)
                value = self.unknown(stage[0], "this step", [value])
            else:
                value = self.plain(stage)
        return value

    def plain(self, run: Sequence[SyntaxNode]) -> _Value:
        """The value of an expression that is not one call."""
        if len(run) > 1 or run[0].kind in ("[", "{"):
            return self.pass_over(run)
        if run[0].kind == "(":
            return self.value(run[0].inside)
        if run[0].kind == "string":
            return [run[0]]
        value = [] if run[0].text == "NULL" else self.variables.get(run[0].text)
        if isinstance(value, list | _Formula):
            held = value if isinstance(value, list) else _flat(value.run)
            self.spend(sum(len(piece.text) + 1 for piece in held))
        return value

    def pass_over(self, run: Sequence[SyntaxNode]) -> _Value:
        """Look through code that is not followed, for a graph, its uses and assignments."""
        derived: _Value = None
        for place, piece in enumerate(run):
            before = run[place - 1] if place else piece
            is_loop = (piece.kind, piece.text) == ("name", "in")
            if is_loop or piece.is_sign(*_SETTING):
                rightwards = piece.text.startswith("->")
                if target := _target(run, place, rightwards):
                    if piece.text in ("<<-", "->>"):
                        self.volatile.update(part.text for part in _flat(target))
                    self.unsure(target)
            elif piece.kind == "[" or (piece.kind == "(" and before.kind == "name"):
                if piece.kind == "(" and before.text in MAKERS:
                    raise self.misplaced(before)
                self.may_assign(before if piece.kind == "(" else piece)
                for _, argument in arguments(piece):
                    given = self.pass_over(argument)
                    if self.holds(argument) and not KEEPS.fullmatch(before.text):
                        given = _TheGraph()
                    if piece.kind == "(" and not DESCRIBES.fullmatch(before.text):
                        derived = derived or self.unknown(before, f"{before.text}()", [given])
            else:
                derived = self.pass_over(piece.inside) or derived
        return None if run and run[0].text in ("function", "\\") else derived

    def may_assign(self, function: SyntaxNode) -> None:
        if ASSIGNS.fullmatch(function.text):
            if self.graph:
                raise self.lost(function, f"any change that {function.text}() makes")
            self.forget(object)

    def unknown(self, piece: SyntaxNode, what: str, given: Sequence[_Value]) -> _Value:
        """The value of unknown code, which must not be given the graph as it is being made."""
        if not any(isinstance(value, _TheGraph) for value in given):
            return next((value for value in given if isinstance(value, _Derived)), None)
        derived = _Derived(piece, f"any change that {what} makes to the graph")
        if self.is_new:
            raise self.lost(derived.piece, derived.what)
        return derived

    def call(self, function: SyntaxNode, bracket: SyntaxNode, piped: list[_Value]) -> _Value:
        given, named = piped, {}
        for name, run in arguments(bracket):
            if name and function.text != "c":
                named[name] = self.value(run)
            else:
                given.append(self.value(run))
        self.may_assign(function)
        values = [*given, *named.values()]
        known = "" if function.text in self.functions else function.text
        if known in MAKERS:
            return self.make(function, given, named)
        if DESCRIBES.fullmatch(known):
            return None
        if KEEPS.fullmatch(known) and values and EDGE_COLUMNS.isdisjoint(named):
            return values[0] if isinstance(values[0], _TheGraph | _Derived) else None
        if known not in ("c", "paste", "paste0") or not all(isinstance(v, list) for v in given):
            return self.unknown(function, f"{function.text}()", values)
        vectors = [value for value in given if isinstance(value, list)]
        if known == "c":
            return [string for vector in vectors for string in vector]
        return self.paste(function, vectors, named)

    def paste(
        self, function: SyntaxNode, vectors: list[list[SyntaxNode]], named: dict[str, _Value]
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
        return [SyntaxNode("string", text, function.offset) for text in texts]

    def make(self, function: SyntaxNode, given: list[_Value], named: dict[str, _Value]) -> _Value:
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
            self.graph = braces.read(blanked(self.code[: strings[0].offset]) + strings[0].text)
        else:
            raise self.error(function, f"{function.text}() takes one piece of text.")
        self.is_new = True
        return _TheGraph()

    def dagify(
        self, function: SyntaxNode, formulas: list[_Value], named: dict[str, _Value]
    ) -> None:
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

    def terms(
        self, sketch: Sketch, child: str, run: Sequence[SyntaxNode], arrow: str = "←"
    ) -> None:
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
            elif piece.kind != "number" and not (
                piece.is_sign("+") or (following and piece.is_sign("*", ":", "^"))
            ):
                raise self.error(piece, "write a formula's causes as names joined by +.")

    def mark(self, mark: str, strings: Sequence[SyntaxNode]) -> None:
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

    def strings(self, value: _Value, user: SyntaxNode) -> list[SyntaxNode]:
        if not isinstance(value, list):
            raise self.error(
                user, f"R code is not run, so what {user.text}() is given is not known. {_WAY_OUT}"
            )
        return value

    def spend(self, characters: int) -> None:
        self.room -= characters
        if self.room < 0:
            raise too_large(MAX_BYTES, "bytes")

    def misplaced(self, piece: SyntaxNode) -> InputError:
        return self.error(
            piece, "R code is not run, so a graph must be made in a statement of its own, such as "
            "g <- dagitty(...), outside any condition, loop, function, list or braces.",
        )  # fmt: skip

    def lost(self, piece: SyntaxNode, what: str) -> InputError:
        return self.error(piece, f"R code is not run, so {what} would be lost. {_WAY_OUT}")

    def error(self, piece: SyntaxNode, problem: str) -> InputError:
        return syntax_error(self.code, piece.offset, problem)


def _target(run: Sequence[SyntaxNode], sign: int, rightwards: bool) -> Sequence[SyntaxNode]:
    """What the sign at that place assigns to, such as `a`, `f(a)[1]` or `a$b`."""
    if rightwards:
        is_part = sign + 2 < len(run) and run[sign + 2].kind in ("(", "[")
        return run[sign + 1 : sign + 2 + is_part]
    start = max(sign - 1, 0)
    while start and run[start].kind != "sign":
        if run[start].kind in ("(", "["):
            start -= 1
        elif start > 1 and run[start - 1].is_sign("$", "@"):
            start -= 2
        else:
            break
    return run[start:sign]


def _flat(run: Sequence[SyntaxNode]) -> list[SyntaxNode]:
    """Return the pieces at every depth, but for strings."""
    found, left = [], list(run)
    while left:
        piece = left.pop()
        found += [piece] * (piece.kind != "string")
        left += piece.inside
    return found
