import io
import math
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.image import imread

from hierarchy import InputError, analyze
from hierarchy.display.plots.result_plot import plot_result
from hierarchy.display.plots.style import save_figure
from hierarchy.records.estimates import Column, Estimate


def drawn(axes):
    """Each row's label, with the ends of the intervals on that row."""
    rows = {label.get_text(): [] for label in axes.get_yticklabels()}
    for line in axes.lines[1:]:  # after the line at zero
        if len(line.get_xdata()) == 2:
            ends = tuple(round(end, 4) for end in line.get_xdata())
            rows[list(rows)[round(line.get_ydata()[0])]].append(ends)
    return rows


def test_each_interval_is_drawn_on_its_row_with_the_posterior_second(result):
    effects, shares = plot_result(result).axes
    assert drawn(effects) == {
        "class 1": [(-0.46, -0.34), (-0.4502, -0.3302)],
        "class 2": [(0.14, 0.26), (0.1503, 0.2703)],
        "average": [(-0.01, 0.05), (-0.0056, 0.0544)],
    }
    assert drawn(shares)["class 2"] == [(0.63, 0.77), (0.6499, 0.7299)]


def test_level_4_shows_the_average_for_each_number_of_classes(result):
    _, by_k = plot_result(replace(result, classes=(), cross_check=None)).axes
    assert drawn(by_k) == {"1": [(0.09, 0.13)], "2 (used)": [(-0.019, 0.061)]}


def test_what_is_unknown_is_labelled_and_not_drawn(result):
    unknown = Estimate(*[math.nan] * 4)
    classes = (replace(result.classes[0], effect=unknown), result.classes[1])
    changed = replace(result, classes=classes, ate=replace(unknown, estimate=0.1), cross_check=None)
    effects = plot_result(changed).axes[0]
    assert [text.get_text() for text in effects.texts] == ["not available", "no interval"]
    assert drawn(effects) == {"class 1": [], "class 2": [(0.14, 0.26)], "average": []}


def test_many_classes_are_cut_to_the_largest(crowded):
    effects = plot_result(crowded).axes[0]
    assert len(drawn(effects)) == 13
    assert "12 largest of 60 groups" in " ".join(effects.get_title("left").split())


def test_a_figure_shows_in_a_notebook_without_pyplot(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)  # so that importing it fails
    assert imread(io.BytesIO(plot_result(result)._repr_png_())).std() > 0


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_the_ending_chooses_the_format(result, tmp_path, name, start):
    save_figure(plot_result(result), tmp_path / name)
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [start]


def test_an_unknown_ending_is_refused(result, tmp_path):
    with pytest.raises(InputError, match=r"\.png, \.svg, \.pdf"):
        save_figure(plot_result(result), tmp_path / "plot.doc")
    assert not list(tmp_path.iterdir())


def test_observed_classes_with_long_names_keep_the_values_that_tell_them_apart(result):
    names = ["Has fallen in the last twelve months", "Feels exhausted during ordinary tasks"]
    classes = tuple(
        replace(one, label=f"{names[0]}={value}, {names[1]}=never")
        for one, value in zip(result.classes, ("no", "yes"), strict=True)
    )
    reading = replace(result.reading, columns=tuple(Column(name, "numeric") for name in names))
    first, second, _ = drawn(plot_result(replace(result, classes=classes, reading=reading)).axes[0])
    assert "=no," in first and "=yes," in second and second.endswith("=never")


def test_survival_plots_share_an_axis_and_an_arm_keeps_its_colour():
    rng = np.random.default_rng(0)
    arm, ill = rng.integers(3, size=1500), rng.integers(2, size=1500)
    time = rng.exponential(np.where(ill, 20 + 10 * arm, 100))
    rows = pd.DataFrame({"T": arm, "ill": ill, "Y": time.clip(0, 6), "dead": time < 6})
    graph = "T [exposure] Y [outcome] T -> Y ill -> {T Y}"
    result = analyze(rows, graph, status="dead", horizon=5, subgroups="ill", bayes=False)
    panels = result.plot().axes
    curves = [axes for axes in panels if "free of the event" in axes.get_ylabel()]
    assert len(curves) == 3 and len({axes.get_ylim() for axes in curves}) == 1
    lowest = min(one.survival[-1].probability.lower for one in result.subgroups[0].groups[1].arms)
    assert 0.6 < curves[0].get_ylim()[0] < lowest
    keys = [axes.get_legend_handles_labels()[0] for axes in result.plot("propensities").axes]
    colours = [to_hex(key.get_edgecolor()) for key in keys[0]]
    assert all([to_hex(line.get_color()) for line in axes.lines] == colours for axes in curves)
    assert [to_hex(line.get_color()) for line in panels[1].lines[-3::2]] == colours[1:]
