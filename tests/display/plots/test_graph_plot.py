"""Pictures, measured as they are rendered."""

from dataclasses import replace
from itertools import combinations

import networkx as nx
import pytest
from matplotlib.colors import same_color
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from hierarchy import check
from hierarchy.display.plots import style
from hierarchy.display.plots.graph_plot import plot_as_used

MODEL_B = "T [e] Y [o] U [u] U -> {Z X T Y} Z -> T -> Y "


def parts(verdict):
    """Render a picture, check that it is legible, and return its texts, boxes and arrows."""
    figure = verdict.plot()
    figure.draw_without_rendering()
    (axes,) = figure.axes
    boxes = [patch for patch in axes.patches if isinstance(patch, FancyBboxPatch)]
    arrows = [patch for patch in axes.patches if isinstance(patch, FancyArrowPatch)]
    extents = [box.get_window_extent() for box in boxes]
    assert not any(first.overlaps(second) for first, second in combinations(extents, 2))
    for text in axes.texts:
        assert figure.bbox.count_contains(text.get_window_extent().corners()) == 4
    return {text.get_text(): text for text in axes.texts}, boxes, arrows


def test_roles_are_labelled_the_class_dashed_and_the_path_picked_out():
    texts, boxes, arrows = parts(check(MODEL_B))
    assert {"treatment", "outcome", "hidden cause U", "proxy Z", "proxy X"} <= texts.keys()
    assert len({box.get_facecolor() for box in boxes}) == 5
    assert [box.get_linestyle() != "solid" for box in boxes] == [False, True, False, False, False]
    (thick,) = (arrow for arrow in arrows if same_color(arrow.get_edgecolor(), style.VERMILION))
    assert len(arrows) == 6
    assert texts["Z"].get_position()[0] < thick.get_path().vertices[0, 0]
    assert thick.get_path().vertices[0, 0] < texts["T"].get_position()[0]


def test_the_files_positions_are_used_with_y_pointing_down():
    texts, *_ = parts(check('T [e,pos="5,0"] Y [o,pos="0,1"] c [pos="9,9"] c -> T -> Y; Y -> d'))
    across, up = ({n: texts[n].get_position()[axis] for n in "TYcd"} for axis in (0, 1))
    assert across["Y"] < across["T"] < across["c"]
    assert up["T"] > up["Y"] > up["c"] > up["d"]


@pytest.mark.parametrize("places", [("0,0", "0,0"), ("0,0", "0,1"), ("nan,1", "1e-300,0")])
def test_useless_positions_do_no_harm(places):
    _, boxes, _ = parts(check('T [e,pos="{}"] Y [o,pos="{}"] T -> Y [pos="0,0"]'.format(*places)))
    assert len(boxes) == 2


def test_names_are_not_typeset():
    texts, *_ = parts(check(MODEL_B.replace("Z", '"<i>dose</i> & $x^$"')))
    assert r"<i>dose</i> & \$x^\$" in texts


def test_published_examples_show_every_node_and_edge(shared):
    for path in sorted((shared / "graphs" / "published").glob("*.dag")):
        verdict = check(path)
        texts, _, arrows = parts(verdict)
        assert set(verdict.graph) <= texts.keys()
        assert len(arrows) == len(verdict.diagram.edges)


def test_many_covariates_are_folded(shared):
    texts, boxes, _ = parts(check(shared / "graphs" / "rhc.dag"))
    assert "68 covariates" in texts
    assert len(boxes) == 8


def test_a_large_graph_is_cropped_and_says_so():
    texts, boxes, _ = parts(check(nx.path_graph(100, nx.DiGraph), treatment=50, outcome=51))
    assert f"{100 - len(boxes)} more distant nodes are not shown." in texts
    assert {"50", "51"} <= texts.keys()


@pytest.mark.parametrize(
    ("count", "pairs", "tied"), [(12, 0, 0), (14, 1, 1), (30, 15, 0), (30, 2, 9)]
)
def test_many_proxies_with_long_names_fit_a_page(count, pairs, tied):
    items = [f'"Difficulty on most days with everyday task number {n}"' for n in range(count)]
    edges = [f"{items[2 * n]} <-> {items[2 * n + 1]}" for n in range(pairs)]
    edges += [f"{item} -> T" for item in items[count - tied :]]
    verdict = check(f"T [e] Y [o] U [u] U -> {{T Y {' '.join(items)}}} T -> Y; {'; '.join(edges)}")
    texts, *_ = parts(verdict)
    width, height = next(iter(texts.values())).figure.get_size_inches()
    assert height < min(width, 9) and width < 13


def test_a_results_graph_has_the_roles_as_used_and_no_verdict(result):
    assert (result.verdict.roles.z, result.verdict.roles.x) == (("clinic",), ("grip",))
    texts = [
        text.get_text()
        for text in plot_as_used(replace(result, z=("grip",), x=("clinic",))).axes[0].texts
    ]
    assert texts[texts.index("grip") + 1] == "proxy Z"
    assert not any("Level" in text or "class" in text for text in texts)
