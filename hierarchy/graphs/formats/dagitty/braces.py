"""dagitty and DOT, which share one grammar.

    graph     = [kind [name]] "{" statements "}"  |  statements
    statement = name "=" value  |  operand (link operand)* [attributes]
    operand   = name [attributes]  |  "{" statements "}"

DOT adds subgraphs, ports, comma lists and default attributes. One parser serves both, so that both
get errors with a line and column, and the same limits.
"""

import re
from dataclasses import dataclass, field, replace
from itertools import product

from hierarchy.common.errors import InputError, did_you_mean
from hierarchy.graphs.formats.dagitty.spacing import Spacing, Statement
from hierarchy.graphs.formats.syntax.attributes import (
    ARROWS,
    MARK_WORDS,
    MEANINGFUL,
    SHORT_MARKS,
    add_edge,
    add_node,
    is_yes,
)
from hierarchy.graphs.formats.syntax.tokens import Token, syntax_error, tokenize
from hierarchy.records.diagram import MAX_NESTING, Diagram, Sketch, too_large, undirected

_DOT_KINDS = ("digraph", "graph")
_CLASS_KINDS = ("pdag", "cpdag", "mag", "pag")
_KINDS = ("dag", *_DOT_KINDS, *_CLASS_KINDS)
_WORDS = ("name", "number", "quoted")
_MOST_UNKNOWN_MARKS = 100
_DAGITTY_MARKS = ("exposure", "outcome", "latent", "unobserved", "adjusted", "selected")
_COEFFICIENTS = ("beta", "eps")  # of dagitty's simulations

_WRAPPER = re.compile(rf"(?i)\b(?:{'|'.join(_KINDS)})\b[^{{\n]{{0,300}}+\s*+\{{")
_SYNTAX = re.compile(r"->|<-|[→←↔]|\s--\s|@-|-@|\{(?!['}])|\[\s*+[a-z]++\s*+[],=]")


def has_wrapper(text: str) -> bool:
    """Whether the text has an opening such as `dag {`."""
    return bool(_WRAPPER.search(text))


def has_syntax(text: str) -> bool:
    """Whether the text has arrows, braces or marks."""
    return bool(_SYNTAX.search(text))


def read(text: str) -> Diagram:
    """Read dagitty or DOT text."""
    return _Parser(text).graph()


@dataclass
class _Scope:
    """What holds within one pair of braces."""

    depth: int = 0
    in_list: bool = False  # as in a -> { b c }, and not the graph's own braces or a subgraph's
    node_defaults: dict[str, str] = field(default_factory=dict)
    edge_defaults: dict[str, str] = field(default_factory=dict)

    def inner(self, in_list: bool) -> "_Scope":
        if self.depth >= MAX_NESTING:
            raise too_large(MAX_NESTING, "levels of nesting")
        return _Scope(self.depth + 1, in_list, dict(self.node_defaults), dict(self.edge_defaults))


class _Parser:
    """Recursive descent. Methods that read nodes return their names, for the edges around them."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = tokenize(text)
        self.ahead: list[Token] = []
        self.taken = Token("end", "", 0)
        self.sketch = Sketch()
        self.spacing = Spacing(text)
        self.node_attributes: dict[str, dict[str, str]] = {}
        self.unknown_marks: set[str] = set()
        self.ignored_values: set[str] = set()
        self.links = 0
        self.dot = False

    def graph(self) -> Diagram:
        kind = self.heading()
        self.dot = kind in _DOT_KINDS
        if self.dot:
            self.tokens, self.ahead = tokenize(self.text, self.peek().offset, dot=True), []
        if kind:
            self.group(_Scope())
            self.accept(";")
        else:
            self.statements(_Scope())
        self.expect(("end",), "the end of the graph")
        if kind in _CLASS_KINDS:
            raise InputError(
                f"A {kind} describes a class of graphs. Choose one member, and write it as a dag."
            )
        for name, attributes in self.node_attributes.items():
            add_node(self.sketch, name, attributes, y_down=not self.dot)
        split_names = self.spacing.doubts()
        return replace(
            self.sketch.finish(),
            split_names=tuple(split_names),
            unknown_marks=tuple(sorted(self.unknown_marks)),
            ignored_values=tuple(sorted(self.ignored_values)),
        )

    def heading(self) -> str | None:
        start = int(self.keyword() == "strict")
        kind = self.keyword(start)
        brace = start + 1 + (self.peek(start + 1).kind in _WORDS)
        if kind not in _KINDS or self.peek(brace).kind != "{":
            return None
        del self.ahead[:brace]
        return kind

    def group(self, scope: _Scope, in_list: bool = False) -> list[str]:
        opening = self.expect(("{",), "'{'")
        members = self.statements(scope.inner(in_list))
        if self.peek().kind == "end":
            raise self.error(opening, "this '{' is never closed.")
        self.take()
        return members

    def statements(self, scope: _Scope) -> list[str]:
        members: dict[str, None] = {}
        comma, was_edge, previous = None, False, None
        while self.peek().kind not in ("}", "end"):
            if self.accept(";") or self.setting(scope):
                continue
            links, first = self.links, self.peek()
            members.update(dict.fromkeys(self.chain(scope)))
            is_edge, statement = self.links > links, Statement(first, self.taken)
            if previous:
                self.spacing.between(previous, statement, scope.in_list)
            if comma and is_edge != was_edge:
                raise self.error(comma, "to join several nodes at once, write a -> { b c }.")
            comma, was_edge, previous = self.accept(","), is_edge, statement
        return list(members)

    def setting(self, scope: _Scope) -> bool:
        """Read `name = value` or default attributes, if they come next."""
        word, following = self.keyword(), self.peek(1).kind
        if self.peek().kind in _WORDS and following == "=":
            del self.ahead[:2]
            self.word("a value")
            return True
        if following == "[" and (word == "graph" or (self.dot and word in ("node", "edge"))):
            self.take()
            defaults = {"node": scope.node_defaults, "edge": scope.edge_defaults}
            defaults.get(word, {}).update(self.attributes())
            return True
        if word in _KINDS and following == "{" and not self.dot:
            raise self.error(self.peek(), f"'{word} {{' must come first. Remove what is before it.")
        return False

    def chain(self, scope: _Scope) -> list[str]:
        operands = [self.operand(scope)]
        self.describe(operands[0], self.attributes())
        links: list[Token] = []
        attributes: dict[str, str] = {}
        while link := self.accept("link"):
            self.describe(operands[-1], attributes)
            links.append(link)
            operands.append(self.operand(scope))
            bracket = self.peek()
            attributes = self.attributes()
            if MARK_WORDS.keys() & attributes and self.peek().kind != "link":
                raise self.error(bracket, "this marks an edge. Mark the node on a line of its own.")
        for left, link, right in zip(operands, links, operands[1:], strict=False):
            self.join(left, link, right, scope.edge_defaults | attributes)
        return [name for operand in operands for name in operand]

    def join(self, left: list[str], link: Token, right: list[str], given: dict[str, str]) -> None:
        self.links += 1
        if not self.dot:  # dagitty goes by the arrow alone, whatever `style` and `dir` say.
            given = {"pos": given["pos"]} if "pos" in given else {}
        for tail, head in product(left, right):
            if link.text not in ARROWS:
                line = self.text.count("\n", 0, link.offset) + 1
                raise InputError(f"Line {line}: {undirected(tail, link.text, head)}")
            add_edge(self.sketch, tail, ARROWS[link.text], head, given, y_down=not self.dot)

    def operand(self, scope: _Scope) -> list[str]:
        if self.dot and self.keyword() == "subgraph":
            self.take()
            if self.peek().kind in _WORDS:
                self.take()
            return self.group(scope)
        if self.peek().kind == "{":
            return self.group(scope, in_list=True)
        names = [self.node(scope)]
        while self.dot and self.peek().kind == "," and self.peek(1).kind in _WORDS:
            self.take()
            names.append(self.node(scope))
        return names

    def node(self, scope: _Scope) -> str:
        token = self.peek()
        if token.kind == "number" and not self.dot:
            raise self.error(token, "a name with a '-' goes in double quotes.")
        word = self.word("a node's name")
        if not word.strip() or ("\n" in word and not self.dot):
            raise self.error(token, "this name is empty or spans lines. Look for a missing quote.")
        name = self.sketch.node(word)
        self.spacing.mention(token)
        if name not in self.node_attributes:
            self.node_attributes[name] = dict(scope.node_defaults)
        while self.dot and self.accept(":"):
            self.word("a port")
        return name

    def describe(self, names: list[str], attributes: dict[str, str]) -> None:
        for name in names if attributes else ():
            self.node_attributes[name].update(attributes)

    def attributes(self) -> dict[str, str]:
        found: dict[str, str] = {}
        while self.accept("["):
            while not self.accept("]"):
                if self.accept(",") or self.accept(";"):
                    continue
                token = self.peek()
                key = self.word("an attribute or ']'").lower()
                if not self.accept("="):
                    key, value = self.mark(token), "yes"
                else:
                    key, value = self.valued(key, self.word("a value"))
                if key in MEANINGFUL:
                    found[key] = value
        return found

    def valued(self, key: str, value: str) -> tuple[str, str]:
        """Spell out an attribute with a value, which dagitty ignores in a mark of its own."""
        word = SHORT_MARKS.get(key, key)
        if self.dot:  # where `target` is a link's window
            return word if is_yes(value) else key, value
        if word in _DAGITTY_MARKS:
            if not is_yes(value):
                self.ignored_values.add(f"[{key}={value[:40]}]")
            return word, "yes"
        if is_yes(value) and key not in MEANINGFUL and key not in _COEFFICIENTS:
            self.unknown_marks.add(f"[{key[:40]}={value[:40]}]")
        return key, value

    def mark(self, token: Token) -> str:
        """Spell out a bare attribute. A misspelt mark would change the verdict, so refuse it."""
        word = SHORT_MARKS.get(token.text.lower(), token.text.lower())
        if word not in (*MARK_WORDS, "observed") and f"[{word[:40]}]" not in self.unknown_marks:
            near = did_you_mean(word[:40], MARK_WORDS)
            if near or len(self.unknown_marks) > _MOST_UNKNOWN_MARKS:
                raise self.error(token, f"{token.text[:40]!r} is not a mark.{near}")
            self.unknown_marks.add(f"[{word[:40]}]")
        return word

    def word(self, wanted: str) -> str:
        parts = [self.expect(_WORDS, wanted).text]
        while self.dot and self.accept("+"):
            parts.append(self.expect(("quoted",), "quoted text").text)
        return "".join(parts)

    def keyword(self, skip: int = 0) -> str:
        token = self.peek(skip)
        return token.text.lower() if token.kind == "name" else ""

    def peek(self, skip: int = 0) -> Token:
        while len(self.ahead) <= skip:
            self.ahead.append(next(self.tokens))
        return self.ahead[skip]

    def take(self) -> Token:
        self.peek()
        self.taken = self.ahead.pop(0)
        return self.taken

    def accept(self, kind: str) -> Token | None:
        return self.take() if self.peek().kind == kind else None

    def expect(self, kinds: tuple[str, ...], wanted: str) -> Token:
        token = self.take()
        if token.kind not in kinds:
            found = "the end of the text" if token.kind == "end" else repr(token.text[:40])
            raise self.error(token, f"expected {wanted}, but found {found}.")
        return token

    def error(self, token: Token, problem: str) -> InputError:
        return syntax_error(self.text, token.offset, problem)
