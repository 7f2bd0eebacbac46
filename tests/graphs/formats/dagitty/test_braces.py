"""Where dagitty's own parser decides what a text means, and where a user meant something else."""

from itertools import combinations

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierarchy import InputError, check
from hierarchy.graphs import read_graph, write_graph


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("t -> y\nage -> t\nage -> blood pressure\nblood pressure -> y", "blood pressure"),
        ("dag { t -> y; age -> t; age -> blood pressure -> y }", "blood pressure"),
        ("dag { t -> y age -> blood pressure blood pressure -> y }", "blood pressure"),
        ("digraph {\n t -> y;\n high blood pressure -> y;\n}", "high blood pressure"),
        ("t -> heart rate -> y\nt -> heart disease -> y", "heart rate"),
        ("social class [latent]\nt -> y\nsocial class -> t", "social class"),
        ("t -> y\nincome -> t\nparental income -> y", "parental income"),
        ("t -> y\nage -> dose 2", "dose 2"),
    ],
)
def test_a_name_with_spaces_must_be_quoted(text, name):
    with pytest.raises(InputError, match=f'quote it: "{name}'):
        read_graph(text)


@pytest.mark.parametrize(
    "text",
    [
        "dag { age -> t age -> y t -> y }",
        "dag { age t y age -> t age -> y t -> y }",
        "dag {\n age t y\n t [e] y [o]\n age -> t age -> y\n t -> y\n}",
        "age -> {t y}\nage -> {t y}\nt -> y",
    ],
)
def test_statements_may_share_a_line(text):
    assert set(read_graph(text).edges) == {("age", "t"), ("age", "y"), ("t", "y")}


@given(st.lists(st.sampled_from(list(combinations("abcdef", 2))), min_size=1, unique=True))
def test_edges_on_one_line_are_never_refused(edges):
    line = " ".join(f"{tail} -> {head}" for tail, head in edges)
    for text in (f"dag {{ {line} }}", f"a b c d e f {line}", f"a [e]\nb [o] {line}\n"):
        assert set(read_graph(text).edges) == set(edges)


def test_a_doubtful_pair_is_read_as_dagitty_does_with_a_warning():
    verdict = check("dag { t [e] y [o] t -> y age -> t age -> blood pressure -> y }")
    assert {"blood", "pressure"} < set(verdict.graph)
    assert "'blood pressure' is read as two nodes" in verdict.notes[0]
    assert not check("dag { t [e] y [o] age -> t age -> y t -> y }").notes


@pytest.mark.parametrize("kind", ["dag", "digraph"])
def test_short_marks_may_have_values(kind):
    graph = read_graph(f'{kind} {{ a [u=1] b [l="1"] c [e=1] d [o=1] e [a=1] f [s=1] }}')
    marks = ["latent", "latent", "treatment", "outcome", "adjusted", "selected"]
    assert [list(graph.nodes[node]) for node in "abcdef"] == [[mark] for mark in marks]


def test_a_links_window_in_dot_is_no_mark():
    assert read_graph('digraph { a [target="_blank"] }').nodes["a"] == {}


@pytest.mark.parametrize("look", ["style=invis", "dir=back", "dir=both", "dir=none"])
def test_in_dagitty_an_edge_is_its_arrow(look):
    for text in (f"dag {{ a -> b [{look}] }}", f"a -> b [{look}]"):
        assert list(read_graph(text).edges) == [("a", "b")]


def test_what_is_written_follows_dagittys_grammar():
    graph = nx.DiGraph([(r"a\b", r"c\""), (r"a\b", "d\\")])
    graph.nodes[r"a\b"]["pos"] = (1.5e-7, -2e-5)
    text = write_graph(graph)
    assert text.split("\n")[1:5] == [r'"a\b" [pos="0.00000015,0.00002"]', r'"c\\""', '"d\\\\', '"']
    assert set(read_graph(text).edges) == set(graph.edges)
    assert list(read_graph(r'dag { "a\\b" }')) == [r"a\\b"]


STUDY = "t [exposure] y [outcome] a -> t -> y a -> y"


@pytest.mark.parametrize("mark", ["latent=0", "latent=no", "unobserved=maybe", "u=0"])
def test_dagitty_ignores_the_value_of_a_mark(mark):
    """As `latents()` does in dagitty's R package."""
    verdict = check(f"dag {{ {STUDY} a [{mark}] }}")
    assert (verdict.hidden, verdict.level) == (("a",), None)
    assert any(note.startswith(f"[{mark}] marks its node") for note in verdict.notes)


@pytest.mark.parametrize(
    "text",
    [
        f"digraph {{ {STUDY} a [latent=0, fixedsize=true] }}",
        f"dag {{ {STUDY} [beta=1] a [hidden=no] }}",
    ],
)
def test_other_attributes_keep_their_values(text):
    verdict = check(text)
    assert (verdict.hidden, verdict.notes) == ((), ())


@pytest.mark.parametrize("mark", ["hidden_confounder", "hidden_confounder=true"])
def test_an_unknown_mark_gets_a_note(mark):
    for graph in (f"dag {{ {STUDY} a [{mark}] }}", f"dagitty('dag {{ {STUDY} a [{mark}] }}')"):
        (note,) = check(graph).notes
        assert note.startswith(f"[{mark}] is not a mark")
