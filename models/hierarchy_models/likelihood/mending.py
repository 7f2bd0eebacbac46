"""Choosing a model while allowing for the few dependences that the graph leaves out.

Left alone, such a dependence is absorbed by a class that does not exist. So each simpler model is
asked what its own score tests promise, and the structure is mended if that beats the best model.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf, prod
from typing import Literal

from hierarchy_models.core.significance import ALPHA
from hierarchy_models.core.structure import Structure
from hierarchy_models.likelihood.inference.pairs import Pair
from hierarchy_models.likelihood.model.hidden import Classes, Hidden, Trait
from hierarchy_models.likelihood.selection import CLEARLY, Selection

Kind = Literal["auto", "classes", "trait"]

_MOST_ROUNDS = 2
_MOST_COMBINATIONS = 128
_HINT = 3.84  # a single test at 5%


@dataclass(frozen=True)
class Link:
    """A dependence within the classes of a proxy on a proxy, the treatment or the outcome."""

    column: int
    other: int | Literal["treatment", "outcome"]
    correlation: float
    p_value: float

    @classmethod
    def of(cls, selection: Selection, pair: Pair) -> "Link | None":
        """Return None for the treatment and the outcome, which are never tested as a pair."""
        columns, (one, other) = selection.coding.columns, pair.items
        if one >= len(columns):
            return None
        if other < len(columns):
            return cls(columns[one], columns[other], pair.correlation, pair.p_value)
        role = "treatment" if other == len(columns) else "outcome"
        return cls(columns[one], role, pair.correlation, pair.p_value)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Choice:
    """The model to report, beside the best of the other kind."""

    selection: Selection
    hidden: Hidden
    rival: Hidden | None  # None where the proxies are too poor to tell a trait from classes
    mended: tuple[Link, ...] = ()

    @property
    def bic(self) -> float:
        return self.selection.bic(self.hidden)

    @property
    def lead(self) -> float:
        """By how much the model's BIC is the lower."""
        return inf if self.rival is None else self.selection.bic(self.rival) - self.bic


def choose(selection: Selection, kind: Kind, k: int | None, *, mend: bool) -> Choice:
    """Return the best model of the `kind` and k asked for, mending the structure if allowed."""
    choice, sample, covariates = (
        _prefer(selection, kind, k),
        selection.everything.sample,
        selection.coding.covariates,
    )
    for _ in range(_MOST_ROUNDS * mend):
        structure, links = _proposal(choice, fixed=k is not None)
        if not links:
            break
        mended = _prefer(Selection(sample, structure, covariates), kind, k)
        set_aside = links[0].other == "outcome"  # with a column fewer, BIC is on another scale
        is_better = set_aside or mended.bic < choice.bic - CLEARLY
        # Where everything depends on everything, two blocks would rest on too little.
        is_thin = len(structure.z + structure.x) < 3 and mended.selection[mended.hidden].misfits
        if mended.selection.most_classes < (k or 2) or is_thin or not is_better:
            break
        choice = Choice(mended.selection, mended.hidden, mended.rival, (*choice.mended, *links))
    return choice


def _prefer(selection: Selection, kind: Kind, k: int | None) -> Choice:
    """Classes stand unless a trait is clearly better, or was asked for."""
    coding = selection.coding
    sizes = [prod(coding.items[at].size for at in block.items) for block in coding.proxy_blocks]
    if kind != "trait" and len(sizes) < 3 and min(sizes, default=0) < 3:
        return Choice(selection, Classes(k) if k else selection.best_classes(), None)
    trait = selection.bic(Trait())
    if k:
        named = Classes(k)
        # A trait beats too few classes as well, and that is no sign of a continuum.
        if trait < selection.bic(named) and trait > selection.bic(selection.best_classes(trait, k)):
            return Choice(selection, named, None)
        return Choice(selection, named, Trait())
    classes = selection.best_classes(inf if kind == "classes" else trait)
    if kind == "trait" or (kind == "auto" and trait < selection.bic(classes) - CLEARLY):
        return Choice(selection, Trait(), classes)
    return Choice(selection, classes, Trait())


def _proposal(choice: Choice, *, fixed: bool) -> tuple[Structure, list[Link]]:
    """Return the mended structure that promises the lowest BIC, if any clearly beats the choice."""
    selection, models = choice.selection, [choice.hidden]
    if not fixed and isinstance(choice.hidden, Classes):
        models += [Classes(k) for k in range(max(choice.hidden.k - 2, 2), choice.hidden.k)]
    if not fixed and choice.rival is not None and choice.lead < 0.02 * abs(choice.bic):
        models.append(choice.rival)
    best, found = choice.bic - CLEARLY, (selection.structure, list[Link]())
    for hidden in models:
        pairs = selection[hidden].inference.independence.pairs
        if hidden != choice.hidden:
            # A class that one proxy shows looks like a link to the treatment or the outcome.
            pairs = tuple(pair for pair in pairs if pair.items[1] < selection.coding.treatment)
        steps = list(_mends(selection, hidden, pairs))
        if steps and (promised := selection.bic(hidden) - sum(gain for *_, gain in steps)) < best:
            best, found = promised, (steps[-1][0], [link for _, link, _ in steps])
    if found[1] or fixed or not (absorbed := selection[choice.hidden].absorbed):
        return found
    # Too few classes can follow a pair so closely that its own test is the one that passes.
    alone = len(selection[choice.hidden].groups.T) == 1
    strongest = [pair for pair in absorbed if 2 * pair.statistic > absorbed[0].statistic]
    steps = list(_mends(selection, choice.hidden, strongest[: 1 if alone else None]))
    return (steps[-1][0], [link for _, link, _ in steps]) if steps else found


def _mends(
    selection: Selection, hidden: Hidden, pairs: Sequence[Pair]
) -> Iterator[tuple[Structure, Link, float]]:
    """Mend the strongest pairs, one for each item, and yield what each should take off BIC.

    Two proxies share a block. One that is related to the treatment may differ by arm. One that is
    related to the outcome is set aside, which leaves its part in the outcome as noise, unless
    there is a hint that it bears on the treatment too.
    """
    structure, coding, touched = selection.structure, selection.coding, set[int]()
    sizes = {column: item.size for column, item in zip(coding.columns, coding.items, strict=False)}
    nodes = hidden.nodes if isinstance(hidden, Classes) else 1
    hinted = {pair.items for pair in pairs if pair.statistic > _HINT}
    for pair in pairs:
        link = Link.of(selection, pair)
        if pair.p_value >= ALPHA or link is None or touched.intersection(pair.items):
            continue
        if link.other == "outcome":
            mended, added = structure.without(structure.block_of(link.column)), nodes
        elif link.other == "treatment":
            mended, added = structure.tied_to_arm(link.column), nodes * (sizes[link.column] - 1)
        else:
            mended, added = structure.joined(link.column, link.other), nodes
        blocks, gain = mended.z + mended.x, pair.statistic - added * selection.price
        joined = isinstance(link.other, int) and prod(map(sizes.get, mended.block_of(link.column)))  # type: ignore[arg-type]
        has_sides = len(blocks) > 1 and not all(map(mended.depends_on_arm, blocks))
        if gain <= 0 or joined > _MOST_COMBINATIONS or not has_sides:
            continue
        confounds = (pair.items[0], coding.treatment) in hinted
        if link.other == "outcome" and (touched or confounds):
            continue
        yield mended, link, gain
        if link.other == "outcome":
            return
        structure = mended
        touched.update(at for at in pair.items if at < coding.treatment)
