"""Choosing a model while allowing for the few dependences that the graph leaves out.

Left alone, such a dependence is absorbed by a class that does not exist. So each simpler model is
asked what its own score tests promise, and the structure is relaxed if that beats the best model.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from math import inf, prod
from typing import Literal

from hierarchy_models.data.hidden import Hidden, LatentClasses, LatentTrait
from hierarchy_models.data.structure import Structure
from hierarchy_models.estimators.latent.latent_fit import FittedMixture
from hierarchy_models.estimators.latent.score_tests.pairs import Pair
from hierarchy_models.inference.significance import ALPHA
from hierarchy_models.selection.model_selection import CLEARLY, ModelSelection

Kind = Literal["auto", "classes", "trait", "traits"]  # the last never reaches the likelihood

_MOST_ROUNDS = 2
_MOST_COMBINATIONS = 128
_WITHIN_REACH = 0.02  # of BIC; a few pairs do not close a wider gap between classes and a trait
_HINT = 3.84  # a single test at 5%


@dataclass(frozen=True)
class LocalDependence:
    """A dependence within the classes of a proxy on a proxy, the treatment or the outcome."""

    column: int
    other: int | Literal["treatment", "outcome"]
    correlation: float
    p_value: float

    @classmethod
    def of(cls, selection: ModelSelection, pair: Pair) -> "LocalDependence | None":
        """Return None for the treatment and the outcome, which are never tested as a pair."""
        columns, (one, other) = selection.coding.columns, pair.items
        if one >= len(columns):
            return None
        if other < len(columns):
            return cls(columns[one], columns[other], pair.correlation, pair.p_value)
        role = "treatment" if other == len(columns) else "outcome"
        return cls(columns[one], role, pair.correlation, pair.p_value)  # type: ignore[arg-type]

    def relax(self, structure: Structure) -> Structure:
        """Two proxies share a block, and one that is related to the treatment may differ by arm.

        One that is related to the outcome is set aside, which leaves its part in it as noise.
        """
        if self.other == "outcome":
            return structure.without(structure.block_of(self.column))
        if self.other == "treatment":
            return structure.tied_to_arm(self.column)
        return structure.joined(self.column, self.other)


@dataclass(frozen=True)
class ModelChoice:
    """The model to report, beside the best of the other kind."""

    selection: ModelSelection
    hidden: Hidden
    rival: Hidden | None  # None where the proxies are too poor to tell a trait from classes
    relaxed: tuple[LocalDependence, ...] = ()

    @property
    def best(self) -> FittedMixture:
        return self.selection[self.hidden]

    @property
    def bic(self) -> float:
        return self.selection.bic(self.hidden)

    @property
    def lowest_bic(self) -> float:
        return min(self.bic, self.selection.bic(self.rival or self.hidden))

    @property
    def by_aic(self) -> bool:
        """Whether AIC decides between the two kinds."""
        if self.rival is None:
            return False
        return self.selection.outfits_trait(self.rival if self.hidden.dimensions else self.hidden)

    @property
    def lead(self) -> float:
        """By how much the model's BIC, or AIC, is the lower."""
        score = self.selection.aic if self.by_aic else self.selection.bic
        return inf if self.rival is None else score(self.rival) - score(self.hidden)


def choose(selection: ModelSelection, kind: Kind, k: int | None, *, relax: bool) -> ModelChoice:
    """Return the best model of the `kind` and k asked for, relaxing the structure if allowed."""

    def relaxed_by(links: Sequence[LocalDependence]) -> ModelChoice:
        structure = reduce(lambda before, link: link.relax(before), links, selection.structure)
        other = ModelSelection(selection.everything.sample, structure, selection.coding.covariates)
        return replace(_prefer(other, kind, k), relaxed=tuple(links))

    choice = _prefer(selection, kind, k)
    for _ in range(_MOST_ROUNDS * relax):
        if not (links := _proposal(choice, fixed=k is not None)):
            break
        relaxed = relaxed_by([*choice.relaxed, *links])
        if 0 < len(needed := _needed(relaxed)) < len(relaxed.relaxed):
            relaxed = relaxed_by(needed)
        relaxed = replace(relaxed, relaxed=tuple(_needed(relaxed)) or relaxed.relaxed)
        # With a column set aside, BIC is on another scale.
        is_better = links[0].other == "outcome" or relaxed.lowest_bic < choice.lowest_bic - CLEARLY
        # Where everything depends on everything, two blocks would rest on too little.
        is_thin = not relaxed.selection.coding.has_many_blocks and relaxed.best.misfits
        if relaxed.selection.most_classes < (k or 2) or is_thin or not is_better:
            break
        choice = relaxed
    return choice


def _needed(choice: ModelChoice) -> list[LocalDependence]:
    """Return the links that still show once they are allowed for, with their correlations then."""
    selection, found = choice.selection, list[LocalDependence]()
    columns, correlations = (
        selection.coding.columns,
        choice.best.independence.correlations,
    )
    n = selection.batches.layout.n / selection.design_effect
    for link in choice.relaxed:
        if isinstance(link.other, int) and {link.column, link.other} <= set(columns):
            correlation = float(correlations[columns.index(link.column), columns.index(link.other)])
            found += [replace(link, correlation=correlation)] * (
                n * correlation**2 > selection.price
            )
        else:
            found.append(link)
    return found


def _prefer(selection: ModelSelection, kind: Kind, k: int | None) -> ModelChoice:
    """Classes stand unless a trait is clearly better, or was asked for."""
    coding = selection.coding
    sizes = [prod(coding.items[at].size for at in block.items) for block in coding.proxy_blocks]
    if kind != "trait" and not coding.has_many_blocks and min(sizes, default=0) < 3:
        return ModelChoice(
            selection, LatentClasses(k) if k else selection.best_classes(racing=False), None
        )
    if k:
        named = LatentClasses(k)
        own, trait = selection.bic(named), selection.bic(LatentTrait())
        # A trait beats too few classes as well, and that is no sign of a continuum.
        if own > trait > selection.bic(selection.best_classes(k, enough=trait)):
            return ModelChoice(selection, named, None)
        return ModelChoice(selection, named, LatentTrait())
    if kind == "trait":
        selection.challenger(LatentTrait(), inf)  # to the end, however far behind
    classes = selection.best_classes(racing=kind != "classes")
    continuum = ModelChoice(selection, LatentTrait(), classes)
    if kind == "trait" or (kind == "auto" and continuum.lead > CLEARLY):
        return continuum
    return ModelChoice(selection, classes, LatentTrait())


def _proposal(choice: ModelChoice, *, fixed: bool) -> list[LocalDependence]:
    """Return the links that promise the lowest BIC, if any clearly beat the choice."""
    selection, models = choice.selection, [choice.hidden]
    if selection.everything is selection.batches:
        selection.finish(choice.hidden)  # most choices stand, and need then be tested only once
    if not (fixed or choice.hidden.dimensions):
        k = choice.hidden.nodes
        models += map(LatentClasses, range(max(k - 2, 2), k))
    if not fixed and choice.rival is not None and choice.lead < choice.bic * _WITHIN_REACH:
        models.append(choice.rival)
    best, found = choice.lowest_bic - CLEARLY, list[LocalDependence]()
    for hidden in models:
        gains = dict(_gains(selection, hidden, selection[hidden].independence.pairs))
        if gains and (promised := selection.bic(hidden) - sum(gains.values())) < best:
            best, found = promised, list(gains)
    if found or fixed or not (absorbed := choice.best.absorbed):
        return found
    # Too few classes can follow a pair so closely that its own test is the one that passes.
    strongest = [pair for pair in absorbed if 3 * pair.statistic > absorbed[0].statistic]
    pairs = strongest[: 1 if len(choice.best.groups.T) == 1 else None]
    return [link for link, _ in _gains(selection, choice.hidden, pairs, apart=False)]


def _gains(
    selection: ModelSelection, hidden: Hidden, pairs: Sequence[Pair], *, apart: bool = True
) -> Iterator[tuple[LocalDependence, float]]:
    """Yield the pairs that can be allowed for in turn, and what each should take off BIC.

    Pairs that are kept `apart` share no proxy, so that their gains add up.
    """
    structure, coding, touched = selection.structure, selection.coding, set[int]()
    sizes = {column: item.size for column, item in zip(coding.columns, coding.items, strict=False)}
    price = selection.price * len(hidden.separately)
    hinted = {pair.items for pair in pairs if pair.statistic > _HINT}
    for pair in pairs:
        link, first = LocalDependence.of(selection, pair), pair.items[0]
        if link is None or pair.p_value >= ALPHA or pair.statistic <= price:
            continue
        relaxed = link.relax(structure)
        blocks = relaxed.z + relaxed.x
        if isinstance(link.other, int):
            allowed = prod(sizes[at] for at in relaxed.block_of(link.column)) <= _MOST_COMBINATIONS
        else:  # a proxy that seems to bear on both the treatment and the outcome is showing a class
            allowed = not hinted >= {(first, coding.treatment), (first, coding.treatment + 1)}
        clashes = touched if link.other == "outcome" else apart and touched.intersection(pair.items)
        if allowed and not clashes and len(blocks) > 1 and relaxed.apart_from_arm:
            yield link, pair.statistic - price
            if link.other == "outcome":
                return
            structure = relaxed
            touched.update(at for at in pair.items if at < coding.treatment)
