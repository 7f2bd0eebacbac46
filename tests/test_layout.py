"""The rules of the layout that import-linter cannot state."""

import ast
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(home).with_suffix("").parts).removesuffix(".__init__"): path
    for home, package in [(ROOT, "hierarchy"), (ROOT / "models", "hierarchy_models")]
    for path in (home / package).rglob("*.py")
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (FILES.get(alias.name) for alias in node.names)
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield FILES.get(f"{node.module}.{alias.name}", FILES.get(node.module))


def test_no_folder_imports_one_that_imports_it():
    uses = defaultdict(set)
    for path in FILES.values():
        uses[path.parent] |= {one.parent for one in imported(path) if one} - {path.parent}
    order = list(TopologicalSorter(uses).static_order())
    assert order.index(ROOT / "hierarchy/common") < order.index(ROOT / "hierarchy/cli")


def test_no_two_classes_share_a_name():
    nodes = (node for path in FILES.values() for node in ast.walk(ast.parse(path.read_bytes())))
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_no_two_modules_share_a_name():
    counts = Counter(path.name for path in FILES.values() if path.name != "__init__.py")
    assert [name for name, count in counts.items() if count > 1] == []
