"""A verdict as text and as HTML, both from one outline."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from html import escape
from textwrap import fill
from typing import NamedTuple

from hierarchy.common.wording import first_few, listed, verb
from hierarchy.records.levels import Condition, Level, Roles, describe
from hierarchy.records.verdict_record import VerdictRecord

_WIDTH = 96
_FEW_PROXIES = 4
_LONG_NAME = 20


class _Row(NamedTuple):
    label: str
    lines: tuple[str, ...]


class _Section(NamedTuple):
    title: str
    rows: list[_Row]


def headline(verdict: VerdictRecord) -> str:
    """Return the answer in one line."""
    roles = verdict.roles
    if verdict.no_effect:
        status = f"level {verdict.level}" if verdict.level else "no level"
        return (
            f"No effect by assumption: {roles.treatment} does not cause {roles.outcome} ({status})."
        )
    if verdict.level is None:
        found = "is not identified" if verdict.exact else "was not found to be identified"
        return f"No level: the effect of {roles.treatment} on {roles.outcome} {found}."
    level = verdict.levels[verdict.level - 1]
    graph = "the assumed graph" if verdict.assumed else "the graph"
    return f"Level {level.level}: {graph} identifies {level.answers}."


def as_text(verdict: VerdictRecord) -> str:
    """Return the verdict as plain text."""
    lines = [_wrapped(headline(verdict)), _wrapped(verdict.reason)]
    for title, rows in _outline(verdict):
        lines += ["", _wrapped(title)]
        width = max(len(row.label) for row in rows)
        for label, texts in rows:
            for place, text in enumerate(texts):
                lines.append(_wrapped(text, f"  {'' if place else label:<{width}}  "))
    return "\n".join(lines)


def as_html(verdict: VerdictRecord) -> str:
    """Return the verdict as an HTML fragment."""
    cell = '<td style="text-align:left;vertical-align:top">'
    parts = [f"<p><strong>{escape(headline(verdict))}</strong> {escape(verdict.reason)}</p>"]
    for title, rows in _outline(verdict):
        parts.append(f"<p><strong>{escape(title)}</strong></p><table>")
        for label, texts in rows:
            body = "<br>".join(map(escape, texts))
            parts.append(f"<tr>{cell}{escape(label)}</td>{cell}{body}</td></tr>")
        parts.append("</table>")
    # These classes stop a notebook from typesetting names that hold dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _wrapped(text: str, lead: str = "") -> str:
    return fill(
        text,
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _outline(verdict: VerdictRecord) -> Iterator[_Section]:
    sections = (
        _Section("Warnings", [_Row("!", (note,)) for note in verdict.notes]),
        _Section("Roles", _role_rows(verdict)),
        _Section("Levels", [_level_row(level) for level in verdict.levels]),
        *_condition_sections(verdict),
        _Section("Other valid roles", _other_rows(verdict)),
        _Section("To reach a stronger level", [_Row("-", (step,)) for step in verdict.next_steps]),
    )
    return (section for section in sections if section.rows)


def _role_rows(verdict: VerdictRecord) -> list[_Row]:
    roles, nearest = verdict.roles, verdict.nearest
    named = {
        "treatment": (roles.treatment,),
        "outcome": (roles.outcome,),
        "hidden cause U": roles.latent,
        "proxies Z": roles.z,
        "proxies X": roles.x,
        "covariates": roles.covariates,
    }
    rows = [_Row(label, (first_few(names, 5, spare=3),)) for label, names in named.items() if names]
    if nearest and nearest != roles and (nearest.z or nearest.x or not verdict.level):
        rows.append(_Row("nearest miss", (describe(nearest),)))
    return rows


def _other_rows(verdict: VerdictRecord) -> list[_Row]:
    """With many proxies, there are too many ways to deal them to be worth naming a few."""
    own = verdict.roles

    def words(roles: Roles) -> str:
        if len(own.z + own.x) > _FEW_PROXIES and replace(roles, z=own.z, x=own.x) == own:
            return "other splits of the proxies between Z and X"
        return describe(roles)

    rows = (_Row(f"level {one.level}", (words(one.roles),)) for one in verdict.alternatives)
    return list(dict.fromkeys(rows))


def _level_row(level: Level) -> _Row:
    status = "yes" if level.permitted else "no "
    return _Row(f"{level.level}  {status}", (f"{level.answers} ({level.method})",))


def _condition_sections(verdict: VerdictRecord) -> Iterator[_Section]:
    """Yield the conditions from level 4 upwards, each only where it first appears."""
    row = _condition_writer(verdict)
    if not verdict.hidden:
        yield _Section("Every level needs", list(map(row, verdict.levels[0].conditions)))
        return
    shown: set[Condition] = set()
    for level in reversed(verdict.levels):
        fresh = [condition for condition in level.conditions if condition not in shown]
        also = " also" if len(fresh) < len(level.conditions) else ""
        yield _Section(f"Level {level.level}{also} needs", list(map(row, fresh)))
        shown.update(fresh)


def _condition_writer(verdict: VerdictRecord) -> Callable[[Condition], _Row]:
    """Long names and lists give way to their roles, and then the symbols would add nothing."""
    roles = verdict.nearest or verdict.roles
    spelt = {roles.treatment: "the treatment", roles.outcome: "the outcome"}
    for side, proxies in (("Z", roles.z), ("X", roles.x)):
        spelt[listed(proxies)] = f"the {verb(proxies, 'proxy', 'proxies')} {side}"
    short = {text: role for text, role in spelt.items() if len(text) > _LONG_NAME}
    known = sorted({*short, *verdict.diagram.nodes}, key=len, reverse=True)
    names = re.compile("|".join(map(re.escape, known)))

    def row(condition: Condition) -> _Row:
        words = names.sub(lambda name: short.get(name[0], name[0]), condition.words)
        lines = [words, *[condition.statement] * (not short)]
        lines += [f"open path: {condition.path}"] * bool(condition.open_path)
        return _Row("holds" if condition.holds else "FAILS", tuple(lines))

    return row
