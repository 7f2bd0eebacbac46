"""dagitty and DOT, which share one grammar.

    graph     = [kind [name]] "{" statements "}"  |  statements
    statement = name "=" value  |  operand (link operand)* [attributes]
    operand   = name [attributes]  |  "{" statements "}"

DOT adds subgraphs, ports, comma lists and default attributes. One parser serves both, so that both
get errors with a line and column, and the same limits.
"""

import re
from dataclasses import dataclass, field
from itertools import product

from hierarchy.common.errors import InputError, did_you_mean
from hierarchy.graphs.formats.attributes import ARROWS, MARK_WORDS, add_edge, add_node
from hierarchy.graphs.formats.tokens import BARE_NAME, Token, syntax_error, tokenize
from hierarchy.records.diagram import MAX_NESTING, Diagram, Point, Sketch, too_large, undirected

_DOT_KINDS = ("digraph", "graph")
_CLASS_KINDS = ("pdag", "cpdag", "mag", "pag")
_KINDS = ("dag", *_DOT_KINDS, *_CLASS_KINDS)
_WORDS = ("name", "number", "quoted")
_MOST_BARE_WORDS = 100
_SHORT_MARKS = {
    "e": "exposure",
    "source": "exposure",
    "o": "outcome",
    "target": "outcome",
    "l": "latent",
    "u": "latent",
    "a": "adjusted",
    "s": "selected",
}

_WRAPPER = re.compile(rf"(?i)\b(?:{'|'.join(_KINDS)})\b[^{{\n]{{0,300}}+\s*+\{{")
_SYNTAX = re.compile(r"->|<-|[→←↔]|\s--\s|@-|-@|\{(?!['}])|\[\s*+[a-z]++\s*+[],=]")
_R_CALL = re.compile(r"""^[^#\n"']*?\bdagitty\s*+\(\s*+(?:x\s*+=\s*+)?(["'])""", re.MULTILINE)
_R_SETTER = re.compile(r"\b(latents|exposures|outcomes|adjustedNodes) *\([\w. ]{0,80}\) *(<-|=)")


def has_wrapper(text: str) -> bool:
    """Whether the text has an opening such as `dag {`."""
    return bool(_WRAPPER.search(text))


def has_syntax(text: str) -> bool:
    """Whether the text has arrows, braces or marks."""
    return bool(_SYNTAX.search(text))


def read(text: str) -> Diagram:
    """Read dagitty or DOT text, or R code that passes it to `dagitty()`."""
    return _Parser(_out_of_r(text)).graph()


def write(diagram: Diagram) -> str:
    """Return dagitty text."""
    positions, bends = dict(diagram.positions), dict(diagram.bends)
    lines = []
    for node in diagram.nodes:
        marks = ["exposure" if mark == "treatment" else mark for mark in diagram.marks(node)]
        lines.append(_quoted(node) + _brackets(marks, positions.get(node)))
    for edge in diagram.edges:
        link = "<->" if edge.two_headed else "->"
        lines.append(
            f"{_quoted(edge.tail)} {link} {_quoted(edge.head)}{_brackets([], bends.get(edge))}"
        )
    return "\n".join(["dag {", *lines, "}", ""])


def _quoted(name: str) -> str:
    if BARE_NAME.fullmatch(name) and name.lower() not in ("node", "edge", "graph"):
        return name
    return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _brackets(marks: list[str], point: Point | None) -> str:
    if point:
        marks = [*marks, f'pos="{point[0]!r},{0.0 - point[1]!r}"']
    return f" [{','.join(marks)}]" if marks else ""


def _out_of_r(text: str) -> str:
    """Return the string in a call of `dagitty`, at its own line and column, or else the text."""
    call = _R_CALL.search(text) if "dagitty" in text else None
    if not call:
        return text
    quote = call[1]
    body = re.compile(rf"((?:[^{quote}\\]|\\.)*+){quote}", re.DOTALL).match(text, call.end())
    if not body:
        raise syntax_error(text, call.end() - 1, "this quote is never closed.")
    if second := _R_CALL.search(text, body.end()):
        raise syntax_error(text, second.start(), "a second graph starts here. Keep one in a file.")
    if setter := _R_SETTER.search(text, body.end()):
        raise syntax_error(
            text, setter.start(), f"R code is not run, so {setter[1]}() would be lost. Print the "
            "graph in R, and save what it prints.",
        )  # fmt: skip
    unescaped = re.sub(r"""\\(["'\\n])""", lambda m: " " if m[1] == "n" else m[1], body[1])
    return re.sub(r"[^\n]", " ", text[: call.end()]) + unescaped


@dataclass
class _Scope:
    """What holds within one pair of braces."""

    depth: int = 0
    node_defaults: dict[str, str] = field(default_factory=dict)
    edge_defaults: dict[str, str] = field(default_factory=dict)

    def inner(self) -> "_Scope":
        if self.depth >= MAX_NESTING:
            raise too_large(MAX_NESTING, "levels of nesting")
        return _Scope(self.depth + 1, dict(self.node_defaults), dict(self.edge_defaults))


class _Parser:
    """Recursive descent. Methods that read nodes return their names, for the edges around them."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = tokenize(text)
        self.ahead: list[Token] = []
        self.sketch = Sketch()
        self.node_attributes: dict[str, dict[str, str]] = {}
        self.bare_words = {*MARK_WORDS, "observed"}
        self.links = 0
        self.dot = False

    def graph(self) -> Diagram:
        kind = self.heading()
        self.dot = kind in _DOT_KINDS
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
        return self.sketch.finish()

    def heading(self) -> str | None:
        start = int(self.keyword() == "strict")
        kind = self.keyword(start)
        brace = start + 1 + (self.peek(start + 1).kind in _WORDS)
        if kind not in _KINDS or self.peek(brace).kind != "{":
            return None
        del self.ahead[:brace]
        return kind

    def group(self, scope: _Scope) -> list[str]:
        opening = self.expect(("{",), "'{'")
        members = self.statements(scope.inner())
        if self.peek().kind == "end":
            raise self.error(opening, "this '{' is never closed.")
        self.take()
        return members

    def statements(self, scope: _Scope) -> list[str]:
        members: dict[str, None] = {}
        comma, was_edge = None, False
        while self.peek().kind not in ("}", "end"):
            if self.accept(";") or self.setting(scope):
                continue
            links = self.links
            members.update(dict.fromkeys(self.chain(scope)))
            is_edge = self.links > links
            if comma and is_edge != was_edge:
                raise self.error(comma, "to join several nodes at once, write a -> { b c }.")
            comma, was_edge = self.accept(","), is_edge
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
            return self.group(scope)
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
                if self.accept("="):
                    found[key] = self.word("a value")
                else:
                    found[self.mark(token)] = "yes"
        return found

    def mark(self, token: Token) -> str:
        """Spell out a bare attribute. A misspelt mark would change the verdict, so refuse it."""
        word = _SHORT_MARKS.get(token.text.lower(), token.text.lower())
        if word not in self.bare_words:
            near = did_you_mean(word[:40], MARK_WORDS)
            if near or len(self.bare_words) > _MOST_BARE_WORDS:
                raise self.error(token, f"{token.text[:40]!r} is not a mark.{near}")
            self.bare_words.add(word)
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
        return self.ahead.pop(0)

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
