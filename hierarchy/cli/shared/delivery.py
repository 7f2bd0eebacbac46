"""Handing a result over: its files, its text or JSON, and its warnings."""

import shlex
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from hierarchy.cli.shared import outputs, terminal
from hierarchy.display.layout.blocks import Section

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

    command = _command_line(arguments.words, result.provenance.seed)
    result = replace(result, provenance=replace(result.provenance, command=command))
    warnings = [f"hierarchy: warning: {one.name}: {one.text}" for one in doubts(result)]
    return show(result, arguments, shown, warnings * arguments.json)


def _command_line(words: list[str], seed: int) -> str:
    """Return the shell command that gives the same result again."""
    end = words.index("--") if "--" in words else len(words)
    is_seeded = any(word.partition("=")[0] == "--seed" for word in words[:end])
    seeding = [] if is_seeded else ["--seed", str(seed)]
    return shlex.join(["hierarchy", *words[:end], *seeding, *words[end:]])
