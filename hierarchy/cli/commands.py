"""What each subcommand does. A docstring here is also the subcommand's help."""

import shlex
import sys
from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import hierarchy
from hierarchy.benchmarks import run_suite
from hierarchy.cli import outputs, terminal
from hierarchy.common.errors import InputError, NotIdentifiable

if TYPE_CHECKING:
    from hierarchy.api.result import Result
    from hierarchy.display.layout.blocks import Section

# Every other flag of `check` and `analyze` is a keyword of the function of that name.
_OWN_FLAGS = {"run", "words", "data", "graph", "json", "quiet", *outputs.RESULT_FILES}
_ROLE_FLAGS = ("treatment", "outcome", "latent", "z", "x", "covariates", "assume", "by")


def demo(arguments: Namespace) -> int:
    """Analyse simulated data whose truth is known: the paper's Model B."""
    from hierarchy.cli.demo import demo_sections
    from hierarchy.scenarios import get_scenario

    outputs.check_result_files(arguments, inputs=[])
    scenario = get_scenario("model-b")
    result = hierarchy.analyze(
        scenario.sample(arguments.n, arguments.rng),
        scenario.graph,
        bayes=arguments.bayes,
        rng=arguments.rng,
        progress=not arguments.quiet,
    )
    result = replace(result, reading=replace(result.reading, source="a simulation of Model B"))
    return _deliver(result, arguments, demo_sections(result, scenario))


def check(arguments: Namespace) -> int:
    """Say which level a graph permits, with which variables, and why."""
    outputs.check_files({"--plot": arguments.plot}, inputs=[arguments.graph])
    verdict = hierarchy.check(_graph(arguments), **_keywords(arguments))
    try:
        if arguments.plot is not None:
            outputs.write_plot(verdict.plot(), arguments.plot)
    finally:
        if arguments.json:
            terminal.say_json(verdict.to_dict())
            for note in verdict.notes:
                terminal.note(f"hierarchy: warning: graph: {note}")
        else:
            terminal.say(verdict.summary())
    if verdict.level is not None:
        return terminal.ANSWERED
    if arguments.json:  # the summary has already said so
        raise NotIdentifiable(verdict.reason)
    return terminal.NOT_IDENTIFIABLE


def analyze(arguments: Namespace) -> int:
    """Estimate the effects that a graph permits from a table, and cross-check them."""
    if arguments.graph == "-" and "-" in arguments.data:
        raise InputError("Only one of the table and the graph can come from standard input.")
    outputs.check_result_files(arguments, inputs=[*arguments.data, arguments.graph])
    graph = _graph(arguments)
    if arguments.row_effects is not None:
        _require_level_1(graph, arguments)
    result = hierarchy.analyze(
        arguments.data, graph, progress=not arguments.quiet, **_keywords(arguments)
    )

    from hierarchy.display.prose.result_sections import sections

    return _deliver(result, arguments, sections(result))


def simulate(arguments: Namespace) -> int:
    """Write a table drawn from a scenario whose truth is known."""
    from hierarchy.scenarios import get_scenario

    path = None if arguments.out == "-" else arguments.out
    outputs.check_files({"--out": path, "--graph-out": arguments.graph_out}, inputs=[])
    write_table = outputs.table_writer(path)
    scenario = get_scenario(arguments.scenario, zt=arguments.zt, xy=arguments.xy)
    table = scenario.sample(arguments.n, arguments.rng)
    if arguments.graph_out is not None:
        outputs.write_text(scenario.graph or "", arguments.graph_out)
    write_table(table)
    if path is not None:
        terminal.note(f"Wrote {len(table):,} rows of {scenario.name} to {path}.")
    return terminal.ANSWERED


def benchmark(arguments: Namespace) -> int:
    """Run a suite of simulations, and write its tables and figures."""
    summary = run_suite(
        arguments.suite,
        arguments.out,
        runs=arguments.runs,
        seed=arguments.seed,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        progress=not arguments.quiet,
    )
    terminal.say(summary)
    return terminal.ANSWERED


def _keywords(arguments: Namespace) -> dict[str, Any]:
    """Return the flags that were given, so that defaults have one home, in the function."""
    given = vars(arguments).items()
    return {name: value for name, value in given if name not in _OWN_FLAGS and value is not None}


def _require_level_1(graph: str | bytes | None, arguments: Namespace) -> None:
    """Refuse `--row-effects` before the work, and not after a long cross-check."""
    verdict = hierarchy.check(graph, **{name: getattr(arguments, name) for name in _ROLE_FLAGS})
    if verdict.level != 1:
        raise NotIdentifiable(
            "--row-effects needs level 1, where each row's class is observed, and the graph does "
            "not permit that. Leave it out, or see `hierarchy check`."
        )
    if arguments.level not in (None, 1):
        raise InputError(f"--row-effects needs level 1. Leave out --level {arguments.level}.")


def _graph(arguments: Namespace) -> str | bytes | None:
    """Return the graph's path or, from standard input, its bytes."""
    graph: str | None = arguments.graph
    if graph != "-":
        return graph
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped to standard input. Pipe a graph in, or name a file.")

    from hierarchy.records.diagram import MAX_BYTES

    return sys.stdin.buffer.read(MAX_BYTES + 1)  # enough to tell that it is too large


def _deliver(result: "Result", arguments: Namespace, shown: "tuple[Section, ...]") -> int:
    """Write the files before the answer, so that a closed pipe or a full disk loses only one."""
    from hierarchy.display.prose.findings import doubts

    command = _command_line(arguments.words, result.provenance.seed)
    result = replace(result, provenance=replace(result.provenance, command=command))
    try:
        written = outputs.write_result_files(result, arguments)
    finally:
        if arguments.json:
            terminal.say_json(result.to_dict())
        else:
            terminal.say_sections(shown)
    if not arguments.quiet:
        for doubt in doubts(result) if arguments.json else ():
            terminal.note(f"hierarchy: warning: {doubt.name}: {doubt.text}")
        for path in written:
            terminal.note(f"Wrote {path}.")
    return terminal.ANSWERED


def _command_line(words: list[str], seed: int) -> str:
    """Return the shell command that gives the same result again."""
    end = words.index("--") if "--" in words else len(words)
    is_seeded = any(word.partition("=")[0] == "--seed" for word in words[:end])
    seeding = [] if is_seeded else ["--seed", str(seed)]
    return shlex.join(["hierarchy", *words[:end], *seeding, *words[end:]])
