"""Verdicts on graphs small enough to work out by hand."""

import dataclasses
import json
import pickle
import subprocess
import sys
from collections import Counter
from itertools import product
from pathlib import Path

import networkx as nx
import pytest

from hierarchy import InputError, Verdict, check
from hierarchy.graphs import checking
from hierarchy.graphs.independences import only_for_classes, proxies_by_cause

BASE = "T [exposure] Y [outcome] U [latent] U -> { T Y } T -> Y "
MODEL_A = BASE + "U -> { Z X } "
MODEL_B = MODEL_A + "Z -> T "
MODEL_C = MODEL_B + "X -> Y "
OBSERVED = "T [exposure] Y [outcome] T -> Y "
TWO = OBSERVED + "A [latent] B [latent] {A B} -> {T Y} "


def sides(verdict):
    return verdict.level, verdict.roles.z, verdict.roles.x, verdict.roles.covariates


@pytest.mark.parametrize(
    ("graph", "expected"),
    [
        (MODEL_A, (2, ("Z",), ("X",), ())),
        (MODEL_B, (3, ("Z",), ("X",), ())),
        (MODEL_C, (4, ("Z",), ("X",), ())),
        (BASE + "U -> {Z1 Z2 X1 X2}", (2, ("Z1", "Z2"), ("X1", "X2"), ())),
        (BASE + "U -> a; i -> T", (3, ("i",), ("a",), ())),
        (MODEL_A + "c -> {Z X}", (2, ("Z",), ("X",), ("c",))),  # a covariate mends
        (MODEL_A + "{Z X} -> c", (2, ("Z",), ("X",), ())),  # a covariate would break
        (MODEL_A + "{Z X} -> c; c [adjusted]", (None, (), (), ("c",))),
        (MODEL_A + "Z <-> X", (None, (), (), ())),  # each is valid, but not both
        (MODEL_A + "i -> T; Y -> d; T -> m -> Y", (2, ("Z",), ("X",), ())),
        (MODEL_A + "U -> p; {age sex} -> p", (2, ("Z",), ("X", "p"), ())),
        (BASE + "U -> {a b c}; a -> b -> c", (2, ("a",), ("c",), ("b",))),
        (OBSERVED + "U [latent] U -> c -> T; U -> Y", (4, (), (), ("c",))),
        (OBSERVED + "c -> {T Y}; i -> T; p -> Y", (1, (), (), ("c",))),
        (OBSERVED + "T <-> m <-> Y", (1, (), (), ())),
        (OBSERVED + "T <-> m <-> Y; m [selected]", (None, (), (), ("m",))),
        (OBSERVED + "T <-> Y", (None, (), (), ())),
    ],
)
def test_level_and_roles(graph, expected):
    assert sides(check(graph)) == expected


def test_the_smallest_adjustment_set_is_not_just_a_minimal_one():
    graph = OBSERVED + "a -> T; a -> {b c d} -> Y; {e f} -> T; g -> {e f Y}"
    assert check(graph).roles.covariates == ("a", "g")


@pytest.mark.parametrize("mark", ["adjusted", "selected"])
@pytest.mark.parametrize("graph", [MODEL_A, OBSERVED, "T [e] Y [o] "])
@pytest.mark.parametrize("cause", ["T", "Y"])
def test_conditioning_on_a_descendant_earns_nothing(graph, mark, cause):
    verdict = check(f"{graph} {cause} -> s; s [{mark}]")
    assert (verdict.level, verdict.adjustment) == (None, None)
    assert verdict.obstacle.path.endswith(f"{cause} → s")
    assert "That gives level" in verdict.next_steps[0]


def scales(causes, items, ends="T Y"):
    return " ".join(
        f"{cause} [latent] {cause} -> {{ {ends} {' '.join(f'{cause}_{i}' for i in range(items))} }}"
        for cause in causes
    )


def test_the_class_is_the_hidden_nodes_that_it_takes():
    assert check(MODEL_B + "A [latent] A -> Y").roles.latent == ("U",)
    both = MODEL_A + "V [latent] V -> {T Y Z X}"
    for extra in ("", " M [latent] T -> M -> Y", " W [latent] W -> Y"):
        assert (check(both + extra).level, check(both + extra).roles.latent) == (2, ("U", "V"))
    assert check(both, latent="U").level is None
    assert "Take U and V as the hidden cause" in check(both, latent="U").next_steps[0]
    assert check(both + " W [latent] W -> Y", latent=["U", "V", "W"]).level is None


def test_each_side_has_a_proxy_of_each_cause():
    verdict = check(TWO + "A -> {a1 a2} B -> {b1 b2}")
    assert sides(verdict) == (2, ("a1", "b1"), ("a2", "b2"), ())
    assert "only if" not in verdict.summary()
    stored = Verdict.from_dict(json.loads(json.dumps(verdict.to_dict())))
    assert proxies_by_cause(stored) == {"A": ("a1", "a2"), "B": ("b1", "b2")}
    assert not only_for_classes(stored)


@pytest.mark.parametrize("items", [3, 4, 10])
def test_twelve_scales_are_each_halved(items):
    verdict = check(OBSERVED + scales("ABCDEFGHIJKL", items))
    assert (verdict.level, verdict.exact, len(verdict.roles.latent)) == (2, True, 12)
    assert len(verdict.roles.z) == len(verdict.roles.x) == 6 * items
    in_z = Counter(name[0] for name in verdict.roles.z)
    assert {in_z[cause] for cause in verdict.roles.latent} == {items // 2, (items + 1) // 2}


def test_shared_proxies_serve_only_for_classes():
    verdict = check(TWO + "{A B} -> {p1 p2}")
    assert sides(verdict) == (2, ("p1",), ("p2",), ())
    stored = Verdict.from_dict(verdict.to_dict())
    assert only_for_classes(stored)
    assert "only if the causes are classes" in " ".join(stored.summary().split("\n\n")[0].split())
    assert "for level 2 to hold for traits too" in verdict.next_steps[0]
    assert not only_for_classes(check(TWO + "{A B} -> {p1 p2 p3 p4}"))


def test_matched_sides_beat_balanced_ones():
    verdict = check(TWO + "{A B} -> {p q r s}", categories={"p": 9})
    assert len(verdict.roles.z) == len(verdict.roles.x) == 2


def test_a_weaker_level_that_holds_for_traits_is_an_alternative():
    verdict = check(TWO + "{A B} -> {p q r s}; s -> T")
    assert (verdict.level, only_for_classes(verdict)) == (2, True)
    assert any(
        other.level == 3 and len(other.roles.z) == len(other.roles.x) == 2
        for other in verdict.alternatives
    )


@pytest.mark.parametrize(("z", "for_classes"), [(["a"], True), (["a", "b"], False)])
def test_assuming_several_causes(z, for_classes):
    verdict = check(assume=3, treatment="t", outcome="y", latent=["A", "B"], z=z, x=["c", "d"])
    assert (verdict.level, only_for_classes(verdict)) == (3, for_classes)


@pytest.mark.parametrize(
    ("graph", "lack", "step"),
    [
        (TWO + "A -> {a1 a2 a3 a4}", "B needs two proxies", "two proxies of B to"),
        (TWO + "A -> {a1 a2 a3} B -> b1", "B needs one more proxy", "one more proxy of B to"),
        (TWO + "A -> {a1 a2 a3 a4} B -> A", "B needs two proxies", "two proxies of B to"),
        (TWO + "A -> {a1 a2 a3 a4} B <-> A", "B needs two proxies", "two proxies of B to"),
        (TWO + "A -> {a1 a2} c -> {a1 a2}", "level. B needs two proxies", "two proxies of B to"),
        (TWO + "A -> {a1 a2} B -> {b1 <-> b2}", "B needs one more proxy", "b1 ↔ b2"),
        (TWO, "A and B each need two proxies", "two proxies of each of A and B to"),
        (
            TWO + "B -> b",
            "A needs two proxies, and B needs one more proxy",
            "two proxies of A, and one more proxy of B to",
        ),
        (BASE + "U -> Z", "U needs one more proxy", "one more proxy of U to"),
    ],
)
def test_a_cause_that_lacks_proxies_is_named(graph, lack, step):
    verdict = check(graph)
    assert (verdict.level, verdict.exact, only_for_classes(verdict)) == (None, True, False)
    assert lack in verdict.reason
    assert any(step in sentence for sentence in verdict.next_steps)


def test_sides_pinned_to_one_cause_each_are_blamed():
    verdict = check(TWO + "A -> {a1 a2} B -> {b1 b2}", z=["a1", "a2"], x=["b1", "b2"])
    assert verdict.level is None
    assert verdict.reason.startswith("The graph permits level 2, but not with --z a1 and a2 and")
    assert "a1 and a2 carry information about B, given A and T, which is not so" in verdict.reason
    assert sides(check(TWO + "A -> {a1 a2} B -> {b1 b2}", z=["a2", "b1"]))[2] == ("a1", "b2")


@pytest.mark.parametrize(("chains", "exact"), [(2, True), (7, False)])
def test_past_twelve_optional_hidden_nodes_the_search_says_so(chains, exact):
    """Either end of each chain closes its back door. One chain's proxies allow only level 3."""
    ends = [(f"A{place}", f"B{place}") for place in range(chains)]
    graph = OBSERVED + " ".join(
        f"{scales([a], 2, ends='T')} {scales([b], 2, ends='Y')} {a} -> {b}" for a, b in ends
    )
    verdict = check(graph + " {A0_0 B0_0} -> T")
    assert (verdict.level, verdict.exact) == (3, exact)
    assert any("stronger level may exist" in note for note in verdict.notes) != exact


def test_latent_hides_a_node_that_the_file_does_not_mark():
    graph = MODEL_B.replace("U [latent]", "")
    assert sides(check(graph)) == (1, (), (), ("U",))
    verdict = check(graph, latent="U")
    assert (verdict.level, verdict.hidden, verdict.observed) == (3, ("U",), ("T", "X", "Y", "Z"))


def test_pins():
    assert check(MODEL_B, z="X", x="Z").level is None
    assert "reach level 3" in check(MODEL_B, z="X", x="Z").next_steps[0]
    assert sides(check(MODEL_A + "U -> w", z="w, X")) == (2, ("w", "X"), ("Z",), ())
    assert check(MODEL_A + "c -> {T Y}", covariates=[]).level is None
    assert check(MODEL_A + "c -> {T Y} p -> Y", covariates={"p", "c"}).roles.covariates == (
        "c",
        "p",
    )
    assert "carries no information" in check(MODEL_A + "n -> o", z=["Z", "n"]).notes[0]
    assert "not used as proxies" in check(OBSERVED + "a -> b", z="a").notes[0]


def test_by_joins_the_adjustment_set_and_must_be_valid_there():
    assert check(OBSERVED + "c -> {T Y}; sex -> Y", by="sex").roles.covariates == ("c", "sex")
    assert check(OBSERVED + "a -> {T m}; b -> {m Y}", by="m").roles.covariates == ("b", "m")
    assert check(OBSERVED + "T -> m -> Y", by="m").level is None


def test_categories_decide_the_balance():
    verdict = check(BASE + "U -> {a b c d}", categories={"c": 9})
    assert {verdict.roles.z, verdict.roles.x} == {("c",), ("a", "b", "d")}


def test_thirty_items_are_shared_evenly_into_blocks_of_one():
    verdict = check(BASE + "U -> {" + " ".join(f"q{i}" for i in range(30)) + "}")
    assert (verdict.level, verdict.exact) == (2, True)
    assert [len(verdict.z_blocks), len(verdict.x_blocks), len(verdict.detached)] == [15, 15, 30]


def test_a_deep_graph_with_countless_paths():
    graph = nx.DiGraph([("T", "Y"), ("0.0", "T"), ("0.0", "Y")])
    for layer, tail, head in product(range(30), range(4), range(4)):
        graph.add_edge(f"{layer + 1}.{tail}", f"{layer}.{head}")
    graph.add_edge("0.1", "T")
    assert check(graph, treatment="T", outcome="Y").roles.covariates == ("0.0",)


@pytest.mark.parametrize("level", [2, 3, 4])
def test_assume(level):
    verdict = check(assume=level, treatment="t", outcome="u", z=["b", "a"], x="c", covariates="w")
    assert sides(verdict) == (level, ("b", "a"), ("c",), ("w",))
    assert (verdict.z_blocks, verdict.hidden) == ((("b", "a"),), ("U′",))
    assert verdict.detached == {2: ("a", "b", "c"), 3: ("c",), 4: ()}[level]


def test_assume_level_one():
    verdict = check(assume=1, treatment="t", outcome="y", covariates="age", by="sex")
    assert sides(verdict) == (1, (), (), ("age", "sex"))
    assert all(level.permitted and level.method == "adjustment" for level in verdict.levels)


def test_no_effect_is_said_first():
    verdict = check("T [e] Y [o] c -> {T Y}")
    assert verdict.no_effect
    assert verdict.summary().startswith("No effect by assumption")
    assert not check(MODEL_A).no_effect


def test_conditions_use_the_users_names_and_show_arrows():
    verdict = check(MODEL_A + "Z <- h -> T; h [latent]", latent="U")
    failed = [c for c in verdict.to_dict()["levels"][1]["conditions"] if not c["holds"]]
    assert [(c["statement"], c["open_path"]) for c in failed] == [("Z ⊥ T, Y | U", ["Z", "h", "T"])]
    assert "open path: Z ← h → T" in verdict.summary()
    assert "Z is independent of T and Y, given U" in verdict.summary()


@pytest.mark.parametrize(
    ("graph", "step"),
    [
        (MODEL_C, "If the edge X → Y were absent, the graph would permit level 3."),
        (MODEL_B, "If the edge Z → T were absent, the graph would permit level 2."),
        (MODEL_B + "Z <-> T", "were absent, the graph would permit level 2."),
        (MODEL_B, "Measure one more proxy of U to reach level 2"),
        (BASE, "Measure two proxies of U to reach level 2"),
        (OBSERVED + "T <-> m; m <-> Y; m -> Y; a -> b", "needs a name and proxies."),
        (MODEL_A, "Measure U itself to reach level 1."),
        (OBSERVED + "T <-> Y", "The hidden cause behind T ↔ Y needs a name and proxies."),
        (MODEL_A + "T <-> Y", "The hidden cause behind T ↔ Y needs a name and proxies."),
    ],
)
def test_next_steps(graph, step):
    assert any(step in found for found in check(graph).next_steps)


def test_other_choices_of_roles():
    (swapped,) = check(MODEL_A).alternatives
    assert (swapped.level, swapped.roles.z, swapped.roles.x) == (2, ("X",), ("Z",))
    (other,) = check(OBSERVED + "T <- a <- b -> Y").alternatives
    assert other.roles.covariates == ("a",)


@pytest.mark.parametrize(
    ("graph", "classes", "categories", "rank", "kruskal"),
    [
        (MODEL_A, 2, None, 0, 0),
        (MODEL_A, 3, None, 2, 1),
        (MODEL_A, 3, {"Z": 3, "X": 3}, 0, 0),
        (MODEL_A, 4, {"Z": 3, "X": 3}, 2, 0),  # 3 + 3 + 4 is just enough
        (MODEL_B, 3, {"Z": 3}, 1, 0),
        (MODEL_A, "auto", None, 0, 0),
    ],
)
def test_warnings_about_categories(graph, classes, categories, rank, kruskal):
    notes = " ".join(check(graph, classes=classes, categories=categories).notes)
    assert (notes.count("need rank"), notes.count("Kruskal")) == (rank, kruskal)


@pytest.mark.parametrize(
    ("graph", "keywords", "message"),
    [
        ("a -> b", {}, "no treatment.*--treatment"),
        ("a [e] a -> b", {}, "no outcome.*--outcome"),
        (MODEL_A + "Z [exposure]", {}, "more than one treatment: T and Z"),
        (MODEL_A + "Z [outcome]", {}, "more than one outcome: Y and Z"),
        (MODEL_A + "T [latent]", {}, "treatment 'T' is hidden"),
        (MODEL_A, {"latent": "Y"}, "outcome 'Y' is hidden"),
        (MODEL_A, {"outcome": "T"}, "both the treatment and the outcome"),
        (MODEL_A + "Severity", {"z": "severty"}, "no node 'severty'.*Did you mean 'Severity'"),
        (MODEL_A, {"z": "Z", "x": "Z"}, "both a proxy in z and a proxy in x"),
        (MODEL_A, {"covariates": "U"}, "both hidden and conditioned on"),
        (MODEL_A + "Z [adjusted]", {"z": "Z"}, "both a proxy in z and conditioned on"),
        (MODEL_A, {"classes": 0}, "classes must be"),
        (MODEL_A, {"categories": {"Z": 2.5}}, "categories of 'Z'"),
        (MODEL_A, {"assume": 2}, "not both"),
        (None, {}, "Give a graph"),
        (None, {"assume": 5}, "1, 2, 3 or 4"),
        (None, {"assume": 3, "treatment": "t", "outcome": "y", "z": "a"}, "also give --x"),
        (None, {"assume": 1, "treatment": "t", "outcome": "y", "z": "a"}, "no proxies"),
        (None, {"assume": 3, "treatment": "t", "outcome": "y", "z": "t", "x": "a"}, "both"),
    ],
)
def test_bad_questions(graph, keywords, message):
    with pytest.raises(InputError, match=message):
        check(graph, **keywords)


def test_a_keyword_chooses_between_two_marked_treatments():
    assert check(MODEL_A + "Z [exposure]", treatment="T").level == 2


@pytest.mark.parametrize("graph", [MODEL_C + 'Z [pos="1,2"] Z <-> T [pos="0,1"]', BASE, OBSERVED])
def test_a_verdict_survives_json_and_pickling_without_a_new_search(graph, monkeypatch):
    verdict = check(graph)
    assert pickle.loads(pickle.dumps(verdict)).to_dict() == verdict.to_dict()
    stored = json.loads(json.dumps(verdict.to_dict(), allow_nan=False))
    monkeypatch.delattr(checking.Scope, "__init__")
    again = Verdict.from_dict(stored)
    assert (again, hash(again)) == (verdict, hash(verdict))
    assert (again.to_dict(), again.summary()) == (stored, verdict.summary())


def test_a_verdict_stored_in_format_1_still_opens():
    stored = json.loads((Path(__file__).parent / "verdict_format_1.json").read_bytes())
    verdict = Verdict.from_dict(stored)
    assert sides(verdict) == (3, ("Z",), ("X",), ())
    assert verdict.to_dict() == stored
    with pytest.raises(InputError, match="Upgrade"):
        Verdict.from_dict({**stored, "format": 2})
    with pytest.raises(InputError, match="not a whole verdict"):
        Verdict.from_dict({**stored, "levels": [{}]})


def test_a_verdict_cannot_be_changed():
    verdict = check(MODEL_A)
    with pytest.raises(dataclasses.FrozenInstanceError):
        verdict.level = 1
    verdict.graph.remove_node("Z")
    verdict.to_dict()["roles"]["z"].clear()
    assert verdict.to_dict() == check(MODEL_A).to_dict()


def test_names_stay_text_in_html():
    page = check(MODEL_B.replace("Z", '"<i>dose</i> & $x^$"'))._repr_html_()
    assert "<i>" not in page
    assert "&lt;i&gt;dose&lt;/i&gt; &amp; $x^$" in page


def test_checking_loads_no_numerical_library():
    code = (
        f"import sys, hierarchy; hierarchy.check({MODEL_C!r}).summary();"
        "print([m for m in ('numpy', 'pandas', 'scipy', 'matplotlib') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize(
    ("graph", "path", "step"),
    [
        (MODEL_C + "Z -> X", "Z → X", "edge Z → X were absent, the graph would permit level 4"),
        (MODEL_C + "X -> Z", "Z ← X", "edge X → Z were absent, the graph would permit level 4"),
        (MODEL_C + "Z <-> X", "Z ↔ X", "edge X ↔ Z were absent, the graph would permit level 4"),
        (MODEL_C + "X -> T", "X → T", "edge X → T were absent, the graph would permit level 4"),
        (MODEL_C + "Z -> Y", "Z → Y", "edge Z → Y were absent, the graph would permit level 4"),
        (
            BASE + "U -> Z -> X -> Y; Z -> T",
            "Z → X",
            "edge Z → X were absent, and X reflected U directly, the graph would permit level 4",
        ),
        (
            BASE + "U -> Z -> {X T}",
            "Z → X",
            "edge Z → X were absent, and X reflected U directly, the graph would permit level 3",
        ),
    ],
)
def test_a_spoiled_pair_of_proxies_shows_the_edge_that_spoils_it(graph, path, step):
    verdict = check(graph)
    assert verdict.level is None
    failed = [c for level in verdict.levels[1:] for c in level.conditions if not c.holds]
    assert all(condition.open_path for condition in failed)
    assert path in [condition.path for condition in failed]
    assert any(step in sentence for sentence in verdict.next_steps)


def test_a_confounder_that_is_no_sign_of_the_class_is_not_tried_as_a_proxy():
    nearest = check(BASE + "U -> Z; age -> {U T Y}").nearest
    assert (nearest.z + nearest.x, nearest.covariates) == (("Z",), ("age",))


def test_by_is_blamed_where_it_uses_up_a_proxy():
    assert "without effects by Z to reach level 3" in check(MODEL_B, by="Z").next_steps[0]


@pytest.mark.parametrize(
    ("node", "look"),
    [("U", "style=dashed"), ("U", 'label="Unobserved Confounders"'), ("unmeasured_ses", "")],
)
def test_a_node_that_only_looks_hidden_gets_a_warning(node, look):
    graph = f"digraph {{ {node} [{look}]; {node} -> T; {node} -> Y; T -> Y }}"
    (note,) = check(graph, treatment="T", outcome="Y").notes
    assert note.startswith(f"{node} looks hidden, but is read as measured")
    assert not check(graph, treatment="T", outcome="Y", latent=node).notes


def test_categories_must_be_a_mapping():
    with pytest.raises(InputError, match="map names to numbers"):
        check(MODEL_A, categories=[3, 3])


def test_printing_a_verdict_gives_its_summary():
    assert str(check(MODEL_B)).startswith("Level 3: the graph identifies")


@pytest.mark.parametrize(
    ("graph", "options", "blamed"),
    [
        (MODEL_B, {"by": "Z"}, "3, but not with --by Z."),
        (MODEL_B, {"covariates": "Z"}, "3, but not with --covariates Z."),
        (MODEL_B, {"by": "Z", "covariates": "X"}, "3, but not with --by Z and --covariates X."),
        (MODEL_B + "c -> Y", {"by": "Z", "covariates": "c"}, "3, but not with --by Z."),
        (MODEL_C, {"z": "X"}, "4, but not with --z X."),
        (OBSERVED + "c -> {T Y}", {"covariates": []}, "1, but not with an empty --covariates."),
    ],
)
def test_an_option_that_costs_the_level_is_blamed(graph, options, blamed):
    verdict = check(graph, **options)
    assert verdict.level is None
    assert verdict.reason.startswith(f"The graph permits level {blamed}")


def test_an_option_is_not_blamed_for_the_graph():
    assert check(BASE + "c -> Y", by="c").reason.startswith("The graph permits no level.")
