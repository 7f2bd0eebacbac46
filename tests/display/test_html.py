import base64
import html
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest

from hierarchy.display.html import result_page

# The report allows no script, so a page around it lays it out at each width and measures it.
MEASURE = """<script>
onload = () => document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")]
  .map(({contentDocument: page}) => ({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    pictures: [...page.images].map(image => [image.naturalWidth, image.clientWidth]),
    tags: [...new Set([...page.body.querySelectorAll("*")].map(element => element.localName))],
    title: page.querySelector("h1").innerText,
    answerTop: page.querySelector(".headline").getBoundingClientRect().top,
  })));
</script>"""
WIDTHS = (1280, 360)


def words(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", "", markup)).split())


@pytest.fixture(scope="module")
def pages(result, awkward, crowded):
    return {
        "plain": result_page(result),
        "awkward": result_page(awkward),
        "crowded": result_page(crowded),
    }


@pytest.fixture(scope="module")
def in_browser(pages, tmp_path_factory):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if browser is None:
        pytest.skip("no chromium on PATH")
    folder = tmp_path_factory.mktemp("browser")
    cases = [(name, width) for name in pages for width in WIDTHS]
    frames = "".join(
        f'<iframe width="{width}" height="800" srcdoc="{html.escape(pages[name])}"></iframe>'
        for name, width in cases
    )
    (folder / "frames.html").write_text(f'<meta charset="utf-8">{MEASURE}{frames}', "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"  # Chromium does not start as root without it
    address = (folder / "frames.html").as_uri()
    command = [browser, *flags.split(), f"--user-data-dir={folder / 'profile'}", address]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.decode()
    measured = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.S)[1]))
    return dict(zip(cases, measured, strict=True))


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("name", ["plain", "awkward", "crowded"])
def test_the_page_fits_the_screen_and_its_pictures_load(in_browser, name, width):
    seen = in_browser[name, width]
    assert seen["overflow"] == 0
    assert seen["answerTop"] < 300
    assert len(seen["pictures"]) == 3
    assert all(natural > 0 and shown >= 300 for natural, shown in seen["pictures"])


def test_names_stay_text_in_a_browser(in_browser):
    awkward, plain = in_browser["awkward", 360], in_browser["plain", 360]
    assert awkward["title"] == "The effect of <i>dose</i> & $x^$ on [bold]y[/] {{ 7 * 7 }}"
    assert sorted(awkward["tags"]) == sorted(plain["tags"])


def test_names_stay_text_in_the_pictures(pages):
    graph, effects, _ = (
        " ".join(" ".join(ElementTree.fromstring(base64.b64decode(data)).itertext()).split())
        for data in re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', pages["awkward"])
    )
    assert "<i>dose</i> & $x^$" in graph
    assert "<i>dose</i> & $x^$" in effects


@pytest.mark.parametrize(
    "expected",
    [
        "it lowers the chance of cured = yes",
        "Proxies Z clinic.",
        "Level 3: each class's share and effect. Permitted, and answered here.",
        "open path clinic → drug",
        "-0.390",
        "mean of grip",
        "The model fits.",
        "grip has no bearing on drug.",
        "hierarchy analyze trial.csv --seed 77",
        "numpy 2.1.0",
    ],
)
def test_the_page_tells_the_whole_story(pages, expected):
    assert expected in words(pages["plain"])


def test_the_page_needs_nothing_else(pages):
    assert not re.search(r'<script|<link|@import|url\(|(src|href)="(?!data:)', pages["plain"])


def test_the_page_folds_long_lists_but_loses_nothing(pages):
    unfolded = words(re.sub(r"<details>.*?</details>", "", pages["crowded"], flags=re.S))
    assert unfolded.count("female: effect") == 12
    assert words(pages["crowded"]).count("female: effect") == 60


def test_the_file_is_the_same_each_time(result, pages, tmp_path):
    result.report(tmp_path / "report.html")
    assert [path.read_text("utf-8") for path in tmp_path.iterdir()] == [pages["plain"]]


def test_a_notebook_shows_the_answer_and_typesets_no_name(awkward):
    markup = awkward._repr_html_()
    assert "The effect of <i>dose</i> & $x^$ = active rather than placebo" in words(markup)
    assert "mathjax_ignore" in markup
    assert not re.search("<i>|<script|\x1b", markup)
