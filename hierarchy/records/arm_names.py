"""How a sentence speaks of a study's arms. A dose has two, its lower and its higher half."""

from dataclasses import dataclass

from hierarchy.common.wording import quoted
from hierarchy.records.estimates import Column


@dataclass(frozen=True)
class ArmNames:
    """Each tuple is [arm]."""

    labels: tuple[str, ...]  # for a table
    people: tuple[str, ...]  # as in "among the treated"
    states: tuple[str, ...]  # as in "few rows are treated"
    every: str
    either: str
    other: str

    @classmethod
    def of(cls, treatment: Column) -> "ArmNames":
        arms = treatment.categories
        if len(arms) > 2:
            people = tuple(f"those in arm {quoted(arm)}" for arm in arms)
            states = tuple(f"in arm {quoted(arm)}" for arm in arms)
            return cls(arms, people, states, "all the arms", "in any arm", "some other arm")
        labels = ("untreated", "treated") if arms else ("lower doses", "higher doses")
        people = tuple(f"the {label}" for label in labels)
        if arms:
            return cls(labels, people, labels, "both arms", "in either arm", "the other arm")
        states = tuple(f"at {own}" for own in people)
        return cls(
            labels, people, states, "both halves of the doses", "at any dose", "the other half"
        )
