"""A verdict as text and as HTML, both from one outline."""

from collections.abc import Iterator
from html import escape
from textwrap import fill
from typing import NamedTuple

from hierarchy.records.levels import Condition, Level, describe
from hierarchy.records.verdict_record import VerdictRecord

_WIDTH = 96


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
    return f"Level {level.level}: {graph} identifies {level.answers} ({level.method})."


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
    others = [_Row(f"level {a.level}", (describe(a.roles),)) for a in verdict.alternatives]
    sections = (
        _Section("Warnings", [_Row("!", (note,)) for note in verdict.notes]),
        _Section("Roles", _role_rows(verdict)),
        _Section("Levels", [_level_row(level) for level in verdict.levels]),
        *_condition_sections(verdict),
        _Section("Other valid roles", others),
        _Section("To reach a stronger level", [_Row("-", (step,)) for step in verdict.next_steps]),
    )
    return (section for section in sections if section.rows)


def _role_rows(verdict: VerdictRecord) -> list[_Row]:
    roles, nearest = verdict.roles, verdict.nearest
    named = {
        "treatment": (roles.treatment,),
        "outcome": (roles.outcome,),
        "hidden class U": roles.latent,
        "proxies Z": roles.z,
        "proxies X": roles.x,
        "covariates": roles.covariates,
    }
    rows = [_Row(label, (", ".join(names),)) for label, names in named.items() if names]
    if nearest and nearest != roles and (nearest.z or nearest.x or not verdict.level):
        rows.append(_Row("nearest miss", (describe(nearest),)))
    return rows


def _level_row(level: Level) -> _Row:
    status = "yes" if level.permitted else "no "
    return _Row(f"{level.level}  {status}", (f"{level.answers} ({level.method})",))


def _condition_sections(verdict: VerdictRecord) -> Iterator[_Section]:
    """Yield the conditions from level 4 upwards, each only where it first appears."""
    if not verdict.hidden:
        yield _Section("Every level needs", list(map(_condition_row, verdict.levels[0].conditions)))
        return
    shown: set[Condition] = set()
    for level in reversed(verdict.levels):
        fresh = [condition for condition in level.conditions if condition not in shown]
        also = " also" if len(fresh) < len(level.conditions) else ""
        yield _Section(f"Level {level.level}{also} needs", list(map(_condition_row, fresh)))
        shown.update(fresh)


def _condition_row(condition: Condition) -> _Row:
    path = (f"open path: {condition.path}",) if condition.open_path else ()
    return _Row(
        "holds" if condition.holds else "FAILS", (condition.words, condition.statement, *path)
    )
