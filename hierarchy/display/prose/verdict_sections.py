"""A verdict in words: the level, the roles that earn it, and each level's conditions."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from hierarchy.common.wording import first_few, listed, verb
from hierarchy.display.layout.blocks import (
    Bullets,
    Finding,
    Findings,
    Paragraph,
    Row,
    Section,
    TableBlock,
)
from hierarchy.graphs.independences import only_for_classes
from hierarchy.records.levels import Condition, Roles, describe
from hierarchy.records.verdict_record import VerdictRecord

_FEW_PROXIES = 4
_LONG_NAME = 20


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
    proviso = ", but only if the causes are classes" if only_for_classes(verdict) else ""
    return f"Level {level.level}: {graph} identifies {level.answers}{proviso}."


def sections(verdict: VerdictRecord) -> tuple[Section, ...]:
    lead = (Paragraph(headline(verdict), strong=True), Paragraph(verdict.reason))
    notes = tuple(Finding("warn", "graph", note) for note in verdict.notes)
    levels = (
        (str(one.level), "yes" if one.permitted else "no", f"{one.answers} ({one.method})")
        for one in verdict.levels
    )
    steps = Section("next", "To reach a stronger level", (Bullets(verdict.next_steps),))
    return (
        Section("answer", "", (*lead, *[Findings(notes)] * bool(notes))),
        *_titled("Roles", _role_rows(verdict)),
        *_titled("Levels", levels),
        *_condition_sections(verdict),
        *_titled("Other valid roles", _other_rows(verdict)),
        *[steps] * bool(verdict.next_steps),
    )


def _titled(title: str, rows: Iterable[Row]) -> list[Section]:
    table = TableBlock((), tuple(rows), numeric=False)
    return [Section(title.lower().replace(" ", "-"), title, (table,))] * bool(table.rows)


def _role_rows(verdict: VerdictRecord) -> list[Row]:
    roles, nearest = verdict.roles, verdict.nearest
    named = {
        "treatment": (roles.treatment,),
        "outcome": (roles.outcome,),
        "hidden cause U": roles.latent,
        "proxies Z": roles.z,
        "proxies X": roles.x,
        "covariates": roles.covariates,
    }
    rows: list[Row] = [
        (label, first_few(names, 5, spare=3)) for label, names in named.items() if names
    ]
    if nearest and nearest != roles and (nearest.z or nearest.x or not verdict.level):
        rows.append(("nearest miss", describe(nearest)))
    return rows


def _other_rows(verdict: VerdictRecord) -> list[Row]:
    """With many proxies, there are too many ways to deal them to be worth naming a few."""
    own = verdict.roles

    def words(roles: Roles) -> str:
        if len(own.z + own.x) > _FEW_PROXIES and replace(roles, z=own.z, x=own.x) == own:
            return "other splits of the proxies between Z and X"
        return describe(roles)

    rows = ((f"level {one.level}", words(one.roles)) for one in verdict.alternatives)
    return list(dict.fromkeys(rows))


def _condition_sections(verdict: VerdictRecord) -> Iterator[Section]:
    """Yield the conditions from level 4 upwards, each only where it first appears."""
    if not verdict.hidden:
        yield from _titled("Every level needs", _rows(verdict, verdict.levels[0].conditions))
        return
    shown: set[Condition] = set()
    for level in reversed(verdict.levels):
        fresh = [condition for condition in level.conditions if condition not in shown]
        also = " also" if len(fresh) < len(level.conditions) else ""
        yield from _titled(f"Level {level.level}{also} needs", _rows(verdict, fresh))
        shown.update(fresh)


def _rows(verdict: VerdictRecord, conditions: Iterable[Condition]) -> Iterator[Row]:
    """Long names and lists give way to their roles, and then the symbols would add nothing."""
    roles = verdict.nearest or verdict.roles
    spelt = {roles.treatment: "the treatment", roles.outcome: "the outcome"}
    for side, proxies in (("Z", roles.z), ("X", roles.x)):
        spelt[listed(proxies)] = f"the {verb(proxies, 'proxy', 'proxies')} {side}"
    short = {text: role for text, role in spelt.items() if len(text) > _LONG_NAME}
    known = sorted({*short, *verdict.diagram.nodes}, key=len, reverse=True)
    names = re.compile("|".join(map(re.escape, known)))
    for condition in conditions:
        words = names.sub(lambda name: short.get(name[0], name[0]), condition.words)
        yield "holds" if condition.holds else "FAILS", words
        yield from [("", condition.statement)] * (not short)
        yield from [("", f"open path: {condition.path}")] * bool(condition.open_path)
