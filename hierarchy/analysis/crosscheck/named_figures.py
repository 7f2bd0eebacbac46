"""What a result asks of its posterior, and the answers under the result's own labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from hierarchy.analysis.subgroup_effects import Partition
from hierarchy.common.errors import InputError
from hierarchy.records.estimates import Estimate, ResponsePoint, known
from hierarchy.records.posterior_figures import (
    PosteriorArm,
    PosteriorClass,
    PosteriorFigures,
    PosteriorSubgroup,
    PosteriorSubgroups,
)
from hierarchy.records.result_record import ResultRecord
from hierarchy.tables import Dataset
from hierarchy_models.bayes.base.figures import Figures, Tensor
from hierarchy_models.bayes.base.libraries import inference_data
from hierarchy_models.bayes.base.question import Question, nobody
from hierarchy_models.bayes.chains.sampling import Chains
from hierarchy_models.data.sample import MAX_HELD_ROWS, Floats, HeldSample, Rows, Sample
from hierarchy_models.inference.contrasts import Estimand

OF_TWO_ARMS = ("share", "outcome_untreated", "outcome_treated", "treatment_rate", "effect")
"""A class's figures in a PyMC model, as a result names them. Others have `class_mean`."""

Variables = dict[str, tuple[tuple[str, ...], Tensor]]
"""Each name's dimensions and values."""


def held(sample: Sample) -> HeldSample:
    """Return the rows, or raise the reason why they are not in memory."""
    if sample.rows is None:
        raise InputError(
            f"The Bayesian models need the rows in memory, and this table has over "
            f"{MAX_HELD_ROWS:,} distinct ones. Use a random part of it."
        )
    return HeldSample(sample.layout, sample.rows)


def has_classes(result: ResultRecord) -> bool:
    """Whether the result reports each class, and not only the average or classes joined."""
    return len(result.classes) > 1 and result.k in (None, len(result.classes))


@dataclass(frozen=True)
class Asked:
    """A question, with a label for each of its arms, doses, subgroups and classes."""

    question: Question
    arms: tuple[str, ...]  # none for a dose
    doses: tuple[float, ...]
    estimand: Estimand
    has_ate: bool  # whether there are two arms, and everyone's effect can be had
    subgroups: tuple[tuple[str, str], ...] = ()  # each a column and a label
    classes: tuple[str, ...] = ()
    has_shares: bool = True  # a trait's thirds have none to estimate

    @classmethod
    def of(cls, dataset: Dataset, estimand: Estimand, doses: Sequence[float]) -> "Asked":
        """Ask only for the average."""
        sample = held(dataset.sample)
        if dataset.dose:
            question = Question.of_dose(dataset.dose, np.array(doses), sample.rows)
            return cls(question, (), tuple(doses), estimand, False)
        arms = dataset.reading.treatment.categories
        question = Question.of_arms(sample.layout.treatment, estimand)
        return cls(question, arms, (), estimand, len(arms) == 2)

    @classmethod
    def by(cls, result: ResultRecord, dataset: Dataset) -> "Asked":
        """Ask for every effect that a result has."""
        asked = cls.of(dataset, result.estimand or "ate", [one.dose for one in result.response])
        usable = {
            Partition.of(dataset, one.column): [own.label for own in one.groups if not own.reason]
            for one in result.subgroups
        }
        return replace(
            asked,
            question=replace(asked.question, subgroups=partial(_members, usable)),
            has_ate=result.ate is not None,
            subgroups=tuple((one.name, label) for one, own in usable.items() for label in own),
            classes=tuple(one.label for one in result.classes) * has_classes(result),
            has_shares=result.hidden != "trait",
        )

    @property
    def has_many_arms(self) -> bool:
        return len(self.arms) > 2

    @property
    def coords(self) -> dict[str, list[Any]]:
        found: dict[str, Sequence[Any]] = {
            "class": self.classes,
            "arm": ("untreated", "treated") if len(self.arms) == 2 else self.arms,
            "contrast": self.arms[1:] * self.has_many_arms,
            "dose": self.doses,
            "subgroup": [f"{column}={label}" for column, label in self.subgroups],
        }
        return {name: list(own) for name, own in found.items() if own}

    def variables(self, figures: Figures) -> Variables:
        """Name the shares and effects. With more than two arms an effect has a `contrast` axis."""
        found, people = Variables(), figures.people
        if self.classes:
            found["share"] = ("class",), figures.classes.share
            found["effect"] = self._effects(figures.classes, "class")
        if self.subgroups:
            found["subgroup_effect"] = self._effects(figures.in_subgroups, "subgroup")
        if self.doses:
            found |= {"slope": self._effects(people), "response": (("dose",), people.means)}
        elif self.has_many_arms:
            found |= {"arm_effect": self._effects(people), "mean": (("arm",), people.means)}
        elif self.estimand != "ate":
            found[self.estimand] = self._effects(people)
        return found | ({"ate": self._effects(figures.everyone)} if self.has_ate else {})

    def _effects(self, groups: Figures, *dims: str) -> tuple[tuple[str, ...], Tensor]:
        if self.has_many_arms:
            return (*dims, "contrast"), groups.effects
        return dims, groups.effects[..., 0]

    def of_classes(self, figures: Figures) -> Variables:
        """Name all that a result gives of its classes, by which the two are paired."""
        classes, axis = figures.classes, ("class",)
        found = Variables(share=(axis, classes.share))
        if len(self.arms) == 2:
            own = classes.means[..., 0], classes.means[..., 1], classes.rates[..., 1]
            found |= {name: (axis, one) for name, one in zip(OF_TWO_ARMS[1:], own, strict=False)}
        else:
            found["class_mean"] = (*axis, "dose" if self.doses else "arm"), classes.means
        return found | {"effect": self._effects(classes, "class")}

    def reported(self, figures: Figures) -> Floats:
        """Return [draw, quantity]: all that the chains must have converged on."""
        found = self.variables(figures).items()
        kept = (own for name, (_, own) in found if name != "share" or self.has_shares)
        return np.hstack([own.reshape(len(own), -1) for own in kept])

    def summary(self, figures: Figures, confidence: float) -> PosteriorFigures:
        """Return means, standard deviations and equal-tailed intervals."""

        def estimate(draws: Floats) -> Estimate:
            ends = np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2]).tolist()
            return Estimate(float(draws.mean()), float(draws.std(ddof=1)), *ends)

        def effects(group: Figures) -> tuple[Estimate | None, tuple[PosteriorArm, ...]]:
            means = group.means.T
            pairs = zip(self.arms, means, means - means[0], strict=False)
            arms = tuple(PosteriorArm(label, *map(estimate, own)) for label, *own in pairs)
            return None if self.has_many_arms else estimate(group.effects), arms

        effect, arms = effects(figures.people)
        classes = (figures.classes[at] for at in range(len(self.classes)))
        subgroups = (
            PosteriorSubgroups(
                column,
                tuple(
                    PosteriorSubgroup(n, *effects(figures.in_subgroups[at])) for at, (_, n) in own
                ),
            )
            for column, own in groupby(enumerate(self.subgroups), lambda one: one[1][0])
        )
        return PosteriorFigures(
            estimate(figures.everyone.effects) if self.has_ate else None,
            tuple(PosteriorClass(estimate(one.share), *effects(one)) for one in classes),
            effect=effect,
            arms=arms,
            response=tuple(map(ResponsePoint, self.doses, map(estimate, figures.people.means.T))),
            subgroups=tuple(subgroups),
        )

    def to_arviz(self, figures: Figures, chains: Chains, attributes: Mapping[str, float]) -> Any:
        """Return the installed ArviZ's container, with `attributes` on it and on its posterior."""
        import xarray

        shape, axes = chains.diverging.shape, ("chain", "draw")
        places = {axis: np.arange(size) for axis, size in zip(axes, shape, strict=True)}
        posterior = xarray.Dataset(coords=places, attrs=dict(attributes))
        for name, (dims, values) in self.variables(figures).items():
            for dim in dims:
                posterior.coords[dim] = np.array(
                    self.coords[dim], float if dim == "dose" else object
                )
            posterior[name] = (*axes, *dims), values.reshape(*shape, *values.shape[1:])
        stats = {"lp": chains.log_density, "diverging": chains.diverging, "energy": chains.energy}
        sample_stats = xarray.Dataset({name: (axes, v) for name, v in stats.items()}, places)
        return inference_data({"posterior": posterior, "sample_stats": sample_stats}, attributes)


def estimated_classes(result: ResultRecord) -> Floats:
    """Return [class, figure]: the estimates of what `Asked.of_classes` names, in its order."""

    def figures(one: Any) -> list[Estimate]:
        if len(result.reading.treatment.categories) == 2:
            return [known(getattr(one, name)) for name in OF_TWO_ARMS]
        effects = [arm.effect for arm in one.arms[1:]] or [one.effect]
        return [one.share, *(own.mean for own in one.arms or one.response), *effects]

    return np.array([[own.estimate for own in figures(one)] for one in result.classes])


def _members(usable: Mapping[Partition, list[str]], rows: Rows) -> Floats:
    parts = (one(rows)[:, list(map(one.labels.index, own))] for one, own in usable.items())
    return np.hstack([nobody(rows), *parts])
