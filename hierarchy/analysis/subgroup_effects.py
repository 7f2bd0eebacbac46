"""Effects within the values of observed columns, from the one fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from hierarchy.analysis.checks.overlap_checks import MOST_EXTRAPOLATED
from hierarchy.analysis.inputs.study import Study
from hierarchy.analysis.routes.named_estimates import Reporter
from hierarchy.analysis.survival_curves import SurvivalCurves
from hierarchy.common.errors import InputError
from hierarchy.common.rounding import percent
from hierarchy.common.wording import option, quoted, rows
from hierarchy.records.estimates import Subgroup, Subgroups
from hierarchy.tables import Dataset
from hierarchy_models.data.sample import Floats, Rows, Sums
from hierarchy_models.data.thinning import thinned
from hierarchy_models.inference.contrasts import WHOSE, Groups
from hierarchy_models.inference.significance import SatterthwaiteTest
from hierarchy_models.inference.subgroups import PseudoOutcomes
from hierarchy_models.nuisance.censoring import CENSORED
from hierarchy_models.selection.overlap import Propensity

MOST_GROUPS = 50
_FEWEST_IN_AN_ARM = 10  # rows, and half as many clusters
_ROWS_FOR_QUARTILES = 100_000


@dataclass(frozen=True)
class Partition:
    """One column's groups: its categories, or the ranges between its quartiles."""

    name: str
    column: int
    labels: tuple[str, ...]
    cuts: tuple[float, ...] | None = None  # each range's highest value

    @classmethod
    def of(cls, dataset: Dataset, name: str) -> "Partition":
        columns = dataset.reading.columns
        at = [one.name for one in columns].index(name)
        if len(labels := columns[at].categories) > MOST_GROUPS:
            raise InputError(
                f"{quoted(name)} has {len(labels)} categories, and {option('subgroups')} takes at "
                f"most {MOST_GROUPS}. Merge them, or name it in {option('numeric')}."
            )
        if labels:
            return cls(name, at, labels)
        part = thinned(dataset.sample, _ROWS_FOR_QUARTILES).rows
        values, quarters = part.values[:, at], [0.25, 0.5, 0.75]
        cuts = np.quantile(values, quarters, weights=part.weight, method="inverted_cdf")
        cuts = np.unique(cuts[cuts < values.max()])
        ends = next(own for d in range(3, 18) if len(set(own := _shown(cuts, d))) == len(cuts))
        labels = tuple(f"over {low} to {high}" for low, high in pairwise(ends))
        labels = (f"up to {ends[0]}", *labels, f"over {ends[-1]}") if ends else ("all",)
        return cls(name, at, labels, tuple(cuts.tolist()))

    def __call__(self, part: Rows) -> Floats:
        values = part.values[:, self.column]
        codes = values if self.cuts is None else np.searchsorted(self.cuts, values)
        return np.asarray(codes[:, None] == np.arange(len(self.labels)), float)

    def described(self, study: Study, propensity: Propensity) -> "SubgroupList":
        return SubgroupList(study, self, *_described(study, self, propensity))


@dataclass(frozen=True)
class SubgroupList:
    """A column's groups, before they have estimates."""

    study: Study
    partition: Partition
    counts: Floats  # [group, arm]
    reasons: list[str | None]  # why a group can have none

    @property
    def usable(self) -> list[int]:
        return [at for at, reason in enumerate(self.reasons) if not reason]

    def completed(self, figures: list[dict[str, Any]], test: SatterthwaiteTest | None) -> Subgroups:
        """Take the usable groups' fields, and the test that they have one effect."""
        own = dict(zip(self.usable, figures, strict=True))
        found = (
            Subgroup(
                label,
                round(self.counts[at].sum()),
                **own.get(at, {"effect": None}),
                reason=self.reasons[at],
            )
            for at, label in enumerate(self.partition.labels)
            if self.counts[at].any()
        )
        p_value = test.p_value if test else None
        return Subgroups(
            self.partition.name, p_value, (*found, *_merged(self.study, self.partition))
        )


def _shown(cuts: Floats, digits: int) -> list[str]:
    return [f"{cut:,.0f}" if abs(cut) >= 10**digits else f"{cut:.{digits}g}" for cut in cuts]


def subgroups_of(
    study: Study, received: Groups, propensity: Propensity, curves: SurvivalCurves | None
) -> Iterator[Subgroups]:
    """Yield the arms' means and effects by each column that was asked for."""
    if not study.subgroups:
        return
    pseudo, report = PseudoOutcomes.of(received), Reporter(study)
    whose = np.zeros(received.arms)
    whose[WHOSE[study.options.estimand]] = 1
    for name in study.subgroups:
        listing = Partition.of(study.dataset, name).described(study, propensity)
        if not (usable := listing.usable):
            yield listing.completed([], None)
            continue
        totals = pseudo.totals(received.table.source.sample, listing.partition)[:, :, usable]
        groups = Groups.of(totals.linear(whose[:, None, None].__mul__), pseudo.origin)
        arms = report.arms(groups, listing.counts[usable])
        arms = curves.within(listing.partition, usable, groups, arms) if curves else arms
        effects = report.together(groups.effect) if received.arms == 2 else [None] * len(arms)
        figures = [{"effect": one, "arms": own} for one, own in zip(effects, arms, strict=True)]
        yield listing.completed(figures, groups.equal_effects() if usable[1:] else None)


def _described(
    study: Study, partition: Partition, propensity: Propensity
) -> tuple[Floats, list[str | None]]:
    """Return the rows [group, arm], and for each group any reason why it has no estimate."""
    layout, lacking = study.dataset.sample.layout, propensity.lacking
    whose, censoring = WHOSE[study.options.estimand], study.dataset.censoring
    horizon = float(censoring.times[-1]) if censoring else None

    def summand(part: Rows) -> Sums:
        members, got = partition(part).T, layout.treatment.indicators(part.arm)
        own = part.weight * got[:, whose].sum(axis=1)
        seen = np.zeros((layout.clusters, len(members), got.shape[1]), bool)
        if layout.clusters:
            seen[part.cluster, members.argmax(axis=0), part.arm] = True
        hopeless = lacking(part)[:, 1]
        ends = np.zeros((2, len(part)))
        if horizon:
            ends = np.stack([part.time >= horizon, part.status == CENSORED]) * part.count
        followed = members[:, None] * ends @ got
        return members * part.count @ got, members @ own, members @ (own * hopeless), seen, followed

    def reason(counts: Floats, share: float, clusters: Floats, ends: Floats) -> str | None:
        if counts.min() < _FEWEST_IN_AN_ARM:
            return f"only {rows(float(counts.min()))} {study.arms.states[int(counts.argmin())]}"
        if layout.clusters and 2 * clusters.min() < _FEWEST_IN_AN_ARM:
            return (
                f"{study.arms.people[int(clusters.argmin())]} are in only {clusters.min()} of the "
                "clusters"
            )
        if (lost := (ends[0] == 0) & (ends[1] > MOST_EXTRAPOLATED * counts)).any():
            return f"none of {study.arms.people[int(lost.argmax())]} is followed to the horizon"
        if share > MOST_EXTRAPOLATED and not layout.dose:
            return f"{percent(share)} have no counterpart in {study.arms.other}"
        return None

    counts, weights, hopeless, seen, ends = study.dataset.sample.total(summand)
    return counts, list(map(reason, counts, hopeless / (weights + 1e-300), seen.sum(axis=0), ends))


def _merged(study: Study, partition: Partition) -> Iterator[Subgroup]:
    """Yield the categories that had too few rows to adjust for."""
    for label, code in study.dataset.reading.columns[partition.column].merged:
        count = study.dataset.merged_rows[partition.name, label]
        reason = f"only {rows(count)}, which count as {partition.labels[code]} too"
        yield Subgroup(label, count, None, reason=reason)
