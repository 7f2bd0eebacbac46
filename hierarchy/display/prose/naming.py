"""What a result's sentences call its comparison, its outcome and its classes."""

from hierarchy.records.estimates import ClassResult
from hierarchy.records.result_record import PEOPLE, ResultRecord
from hierarchy_models.inference.contrasts import Estimand


def comparison(result: ResultRecord) -> str:
    """Return what was compared with what, such as "dose = high rather than low"."""
    name, arms = result.reading.treatment.name, result.reading.treatment.categories
    if not arms:
        return f"one more unit of {name}"
    return (
        f"{f'another arm of {name}' if arms[2:] else f'{name} = {arms[1]}'} rather than {arms[0]}"
    )


def people(result: ResultRecord, whose: Estimand | None = None) -> str:
    """Return whom a figure is about: by default the estimand's people, less any trimmed rows."""
    whose = whose or result.estimand or "ate"
    if not result.trimmed:
        return PEOPLE[whose]
    return "the rows kept" if whose == "ate" else f"{PEOPLE[whose]} rows kept"


def narrowed(result: ResultRecord, lead: str) -> str:
    """Return `lead` and whom the answer is about, or nothing if that is everyone."""
    return "" if people(result) == PEOPLE["ate"] else f"{lead} {people(result)}"


def average_name(result: ResultRecord) -> str:
    """Return the label of everyone's effect, beside those of the classes."""
    return "average" + ", rows kept" * bool(result.trimmed)


def outcome_name(result: ResultRecord) -> str:
    """Return what the effects are changes in."""
    outcome = result.reading.outcome
    if is_risk(result):
        return f"the chance of {outcome.name} = {outcome.categories[1]}"
    if result.horizon is None:
        return outcome.name
    return f"the mean event-free {outcome.name} up to {amount(result.horizon)}"


def measure(result: ResultRecord) -> str:
    """Return what a mean is."""
    return "the mean of " * (not (is_risk(result) or result.horizon)) + outcome_name(result)


def amount(value: float) -> str:
    """Return a dose or a time."""
    return f"{value:z,.6g}"


def is_risk(result: ResultRecord) -> bool:
    """Return whether the outcome is binary, so that effects are risk differences."""
    return bool(result.reading.outcome.categories)


def class_name(item: ClassResult, result: ResultRecord) -> str:
    """Return a class's label, with the word "class" if it is a bare number."""
    if result.hidden == "trait":
        return f"{item.label} third"
    return f"class {item.label}" if item.label.isdecimal() else item.label


def sizes_tried(result: ResultRecord) -> tuple[str, list[str]]:
    """Return what the rows of `ate_by_k` count, and each one's label.

    A bridge on numbers claims no classes, so its k is given as the k − 1 traits that it allows for.
    """
    in_traits = result.level == 4 and result.hidden != "classes"
    labels = [f"{one.k - in_traits}{' (used)' * (one.k == result.k)}" for one in result.ate_by_k]
    return "traits" if in_traits else "classes", labels
