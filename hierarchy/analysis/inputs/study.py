"""A verdict, with the table read for its roles."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from hierarchy.analysis.inputs.rare_categories import pool_rare
from hierarchy.common.errors import InputError, NotIdentifiable
from hierarchy.graphs.checking import check
from hierarchy.records.options.analysis_options import Options
from hierarchy.records.options.keywords import given
from hierarchy.records.options.role_options import RoleOptions
from hierarchy.records.options.table_options import ColumnOptions, SourceOptions
from hierarchy.records.verdict_record import VerdictRecord
from hierarchy.tables import Dataset, Request, Table, open_table
from hierarchy_models.core.structure import Structure


@dataclass(frozen=True)
class Study:
    """Everything that an estimate is made from."""

    verdict: VerdictRecord
    options: Options
    table: Table
    dataset: Dataset

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the sample's columns."""
        return tuple(column.name for column in self.dataset.reading.columns)

    def structure(self, level: int) -> Structure:
        """Return the verdict's roles and independences by column."""
        verdict, place = self.verdict, {name: at for at, name in enumerate(self.columns)}
        return Structure(
            level,
            z=tuple(tuple(place[name] for name in block) for block in verdict.z_blocks),
            x=tuple(tuple(place[name] for name in block) for block in verdict.x_blocks),
            covariates=tuple(place[name] for name in verdict.roles.covariates if name in place),
            detached=frozenset(place[name] for name in verdict.detached if level == verdict.level),
        )


@contextmanager
def open_study(data: Any, graph: Any, options: Options) -> Iterator[Study]:
    """Check the graph and read the table. A large table stays open until the block ends."""
    verdict = _verdict(graph, options)
    with open_table(data, **given(options, SourceOptions), progress=options.progress) as table:
        proxies = tuple(sorted({*verdict.roles.z, *verdict.roles.x}))
        dataset = read(table, verdict, options, proxies, verdict.roles.covariates)
        own = options.features or {}
        dataset = pool_rare(dataset, [at for at, name in enumerate(proxies) if name not in own])
        sizes = {
            column.name: len(column.categories) or 2
            for column in dataset.reading.columns[: len(proxies)]
        }
        if (
            len(proxies) > 2
            and len(set(sizes.values())) > 1
            and not isinstance(graph, VerdictRecord)
        ):
            # Only the table shows how rich each proxy is, and so which split is the most even.
            balanced = _verdict(graph, options, sizes)
            roles = balanced.roles
            if {*roles.z, *roles.x} == set(
                proxies
            ) and roles.covariates == verdict.roles.covariates:
                verdict = balanced
        yield Study(verdict, options, table, dataset)


def read(
    table: Table,
    verdict: VerdictRecord,
    options: Options,
    proxies: tuple[str, ...],
    covariates: tuple[str, ...],
) -> Dataset:
    """Read the treatment, the outcome and the columns given."""
    roles = verdict.roles
    used = {roles.treatment, roles.outcome, *proxies, *covariates, *verdict.selected}
    return table.read(
        Request(
            treatment=roles.treatment,
            outcome=roles.outcome,
            proxies=proxies,
            covariates=tuple(covariates),
            required=tuple(name for name in verdict.observed if name not in used),
            optional=tuple(name for name in covariates if name in verdict.selected),
            hidden=tuple(verdict.hidden),
            **given(options, ColumnOptions),
        )
    )


def _verdict(
    graph: Any, options: Options, categories: dict[str, int] | None = None
) -> VerdictRecord:
    roles = given(options, RoleOptions)
    if not isinstance(graph, VerdictRecord):
        verdict = check(graph, **roles, categories=categories)
    elif pinned := [keyword for keyword in roles if keyword != "by"]:
        raise InputError(f"A verdict has its roles already. Give {pinned[0]}= to check() instead.")
    else:
        verdict = graph
    if verdict.no_effect:
        raise NotIdentifiable(
            f"The graph has no directed path from {verdict.roles.treatment} to "
            f"{verdict.roles.outcome}, so there is no effect by assumption, and nothing to "
            "estimate. Add that arrow if an effect is possible."
        )
    if verdict.level is None:
        raise NotIdentifiable(f"{verdict.reason} `hierarchy check` shows what would change that.")
    return verdict
