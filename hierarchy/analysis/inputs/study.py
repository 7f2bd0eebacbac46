"""A verdict, with the table read for its roles."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from hierarchy.analysis.inputs.rare_categories import pool_covariates
from hierarchy.common.errors import InputError, NotIdentifiable
from hierarchy.common.threads import one_blas_thread
from hierarchy.graphs.checking import check
from hierarchy.graphs.formats.networks import to_networkx
from hierarchy.graphs.independences import apart_from_covariates, spare_blocks
from hierarchy.records.diagram import Names
from hierarchy.records.options.analysis_options import Options
from hierarchy.records.options.keywords import given
from hierarchy.records.options.role_options import RoleOptions
from hierarchy.records.options.table_options import ColumnOptions, SourceOptions
from hierarchy.records.verdict_record import VerdictRecord
from hierarchy.tables import Dataset, Request, Table, open_table
from hierarchy_models.core.structure import Structure
from hierarchy_models.covariates.blanks import filled
from hierarchy_models.moments.side_choice import choose_sides


@dataclass(frozen=True)
class Study:
    """Everything that an estimate is made from.

    Attributes
    ----------
    free
        Whether the user left the proxies' roles to the search, so that the data may settle them.
    spares
        Blocks of proxies that the verdict's level leaves out and the likelihood can use.
    """

    verdict: VerdictRecord
    options: Options
    table: Table
    dataset: Dataset
    free: bool = False
    spares: tuple[Names, ...] = ()

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names of the sample's columns."""
        return tuple(column.name for column in self.dataset.reading.columns)

    def structure(self, level: int) -> Structure:
        """Return the verdict's roles and independences by column."""
        verdict, roles = self.verdict, self.verdict.roles
        return Structure(
            level,
            z=tuple(map(self._places, verdict.z_blocks)),
            x=tuple(map(self._places, verdict.x_blocks)),
            covariates=self._places(roles.covariates),
            detached=frozenset(self._places(verdict.detached if level == verdict.level else ())),
            apart_from_covariates=frozenset(self._places(apart_from_covariates(verdict))),
        )

    def sides(self, structure: Structure, *, regardless: bool = False) -> Structure:
        """Let the data share out the proxies that the graph allows on either side."""
        if not (self.free or regardless):
            return structure
        either = (
            structure.apart_from_arm
            if regardless
            else frozenset(self._places(self.verdict.detached))
        )
        chosen = choose_sides(filled(self.dataset.sample), replace(structure, detached=either))
        return replace(chosen, detached=structure.detached)

    def with_spares(self, structure: Structure) -> Structure:
        """Add the spare proxies to Z. They alone may differ by arm at level 2."""
        if not self.spares or structure.level != 2:
            return structure
        z = (*structure.z, *map(self._places, self.spares))
        detached = frozenset(structure.z_columns + structure.x_columns)
        return replace(structure, level=3, z=z, detached=detached)

    def level_of(self, structure: Structure) -> int:
        """Return the level that a fitted structure answers. Spare proxies do not lower it."""
        tied = {block for block in structure.z if structure.depends_on_arm(block)}
        spare = {at for block in self.spares for at in self._places(block)}
        return 2 if tied and all(map(spare.issuperset, tied)) else structure.level

    def _places(self, names: Iterable[str]) -> tuple[int, ...]:
        columns = self.columns
        return tuple(columns.index(name) for name in names if name in columns)


@contextmanager
def open_study(data: Any, graph: Any, options: Options) -> Iterator[Study]:
    """Check the graph and read the table. A large table stays open until the block ends."""
    verdict = _verdict(graph, options)
    roles, free = verdict.roles, _is_free(graph, verdict, options)
    wanted = free and options.refine and options.missing == "keep" and not options.features
    spares = spare_blocks(verdict) if wanted and (options.level or verdict.level) == 2 else ()
    with (
        one_blas_thread(),
        open_table(data, **given(options, SourceOptions), progress=options.progress) as table,
    ):

        def with_proxies(*more: Names) -> Dataset:
            proxies = tuple(sorted({*roles.z, *roles.x}.union(*more)))
            return read(table, verdict, options, proxies, roles.covariates)

        try:
            dataset = with_proxies(*spares)
        except InputError:  # the answer does not need the spare columns to be readable
            if not spares:
                raise
            dataset, spares = with_proxies(), ()
        study = Study(verdict, options, table, dataset, free, spares)
        if roles.z and (options.level or verdict.level) != 4:  # a bridge needs no classes in each
            study = replace(study, dataset=pool_covariates(dataset, study.structure(4).covariates))
        yield study


def _is_free(graph: Any, verdict: VerdictRecord, options: Options) -> bool:
    """A verdict does not say what was pinned, so its graph is checked again without pins."""
    roles = verdict.roles
    if verdict.assumed or not roles.z or options.z is not None or options.x is not None:
        return False
    if not isinstance(graph, VerdictRecord):
        return True
    return check(to_networkx(verdict.diagram), latent=roles.latent).roles == roles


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


def _verdict(graph: Any, options: Options) -> VerdictRecord:
    roles = given(options, RoleOptions)
    if not isinstance(graph, VerdictRecord):
        verdict = check(graph, **roles)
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
