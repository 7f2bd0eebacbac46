"""The manual and the notebooks: their code runs, and their links and pictures are there."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

import hierarchy
from hierarchy.cli.parser import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
INTERPRETERS = {"python": [sys.executable, "example"], "sh": ["sh", "-e", "example"]}
EXECUTE = (
    "import sys, nbclient, nbformat; nbclient.execute(nbformat.read(sys.argv[1], 4), timeout=600)"
)


def code(page, language):
    return "\n".join(
        re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)
    )


def run(command, folder, **settings):
    """Run a command in a folder, with this environment's programs first on the path."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path} | settings
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-4000:]


@pytest.mark.examples
@pytest.mark.parametrize(
    ("page", "language"),
    [
        pytest.param(page, language, id=f"{page.name}-{language}")
        for page in PAGES
        for language in INTERPRETERS
        if code(page, language)
    ],
)
def test_a_page_runs_from_top_to_bottom(page, language, tmp_path):
    (tmp_path / "example").write_text(code(page, language), "utf-8")
    run(INTERPRETERS[language], tmp_path)


@pytest.mark.examples
@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs(notebook, tmp_path, request):
    settings = {}
    if "HIERARCHY_DATA" in notebook.read_text("utf-8"):
        settings["HIERARCHY_DATA"] = str(request.getfixturevalue("shared") / "data")
    run([sys.executable, "-c", EXECUTE, notebook], tmp_path, **settings)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_committed_with_its_pictures_and_uses_only_public_names(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    outputs = [output for cell in cells for output in cell.outputs]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]
    assert not re.search(r"[\s\"'(]/(home|Users|tmp|root|work)/", path.read_text("utf-8"))
    source = "\n".join(cell.source for cell in cells)
    assert set(re.findall(r"\bhierarchy\.(\w+)", source)) <= set(hierarchy.__all__)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.+)", page.read_text("utf-8"))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text("utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
    sections = re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", prose)
    assert [
        (target, name)
        for target, name in sections
        if name not in anchors(page.parent / target if target else page)
    ] == []


def test_the_reference_has_every_flag_public_name_and_json_key(result, capsys):
    for command in ("demo", "check", "analyze", "simulate", "benchmark"):
        with pytest.raises(SystemExit):
            build_parser().parse_args([command, "--help"])
    flags = set(re.findall(r"(?m)^  (--[a-z-]+)", capsys.readouterr().out))
    record = result.to_dict()
    keys = {*record, *record["verdict"], *record["bayes"], *record["classes"][0]}
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    named = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", reference))))
    assert len(flags) > 30
    assert {*flags, *keys, *hierarchy.__all__} - named == set()
