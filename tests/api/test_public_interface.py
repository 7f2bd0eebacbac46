"""Whatever a release offered is still offered. Additions pass.

Each `release_*.json` is `interface()` of one release, and is never regenerated.
"""

import argparse
import dataclasses
import inspect
import json
import pickle
from pathlib import Path

import pytest

import hierarchy
import hierarchy.graphs
from hierarchy.cli.parser import build_parser
from hierarchy.scenarios import get_scenario

GRAPH = "T [exposure] Y [outcome] U [latent] U -> {Z X T Y} Z -> T -> Y"
SPARE = "T [exposure] Y [outcome] U [latent] U -> {Z1 Z2 X1 X2 T Y} T -> Y"
FAST = {"draws": 50, "tune": 50, "chains": 2}


def parameters(name, function):
    """Each parameter, with its place if it can be given by position, or else as a keyword."""
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        if one.kind is one.POSITIONAL_OR_KEYWORD:
            yield f"{name}({place}: {one.name})"
        if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY):
            yield f"{name}({one.name})"
            if one.default is not one.empty:
                yield f"{name}({one.name}=...)"


def members(name, kind):
    names = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
    for member in (one for one in names if one[0] != "_" or one == "_repr_html_"):
        yield f"{name}.{member}"
        if inspect.isfunction(method := getattr(kind, member, None)):
            yield from parameters(f"{name}.{member}", method)


def attributes(name, value):
    """The members of a record, and of the records in it."""
    if isinstance(value, tuple):
        for item in value:
            yield from attributes(name, item)
    elif dataclasses.is_dataclass(value):
        yield from members(name, type(value))
        for one in dataclasses.fields(value):
            if one.name[0] != "_" and one.name not in ("model", "row_model", "diagram"):
                yield from attributes(f"{name}.{one.name}", getattr(value, one.name))


def keys(name, data):
    if isinstance(data, list):
        for item in data:
            yield from keys(name, item)
    elif isinstance(data, dict):
        for key, value in data.items():
            yield f"{name}/{key}"
            yield from keys(f"{name}/{key}", value)


def flags(name, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, own in action.choices.items():
                yield from flags(f"{name} {command}", own)
            continue
        for flag in action.option_strings or [action.metavar]:
            yield f"{name} {flag}"
            yield from (f"{name} {flag} {choice}" for choice in action.choices or ())


def examples():
    data = hierarchy.simulate("model-b", 1000, rng=0)
    roles = {"treatment": "T", "outcome": "Y", "covariates": "Z", "by": "Z"}
    settings = {"bayes": hierarchy.BayesSettings(**FAST), "rng": 0}
    trait, mixed = map(get_scenario, ["trait-binary", "mixed-items"])
    related = mixed.sample(1500, 0).assign(
        stiffness=lambda rows: rows["crp"] * (1 + rows.index % 2)
    )
    four = hierarchy.simulate("appendix", 20_000, rng=0)
    numbers = {"shares": [0.5, 0.5], "effects": [0, 1], "proxies": 4, "accuracy": 0.9}
    return {
        "trait": hierarchy.analyze(trait.sample(3000, 0), trait.graph, bayes=False),
        "mixed": hierarchy.analyze(related, mixed.graph, bayes=False),
        "policy": hierarchy.policy(data, GRAPH),
        "sensitivity": hierarchy.sensitivity(four, SPARE, strengths=[0.1]),
        "plan": hierarchy.plan(**numbers, runs=0),
        "result": hierarchy.analyze(data, GRAPH, **settings),
        "adjusted": hierarchy.analyze(data, assume=1, **roles, bayes=False, rng=0),
        "verdict": hierarchy.check(GRAPH),
        "comparison": hierarchy.compare(data, GRAPH, levels=3, **settings),
    }


def interface(records):
    public = {name: getattr(hierarchy, name) for name in hierarchy.__all__}
    public |= {f"graphs.{n}": getattr(hierarchy.graphs, n) for n in ("read_graph", "write_graph")}
    for name, value in public.items():
        yield name
        if not (inspect.isclass(value) and issubclass(value, Exception)):
            yield from parameters(name, value)
            yield from members(name, value)
    for name, record in records.items():
        yield from attributes(name, record)
        yield from keys(name, record.to_dict())
    for frame in ("effects_frame", "profiles_frame"):
        yield from (f"{frame}[{column}]" for column in getattr(records["result"], frame)())
    yield from (f"effects_frame: {one}" for one in records["result"].effects_frame()["quantity"])
    scores = hierarchy.benchmark("model-a", "difference-of-means", n=200, runs=2, workers=1)
    yield from members("benchmark()", type(scores))
    yield from flags("hierarchy", build_parser())


@pytest.fixture(scope="module")
def records():
    return examples()


def test_nothing_of_a_release_is_dropped(records):
    offered = set(interface(records))
    for release in ("0_1_0", "3c49202"):
        released = json.loads((Path(__file__).parent / f"release_{release}.json").read_bytes())
        assert set(released) - offered == set()


@pytest.mark.parametrize("function", [hierarchy.analyze, hierarchy.compare, hierarchy.build_model])
def test_help_and_the_signature_show_the_keywords_of_analyze(function):
    shown = inspect.signature(function).parameters
    assert set(inspect.signature(hierarchy.analyze).parameters) - set(shown) <= {"level"}
    assert shown["confidence"].default == 0.95
    assert "\nconfidence\n    The coverage of every interval." in function.__doc__


def test_records_within_records_keep_their_methods(records):
    inner = records["comparison"].models[0].estimate
    for result in (inner, dataclasses.replace(inner, n=1), pickle.loads(pickle.dumps(inner))):
        assert type(result) is hierarchy.Result
        assert result.verdict.summary() == records["verdict"].summary()
    assert pickle.loads(pickle.dumps(hierarchy.check)) is hierarchy.check


def test_a_comparison_writes_a_page_with_its_scores_and_plot(records, tmp_path):
    records["comparison"].report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "level 3, k = 2" in page
    assert '<img src="data:image/' in page
