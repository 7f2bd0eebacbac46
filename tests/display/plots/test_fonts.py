"""Names in scripts that the default font lacks. Any warning fails these tests."""

import io

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.image import imread

import hierarchy
from hierarchy.display.plots import fonts, style

LETTER = "\U0003fffc"  # unassigned, so that only the font made here has it


@pytest.fixture
def block_font(tmp_path, monkeypatch):
    """Install, after matplotlib has listed its fonts, one that draws LETTER as a solid square."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in ((0, 1000), (1000, 1000), (1000, 0)):
        pen.lineTo(corner)
    pen.closePath()
    builder = FontBuilder(1000)
    builder.setupGlyphOrder([".notdef", "block"])
    builder.setupCharacterMap({ord(LETTER): "block"})
    builder.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "block": pen.glyph()})
    builder.setupHorizontalMetrics({".notdef": (1000, 0), "block": (1000, 0)})
    builder.setupHorizontalHeader(ascent=1000, descent=0)
    builder.setupNameTable({"familyName": "Block", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(tmp_path / "block.ttf")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [str(tmp_path / "block.ttf")])
    monkeypatch.setattr(font_manager.fontManager, "ttflist", [*font_manager.fontManager.ttflist])
    for remembered in ("_installed", "_fallbacks"):
        monkeypatch.setattr(fonts, remembered, getattr(fonts, remembered).__wrapped__)


def test_an_installed_font_draws_what_the_default_lacks(block_font, tmp_path, caplog):
    figure = style.new_figure(2, 2)
    figure.text(0.2, 0.2, LETTER, fontsize=72, fontweight="bold")
    assert style.save_figure(figure, tmp_path / "a.png") == ""
    ink = np.mean(imread(tmp_path / "a.png")[..., 0] < 0.5)
    assert ink == pytest.approx(1 / 4, abs=0.01)  # a square inch of four
    assert not caplog.records


@pytest.mark.parametrize("options", [{"format": "png"}, {"format": "pdf", "bbox_inches": "tight"}])
def test_saving_a_figure_oneself_gives_no_warning(awkward, options):
    verdict = hierarchy.check("治療 [exposure] परिणाम [outcome] 治療 -> परिणाम")
    for figure in (awkward.plot(), verdict.plot()):
        figure.savefig(saved := io.BytesIO(), **options)
        assert saved.getvalue()[1:4] == options["format"].upper().encode()
