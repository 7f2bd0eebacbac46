"""A verdict, with the table read for its roles."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from hierarchy.analysis.inputs.answer_order import with_ordered_answers
from hierarchy.analysis.inputs.preparation import covariate_places, finds_curves, prepared
from hierarchy.analysis.inputs.rare_categories import pool_covariates
from hierarchy.common.allocator import keep_freed_memory
from hierarchy.common.errors import InputError, NotIdentifiable
from hierarchy.common.threads import one_blas_thread
from hierarchy.common.wording import joined, option, quoted
from hierarchy.graphs.checking import check
from hierarchy.graphs.formats.networks import to_networkx
from hierarchy.graphs.independences import (
    affected_by_treatment,
    apart_from_covariates,
    outcome_blocks,
    proxies_by_cause,
    spare_blocks,
    unmeasured,
)
from hierarchy.graphs.search.role_question import matched
from hierarchy.records.arm_names import ArmNames
from hierarchy.records.diagram import Names
from hierarchy.records.options.analysis_options import Options
from hierarchy.records.options.keywords import given, names
from hierarchy.records.options.role_options import RoleOptions
from hierarchy.records.options.table_options import ColumnOptions, SourceOptions
from hierarchy.records.verdict_record import VerdictRecord
from hierarchy.tables import Dataset, Request, Table, open_table
from hierarchy_models.data.structure import Structure
from hierarchy_models.nuisance.blanks import filled
from hierarchy_models.selection.side_choice import choose_sides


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

    @cached_property
    def covariates(self) -> tuple[int, ...]:
        return covariate_places(self.dataset, self.verdict.roles.covariates)

    @property
    def scores(self) -> tuple[int, ...]:
        """The columns of a learner's scores."""
        return covariate_places(self.dataset, ())

    @property
    def seen_covariates(self) -> tuple[int, ...]:
        """The covariates that are the table's own columns, and no learner's scores."""
        return tuple(at for at in self.covariates if at not in self.scores)

    @property
    def arms(self) -> ArmNames:
        return ArmNames.of(self.dataset.reading.treatment)

    @property
    def curves(self) -> bool:
        return finds_curves(self.dataset, self.options)

    @property
    def subgroups(self) -> Names:
        """The columns to report effects by, as the graph spells them."""
        return matched(self.verdict.diagram, "subgroups", self.options.subgroups)

    @cached_property
    def measures(self) -> tuple[tuple[int, ...], ...]:
        """The columns that measure each of the graph's hidden causes."""
        if len(self.verdict.roles.latent) < 2:
            return (tuple(range(len(self.columns))),)
        return tuple(map(self.places, proxies_by_cause(self.verdict).values()))

    def structure(self, level: int) -> Structure:
        """Return the verdict's roles and independences by column."""
        verdict = self.verdict
        return Structure(
            level,
            z=tuple(map(self.places, verdict.z_blocks)),
            x=tuple(map(self.places, verdict.x_blocks)),
            covariates=self.covariates,
            detached=frozenset(self.places(verdict.detached if level == verdict.level else ())),
            apart_from_covariates=frozenset(self.places(apart_from_covariates(verdict))),
        )

    def sides(self, structure: Structure, *, regardless: bool = False) -> Structure:
        """Let the data share out the proxies that the graph allows on either side."""
        if not (self.free or regardless):
            return structure
        either = (
            structure.apart_from_arm
            if regardless
            else frozenset(self.places(self.verdict.detached))
        )
        chosen = choose_sides(filled(self.dataset.sample), replace(structure, detached=either))
        is_drawn = bool(structure.z and structure.x)
        if is_drawn and self._covered(chosen) < self._covered(structure):
            return structure
        return replace(chosen, detached=structure.detached)

    def _covered(self, structure: Structure) -> int:
        """Count, over both sides, the causes that a side measures."""
        sides = set(structure.z_columns), set(structure.x_columns)
        return sum(not side.isdisjoint(own) for side in sides for own in self.measures)

    def with_spares(self, structure: Structure) -> Structure:
        """Add the spare proxies to Z. They alone may differ by arm at level 2."""
        if not self.spares or structure.level != 2:
            return structure
        z = (*structure.z, *map(self.places, self.spares))
        detached = frozenset(structure.z_columns + structure.x_columns)
        return replace(structure, level=3, z=z, detached=detached)

    def with_every_proxy(self, level: int) -> tuple["Study", Structure]:
        """Read the proxies that bear on the treatment or the outcome too, for Z and for X.

        A weaker level keeps pinned proxies to their sides. Free ones are dealt as the graph allows.
        """
        verdict = self.verdict
        if not self.free or verdict.level is None:
            return self, self.structure(level)
        study, blocks = self, tuple[Names, ...]()
        if self.options.missing == "keep":
            spares = spare_blocks(verdict) if verdict.level == 2 else ()
            blocks, covariates = outcome_blocks(verdict, spares), verdict.roles.covariates
            proxies = tuple(sorted({*verdict.roles.z, *verdict.roles.x}.union(*spares, *blocks)))
            if not set(self.columns).issuperset(proxies):
                with suppress(InputError):  # the answer does not need them to be readable
                    dataset = read(self.table, verdict, self.options, proxies, covariates)
                    study = replace(self, dataset=dataset, spares=spares)
        own = study.with_spares(study.structure(verdict.level))
        if more := tuple(filter(None, map(study.places, blocks))):
            own = replace(own.as_level_4(), x=(*own.x, *more))
        return study, own

    def level_of(self, structure: Structure) -> int:
        """Return the level that a fitted structure answers. Spare proxies do not lower it."""
        tied = {block for block in structure.z if structure.depends_on_arm(block)}
        spare = {at for block in self.spares for at in self.places(block)}
        return 2 if tied and all(map(spare.issuperset, tied)) else structure.level

    def places(self, names: Iterable[str]) -> tuple[int, ...]:
        columns = self.columns
        return tuple(columns.index(name) for name in names if name in columns)


@contextmanager
def open_study(data: Any, graph: Any, options: Options) -> Iterator[Study]:
    """Check the graph and read the table. A large table stays open until the block ends."""
    keep_freed_memory()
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
            study = replace(study, dataset=pool_covariates(dataset, study.covariates))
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
    """Read the treatment, the outcome and the columns given, and prepare the rows."""
    roles = verdict.roles
    used = {roles.treatment, roles.outcome, *proxies, *covariates, *verdict.selected}
    dataset = table.read(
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
    dataset = with_ordered_answers(dataset, proxies, names(options.categorical))
    return prepared(dataset, covariates, options)


def _verdict(graph: Any, options: Options) -> VerdictRecord:
    roles = given(options, RoleOptions)
    if not isinstance(graph, VerdictRecord):
        verdict = check(graph, **roles)
        if options.subgroups:
            verdict = _with_subgroups(graph, verdict, options)
    elif pinned := [keyword for keyword in roles if keyword != "by"]:
        raise InputError(f"A verdict has its roles already. Give {pinned[0]}= to check() instead.")
    elif lacking := unmeasured(graph):
        raise NotIdentifiable(
            f"This verdict is from an earlier release, and its proxies do not measure "
            f"{joined(lacking)} on both sides. Give the graph itself, or check it again."
        )
    else:
        verdict = _with_subgroups(None, graph, options) if options.subgroups else graph
    if verdict.no_effect:
        raise NotIdentifiable(
            f"The graph has no directed path from {verdict.roles.treatment} to "
            f"{verdict.roles.outcome}, so there is no effect by assumption, and nothing to "
            "estimate. Add that arrow if an effect is possible."
        )
    if verdict.level is None:
        raise NotIdentifiable(f"{verdict.reason} `hierarchy check` shows what would change that.")
    return verdict


def _with_subgroups(graph: Any, verdict: VerdictRecord, options: Options) -> VerdictRecord:
    """Find roles that have the subgroups' columns among the covariates."""
    roles, diagram = given(options, RoleOptions), verdict.diagram
    roles["by"] = (*names(options.by), *names(options.subgroups))
    if options.assume:
        return check(graph, **roles)
    asked, later = matched(diagram, "subgroups", options.subgroups), affected_by_treatment(verdict)
    for name in asked:
        if name in diagram.latent or name in later:
            raise InputError(
                f"{quoted(name)} cannot make subgroups, since "
                + (
                    "it is hidden. Levels 2 and 3 give effects by the hidden cause."
                    if name in diagram.latent
                    else f"it is {verdict.roles.treatment} or is affected by it, so the arms of "
                    "one subgroup would hold different people. Use a column from before treatment."
                )
            )
    if verdict.level is None or set(verdict.roles.covariates).issuperset(asked):
        return verdict
    if graph is None:
        raise InputError(
            f"{option('subgroups')} must be among a verdict's covariates. Give the graph itself."
        )
    found = check(graph, **roles)
    if found.level is None:
        raise NotIdentifiable(
            f"The graph permits no answer within values of {joined(asked)}, although it does "
            f"overall. {found.reason} Choose other {option('subgroups')}."
        )
    return found
