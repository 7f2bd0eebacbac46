"""Handing a result over: its files, its text or JSON, and its warnings."""

import shlex
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from hierarchy.cli.shared import outputs, terminal
from hierarchy.common.errors import InputError
from hierarchy.display.layout.blocks import Section
from hierarchy.records.options.analysis_options import Options

if TYPE_CHECKING:
    from hierarchy.api.presentation import Presented
    from hierarchy.api.result import Result


def show(
    record: "Presented",
    arguments: Namespace,
    shown: tuple[Section, ...] = (),
    warnings: Iterable[str] = (),
) -> int:
    """Write a record's files, then print it, so that a closed pipe or a full disk loses one."""
    try:
        written = [f"Wrote {path}." for path in outputs.write_result_files(record, arguments)]
    finally:
        if arguments.json:
            terminal.say_json(record.to_dict())
        else:
            terminal.say_sections(shown or text_of(record, arguments))
    for note in () if arguments.quiet else (*warnings, *written):
        terminal.note(note)
    return terminal.ANSWERED


def text_of(record: "Presented", arguments: Namespace) -> tuple[Section, ...]:
    return record._sections() if getattr(arguments, "details", False) else record._brief()


def deliver(result: "Result", arguments: Namespace, shown: tuple[Section, ...] = ()) -> int:
    """Show a result, with the command that gives it again."""
    from hierarchy.display.prose.findings import doubts

    warnings = [f"hierarchy: warning: {one.name}: {one.text}" for one in doubts(result)]
    return show(_signed(result, arguments), arguments, shown, warnings * arguments.json)


def analyze_and_deliver(
    data: Any,
    graph: Any,
    options: Options,
    arguments: Namespace,
    *,
    source: str | None = None,
    closing: Callable[["Result"], tuple[Section, ...]] = lambda result: (),
) -> int:
    """Print the estimate as soon as it is known, and the cross-check after it.

    JSON is one document, and so must wait.
    """
    from hierarchy.api.analyzing import analyze_in_turn, preview
    from hierarchy.display.prose.cross_check_sections import second_opinion

    unprinted: list[Exception] = []

    def named(result: "Result") -> "Result":
        reading = replace(result.reading, source=source or result.reading.source)
        return _signed(replace(result, reading=reading), arguments)

    def say_estimate(result: "Result") -> None:
        try:
            terminal.say_sections(text_of(named(result), arguments))
            terminal.write("\n")
        except (BrokenPipeError, InputError) as error:
            if not any(vars(arguments).get(name) for name in outputs.RESULT_FILES):
                raise
            unprinted.append(error)  # the files are still wanted

    first = (preview if options.progress else None) if arguments.json else say_estimate
    result = named(analyze_in_turn(data, graph, options, first))
    if options.bayes is False:
        rest = text_of(result, arguments)
    else:
        rest = second_opinion(result, details=arguments.details)
    status = deliver(result, arguments, (*rest, *closing(result)))
    if unprinted:
        raise unprinted[0]
    return status


def _signed(result: "Result", arguments: Namespace) -> "Result":
    command = _command_line(arguments.words, result.provenance.seed)
    return replace(result, provenance=replace(result.provenance, command=command))


def _command_line(words: list[str], seed: int) -> str:
    """Return the shell command that gives the same result again."""
    end = words.index("--") if "--" in words else len(words)
    is_seeded = any(word.partition("=")[0] == "--seed" for word in words[:end])
    seeding = [] if is_seeded else ["--seed", str(seed)]
    return shlex.join(["hierarchy", *words[:end], *seeding, *words[end:]])
