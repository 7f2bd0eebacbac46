import matplotlib.style
import pytest

import hierarchy
from hierarchy.display.plots import style
from hierarchy.display.plots.result_plot import plot_result


def unguarded(_):
    """A plot that takes no care of its own."""
    figure = style.new_figure(4, 3)
    axes = figure.subplots()
    figure.colorbar(axes.imshow([[0, 1], [2, 3]]), label="a_b & 5%")
    axes.twinx().plot([0, 1], label="line")
    axes.annotate("note", (0, 0))
    axes.set_title("title")
    figure.legend()
    return figure


def graph(_):
    return hierarchy.check("blood_test [e]; y [o]; blood_test -> y").plot()


@pytest.mark.parametrize("draw", [plot_result, graph, unguarded])
def test_a_dark_style_and_tex_change_nothing(result, draw):
    plain = style.data_uri(draw(result))
    with matplotlib.style.context(["dark_background", {"text.usetex": True}]):
        assert style.data_uri(draw(result)) == plain
        assert matplotlib.rcParams["text.usetex"]
