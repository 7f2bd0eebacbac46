"""Reading and writing graphs."""

import contextlib
import copy
import json
import unicodedata

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hierarchy import InputError, check
from hierarchy.graphs import read_graph, write_graph

EDGES = {("Größe a.1", "T"), ("Größe a.1", "Y"), ("T", "Y")}
GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="l" for="node" attr.name="label" attr.type="string"/>
<key id="o" for="node" attr.name="observed" attr.type="boolean"><default>true</default></key>
<graph edgedefault="directed">
<node id="n0"><data key="l">Größe a.1</data><data key="o">false</data></node>
<node id="T"/><node id="Y"/>
<edge source="n0" target="T"/><edge source="n0" target="Y"/><edge source="T" target="Y"/>
</graph></graphml>
"""
MARKED = {
    "dagitty": 'dag {\n"Größe a.1" [latent]\n"Größe a.1" -> { T -> Y }\n}\n',
    "r": 'library(dagitty)\ng <- dagitty("dag {\n\\"Größe a.1\\" [u] -> {T -> Y} }")\nplot(g)\n',
    "word processor": "“Größe a.1” [Latent]\nT ← “Größe a.1” → Y # why\nT\u00a0→ Y\n",
    "markdown": '```\ndag { "Größe a.1" [l] "Größe a.1" -> T, "Größe a.1" -> Y, T -> Y }\n```\n',
    "older dagitty": "Gr%C3%B6%C3%9Fe%20a.1 U\nT 1\nY 1\n\nGröße%20a.1 T Y\nT Y\n",
    "dot": """strict digraph "a study" {
        graph [label=<<b>a -&gt; b</b>>]; edge [penwidth=-1.5]
        subgraph cluster_0 { node [observed=no]; "Größe " + "a.1" }
        "Größe a.1":s -> T, Y:n:w;  Y -> T [dir=back];  Y -> T [style=invis] /* } */ }""",
    "gml": """Creator "yFiles"\n# a comment\ngraph [ directed 1
        node [ id 0 label "Größe a.1" observed "no" graphics [ x 1.0 y 2.0 ] ]
        node [ id 1 label "T" ] node [ id 2 name "Y" ]
        edge [ source 0 target 1 ] edge [ source 0 target 2 ] edge [ source 1 target 2 ] ]""",
    "graphml": GRAPHML,
    "dagify": 'g <- dagify(Y ~ T + `Größe a.1`,\n  T ~ `Größe a.1`, latent = c("Größe a.1"))\n',
    "setter": 't <- \'dag { "Größe a.1" -> {T -> Y} }\'\ng = dagitty(t)\nlatents(g) <- "Größe a.1"',
}
EDGE_LISTS = {
    "csv": "from,to\nGröße a.1,T\nGröße a.1,Y\nT,Y\n",
    "titled": "My graph;;\n\nweight;Target;Source\n1;T;Größe a.1\n;;\n2,5; Y ;Größe a.1\n3;Y;T\n",
    "edges()": '"","v","w","e"\n1,"Größe a.1","T","->"\n"2","Y","Größe a.1","<-"\n"3","T","Y","->"',
    "ggdag": "name,direction,to\nGröße a.1,->,T\nGröße a.1,->,Y\nT,->,Y\nY,NA,NA\n",
    "bif": """network "a study" { property "x }"; }  // variable no { }
        variable "Größe a.1" { type discrete [ 2 ] { a, b }; } variable T { } variable Y { }
        probability ("Größe a.1") { table .5 .5; } /* { */ probability ( T | "Größe a.1" ) { }
        probability ( Y "Größe a.1" T ) { (a, b) 0.1, 0.9; }""",
    "tabs": "Größe a.1\tT\nGröße a.1\tY\nT\tY\n",
    "networkx": "# edges\n\"Größe a.1\" T {}\n\"Größe a.1\" Y {'a': 1, 'b': 2}\nT  Y {}\n",
}
TEXTS = MARKED | EDGE_LISTS


def marked(graph, mark):
    return sorted(node for node, value in graph.nodes(data=mark) if value)


def test_every_reference_file_is_read_as_expected(shared):
    expected = json.loads((shared / "graphs" / "expected.json").read_bytes())
    assert len(expected) >= 25
    for name, entry in expected.items():
        flags = entry.pop("flags", [])
        keywords = {flag[2:]: value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
        verdict = check(shared / "graphs" / name, **keywords)
        found = {**verdict.to_dict()["graph"], "level": verdict.level}
        assert {key: found[key] for key in entry} == entry, name
        assert verdict.exact
        assert check(write_graph(verdict.graph)).diagram == verdict.diagram


@pytest.mark.parametrize("name", TEXTS)
def test_each_format_is_told_by_its_content(name):
    graph = read_graph(TEXTS[name])
    assert (set(graph.edges), len(graph)) == (EDGES, 3)
    assert marked(graph, "latent") == (["Größe a.1"] if name in MARKED else [])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    for name in ("dagitty", "older dagitty", "dot", "gml", "graphml", "csv", "tabs"):
        path = tmp_path / "graph.txt"
        path.write_bytes(TEXTS[name].replace("\n", line_end).encode(encoding))
        assert set(read_graph(path).edges) == EDGES, name


def test_a_guessed_encoding_is_reported_and_a_declared_one_obeyed(tmp_path):
    path = tmp_path / "graph.txt"
    path.write_bytes("Größe [e] -> Y; Y [o]".encode("cp1252"))
    assert "Windows-1252" in check(str(path)).notes[0]
    russian = GRAPHML.replace("UTF-8", "windows-1251").replace("Größe a.1", "рост")
    path.write_bytes(russian.encode("cp1251"))
    assert marked(read_graph(path), "latent") == ["рост"]


@pytest.mark.parametrize("data", ["рост".encode("cp1251"), "é".encode() + "é".encode("cp1252")])
def test_other_code_pages_and_mixtures_are_refused(tmp_path, data):
    path = tmp_path / "graph.txt"
    path.write_bytes(b"a -> b\nb -> " + data)
    with pytest.raises(InputError, match="see line 2"):
        read_graph(path)


@pytest.mark.parametrize("twin", ["BLOOD TEST", "Blood_test", "Blood  test.", "Ｂlood test"])
def test_a_node_spelt_two_ways_is_flagged(twin):
    verdict = check(f"Blood test,T\n{twin},Y\nT,Y", treatment="T", outcome="Y")
    assert "read as different nodes" in verdict.notes[0]


def test_accents_match_however_they_are_composed():
    graph = unicodedata.normalize("NFD", "café -> Y")
    assert check(graph, treatment="café", outcome="Y").roles.treatment == "café"


@pytest.mark.parametrize(
    "text",
    ["a <-> b", "digraph { b -> a [dir=both] }", "a E\nb O\n\na b\nb a", "from,to,type\na,b,<->"],
)
def test_two_headed_edges(text):
    graph = read_graph(text)
    assert (graph.graph["bidirected"], list(graph.edges)) == ([("a", "b")], [])


def test_an_indented_comment_does_not_choose_an_edge_lists_separator():
    assert set(read_graph("  # my study\nage,drug\ndrug,cured").edges) == {
        ("age", "drug"),
        ("drug", "cured"),
    }


def test_groups_chain_and_nest():
    assert set(read_graph("a -> { b -> c }").edges) == {("a", "b"), ("a", "c"), ("b", "c")}
    assert set(read_graph("{a b} <- c -> {{d}}").edges) == {("c", "a"), ("c", "b"), ("c", "d")}


def test_names_that_look_like_keywords_or_marks():
    assert set(read_graph("dag -> node -> edge [pos=1]").edges) == {
        ("dag", "node"),
        ("node", "edge"),
    }
    assert set(read_graph("A E\nB O\nE O").edges) == {("A", "E"), ("B", "O"), ("E", "O")}
    assert set(read_graph("source -> target").edges) == {("source", "target")}
    assert set(read_graph("drug dose,mass [kg/m2]\nNA,b").edges) == {
        ("drug dose", "mass [kg/m2]"),
        ("NA", "b"),
    }


def test_a_networkx_graph_is_read_and_left_alone():
    graph = nx.MultiDiGraph([(0, 1), (0, 2), (1, 2), (1, 2)])
    graph.nodes[0].update(observed="no", pos=(1, 2))
    before = copy.deepcopy(graph)
    verdict = check(graph, treatment=1, outcome=2)
    assert (verdict.hidden, verdict.graph.nodes["0"]["pos"]) == (("0",), (1.0, 2.0))
    assert nx.utils.graphs_equal(graph, before)


def test_files_that_networkx_writes():
    graph = nx.DiGraph(sorted(EDGES))
    graph.nodes["Größe a.1"]["observed"] = "no"
    for lines in (nx.generate_gml(graph), nx.generate_graphml(graph)):
        read = read_graph("\n".join(lines))
        assert (set(read.edges), marked(read, "latent")) == (EDGES, ["Größe a.1"])


ENTITIES = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(9))
WIDE = " ".join(f"a{i}" for i in range(200))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("dag {\n a -> b\n b -> ]\n}", "line 3, column 7: expected a node's name"),
        ("dag {\n a -> b", "line 1, column 5: this '{' is never closed"),
        ('a -> b\nc -> "d', "line 2, column 6: this quote is never closed"),
        ("g <- dagitty('dag { a => b }')", "line 1, column 24"),
        ("a -> b\nx-ray -> b", "line 2, column 2.*double quotes"),
        ("a -> b, c", r"write a -> \{ b c \}"),
        ("U [latnet] -> b", "Did you mean 'latent'"),
        ("a -> U [latent]", "marks an edge"),
        ("digraph { U [observed=maybe] }", 'Write "yes" or "no"'),
        ("dag { a -> b } dag { c }", "expected the end of the graph"),
        ("a E @0,0\nb O @1,1\n\na bb", "line 4, column 3: 'bb' is not in the list"),
        ("graph [ directed 1 node [ id 0 ] $ ]", "line 1, column 34"),
        ("graph [ directed 1 edge [ source 0 target 1 ] ]", "not valid GML"),
        (GRAPHML.replace("</graph>", ""), "line 9, column 3"),
        ("<html><body/></html>", "not valid GraphML"),
        ("network n { } variable a { } probability ( a | b ) { }", "'b' is no variable"),
        ("network n { } variable a { } variable b { } probability ( a ) { }", "'b' has no prob"),
        ("network n { }\nvariable a { type", "line 2, column 12: this '{' is never closed"),
        ("network n { }\nnode a { }", "line 2, column 1: expected a BIF block"),
        ("age,sex,dose\n1,2,3", "line 1.*two names a line"),
        ("from,to\na,b\nc,d,e", "line 3"),
        ("a -> b -> c -> a", "cycle: a → b → c → a"),
        ("a -> a", "cycle: a → a"),
        ("dag { a -- b }", "a -- b is undirected"),
        ("pag { a @-> b }", "a @-> b is undirected or partly"),
        ("mag { a -> b }", "class of graphs"),
        ("graph { a -- b }", "a -- b is undirected"),
        ("digraph { a -> b [dir=none] }", "a -- b is undirected"),
        (GRAPHML.replace('"directed"', '"undirected"'), "'Größe a.1' -- 'T' is undirected"),
        (nx.Graph([("a", "b")]), "a -- b is undirected"),
        (nx.DiGraph([(1, "1")]), "both called '1'"),
        (nx.DiGraph([("a", "b")], bidirected=[("a", "c")]), "must list pairs"),
        ('"a\x1b[31m" -> b', "control character"),
        ("", "no nodes"),
        ("dag { }", "no nodes"),
        ("no_such_file.dag", "does not exist"),
        (".", "Cannot read"),
        (7, "not int"),
        ("{\\rtf1 a -> b}", "rich text"),
        (f'<!DOCTYPE g [<!ENTITY e0 "x">{ENTITIES}]><graphml>&e9;</graphml>', "XML entities"),
        ("{" * 51 + "a" + "}" * 51, "limit of 50 levels"),
        ("graph [" + "a [" * 51, "limit of 50 levels"),
        ("<a>" * 52, "limit of 50 levels"),
        (" -> ".join(map(str, range(2001))), "limit of 2,000 nodes"),
        (f"{{{WIDE}}} -> {{{WIDE.replace('a', 'b')}}}", "limit of 20,000 edges"),
        ("a -> " + "b" * 301, "limit of 300 characters"),
        ("a -> b" + " " * 2_000_000, "limit of 2,000,000 bytes"),
        ("a -> b" + ";" * 250_000, "limit of 250,000 names and signs"),
    ],
    ids=lambda value: ascii(value)[:30] if isinstance(value, str) else "object",
)
def test_bad_graphs(source, message):
    with pytest.raises(InputError, match=message):
        read_graph(source)


def test_a_binary_file_is_named_as_such(tmp_path):
    path = tmp_path / "graph.xlsx"
    path.write_bytes(b"PK\x03\x04\x14\x00\xff\xfe")
    with pytest.raises(InputError, match=r"graph\.xlsx: This is not a text file"):
        read_graph(path)


letters = st.characters(categories=["L", "N", "P", "S"]) | st.sampled_from('"\\{}-> #/')
names = st.text(letters, min_size=1, max_size=6) | st.sampled_from(["graph", "dagitty('", "from"])


@given(st.data())
def test_what_is_written_is_read_back(data):
    clean = names.map(lambda name: unicodedata.normalize("NFC", name).strip()).filter(bool)
    nodes = data.draw(st.lists(clean, min_size=2, max_size=6, unique=True))
    pairs = st.lists(st.sampled_from([(a, b) for a in nodes for b in nodes if a < b]), unique=True)
    graph = nx.DiGraph(data.draw(pairs), bidirected=sorted(data.draw(pairs)))
    for node in nodes:
        mark = data.draw(
            st.sampled_from(["treatment", "outcome", "latent", "adjusted", "selected"])
        )
        graph.add_node(node, pos=(data.draw(st.floats(-1e9, 1e9)), 0.5), **{mark: True})
    assert nx.utils.graphs_equal(read_graph(write_graph(graph)), graph)


@pytest.mark.parametrize("name", ['"\\', '\\"', 'a"b\\c'])
def test_quotes_beside_backslashes_are_read_back(name):
    graph = read_graph(write_graph(nx.DiGraph([(name, "b")])))
    assert list(graph.edges) == [(name, "b")]


scraps = st.sampled_from([*"{}[]\"'<>-@=;,:+#\\\n\t 0%", "->", "<->", "dag", "node", "/*", "\0"])


@settings(max_examples=400)
@given(st.sampled_from(sorted(TEXTS)), st.data())
def test_damaged_text_gives_a_graph_or_a_message(name, data):
    text = TEXTS[name]
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(text)))
        text = text[:start] + data.draw(scraps) + text[start + data.draw(st.integers(0, 8)) :]
    with contextlib.suppress(InputError):
        graph = read_graph(text)
        assert nx.is_directed_acyclic_graph(graph)
        assert set(read_graph(write_graph(graph)).edges) == set(graph.edges)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("graph TD\n U --> T\n T --> Y", "Mermaid"),
        ("Graph Nodes:\nT;Y\n\nGraph Edges:\n1. T --> Y", "Tetrad"),
        ("g <- graph_from_literal(U -+ T, T -+ Y)\n", "R code"),
        ("import networkx as nx\ng = nx.DiGraph([('U', 'T')])", "Python code"),
        ("[U][T|U][Y|T:U]\n", "bnlearn"),
        ('{"directed": true, "nodes": []}', "JSON"),
        ('[("U", "T"), ("T", "Y")]\n', "Python"),
        ("Y ~ T + U\nT ~ U", "formulas"),
        (",U,T,Y\nU,0,1,1\nT,0,0,1\nY,0,0,0", "adjacency matrix"),
        ("T,Y,Z,X\n0,1,1,0\n1,0,0,1", "table of data"),
        ("U --> T", "one dash"),
    ],
)
def test_a_notation_that_is_not_read_is_named(text, advice):
    with pytest.raises(InputError, match=rf"line \d+, column \d+.*{advice}"):
        read_graph(text)


@pytest.mark.parametrize(
    ("source", "name"),
    [
        (
            '<?xml version="1.0"?>\n<!DOCTYPE BIF [<!ELEMENT A (B)>]>\n<BIF/>',
            "XMLBIF",
        ),
        ('<smile version="1.0"><nodes/></smile>', "XDSL"),
        ("<!-- a --><gexf><graph/></gexf>", "GEXF"),
        ("<mxfile><diagram/></mxfile>", "draw.io"),
        ("\n".join(nx.generate_pajek(nx.DiGraph([("a", "b")]))), "Pajek"),
        ("1 drug\n2 cured\n#\n1 2\n", "Trivial Graph Format"),
        ("net\n{\n}\nnode a { }\npotential (a) { }", "Hugin"),
        ("\\begin{tikzpicture}\n\\draw[->] (a) -- (b);", "TikZ"),
        ("@startuml\na -> b\n@enduml", "PlantUML"),
        (b"\x89PNG\r\n\x1a\n", "a picture"),
        (b"%PDF-1.4\n1 0 obj", "PDF"),
        (b"\x1f\x8b\x08\x00", "compressed"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_a_format_that_is_not_read_is_named(source, name):
    with pytest.raises(InputError, match=name):
        read_graph(source)


def test_the_reference_network_and_spaced_names(shared):
    assert list(read_graph(shared / "inputs" / "net.bif").edges) == [("drug", "cured")]
    with pytest.raises(InputError, match=r'line 3, column 8.*"blood pressure"'):
        read_graph(shared / "inputs" / "spaced_names.txt")


def test_a_pgmpy_graph_keeps_its_roles_wherever_its_version_holds_them():
    older = nx.DiGraph([(0, 1), (0, 2), (1, 2)])
    older.latents = {0}
    assert marked(read_graph(older), "latent") == ["0"]
    newer = nx.MultiDiGraph([("u", "t"), ("t", "y")])
    newer.add_edges_from([("u", "y"), ("y", "u")], type="bidirected")
    roles = {"u": {"latents", "other"}, "t": {"exposures"}, "y": {"outcomes"}}
    nx.set_node_attributes(newer, roles, "roles")
    assert write_graph(newer) == write_graph("u [u]; t [e]; y [o]; u -> t -> y <-> u")
