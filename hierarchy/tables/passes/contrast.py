"""Which value of the treatment means treated, and which of a binary outcome counts as 1.

A wrong guess would reverse the answer, so only pairs that can mean one thing are taken as read.
"""

import pyarrow as pa

from hierarchy.common.errors import InputError
from hierarchy.common.wording import listing, option, quoted, rows
from hierarchy.records.estimates import Column
from hierarchy.tables.base.request import Request
from hierarchy.tables.columns.fields import parse_field
from hierarchy.tables.columns.headers import fold
from hierarchy.tables.passes.kinds import (
    Locate,
    numeric_variable,
    refuse_amounts,
    refuse_strays,
)
from hierarchy.tables.passes.survey import Tally
from hierarchy_models.core.sample import Variable

_EVIDENT = {
    ("0", "1"),
    ("false", "true"),
    ("f", "t"),
    ("no", "yes"),
    ("n", "y"),
    ("0", "yes"),
    ("unchecked", "checked"),
    ("absent", "present"),
    *(
        (control, treated)
        for control in ("control", "ctrl", "untreated", "placebo")
        for treated in ("treated", "treatment", "treat", "intervention")
    ),
    ("unexposed", "exposed"),
}
_NEGATIONS = ("no ", "no_", "no-", "not ", "not_", "non-", "non ", "without ")
_SYNONYMS = {"1": "true", "true": "1", "0": "false", "false": "0"}


def spellings(value: object) -> set[str]:
    """The folded labels that a user may mean by `value`. True and 1 are the same."""
    label = fold(parse_field(pa.array([str(value)]), "", None)[0].label_at(0))
    return {label, fold(str(value)), _SYNONYMS.get(label, label)}


def chosen_arms(request: Request) -> frozenset[str] | None:
    """The treatment's labels to keep, if the user has picked both arms."""
    if request.treated is None or request.untreated is None:
        return None
    treated, untreated = spellings(request.treated), spellings(request.untreated)
    if treated & untreated:
        raise InputError(f"{option('treated')} and {option('untreated')} must be different values.")
    return frozenset(treated | untreated)


def picked_arms(tally: Tally, request: Request) -> tuple[str | None, str | None]:
    """The labels that the user has named as treated and untreated, which must be in the column."""
    found = tally.categories()
    return (
        _pick(request.treated, "treated", found, tally.name),
        _pick(request.untreated, "untreated", found, tally.name),
    )


def read_treatment(tally: Tally, request: Request, missing: int, locate: Locate) -> Column:
    """Return the treatment's column, with the untreated value first."""
    found, name = tally.categories(), quoted(tally.name)
    treated, untreated = picked_arms(tally, request)
    if len(found) == 1:
        raise InputError(
            f"There is only one arm: the treatment {name} is {listing(found)} on every usable row. "
            "An effect needs both treated and untreated rows."
        )
    if len(found) > 2:
        raise InputError(
            f"The treatment {name} has more than two values: {_census(tally, found, locate)}. "
            f"Correct any mistake, or pick two arms with {option('treated')} and "
            f"{option('untreated')}."
        )
    if treated is None and untreated is not None:
        (treated,) = found.keys() - {untreated}
    pair = _ordered(list(found), treated)
    if pair is None:
        raise InputError(
            f"The treatment {name} has the values {listing(found)}. Say which means treated with "
            f"{option('treated')}."
        )
    return Column(tally.name, "categorical", pair, missing)


def read_outcome(
    tally: Tally, request: Request, missing: int, locate: Locate
) -> tuple[Column, Variable]:
    """Return the outcome's column: binary with the event second, or numeric."""
    found, name, moments = tally.categories(), quoted(tally.name), tally.moments
    discrete = tally.name in request.categorical or request.event is not None
    pair_like = len(found) == 2 and (discrete or moments.whole or bool(tally.words))
    if tally.name in request.numeric and request.event is not None:
        raise InputError(f"{option('event')} is for a binary outcome, but {name} is to be numeric.")
    if not pair_like or tally.name in request.numeric:
        numbers = tally.name in request.numeric or moments.n > tally.words.total()
        refuse_strays(tally, numbers, locate)
        refuse_amounts(tally)
        if (moments.low == moments.high and not tally.words) or (len(found) == 1 and not moments.n):
            raise InputError(
                f"The outcome {name} is constant: every usable row has the same value, so there is "
                "no effect to estimate."
            )
        if discrete and numbers:
            given = {
                "event": request.event is not None,
                "categorical": tally.name in request.categorical,
            }
            options = " and ".join(option(keyword) for keyword in given if given[keyword])
            raise InputError(
                f"The outcome {name} has more than two values, and only a binary outcome takes "
                f"{options}. Leave that out to estimate the effect on its mean, or recode it as "
                f"two values. It has {_census(tally, found, locate)}."
            )
        if not numbers:
            raise InputError(
                f"The outcome {name} must be binary or numeric, but has more than two categories: "
                f"{_census(tally, found, locate)}. Recode it as two values, or as numbers. "
                f"{option('numeric')} reads the codes under value labels, and "
                f"{option('missing_values')} leaves categories out."
            )
        return Column(tally.name, "numeric", missing=missing), numeric_variable(tally)
    pair = _ordered(list(found), _pick(request.event, "event", found, tally.name))
    if pair is None:
        as_numbers = "" if tally.words else f", or keep the numbers with {option('numeric')}"
        raise InputError(
            f"The outcome {name} has the values {listing(found)}. Say which counts as 1 with "
            f"{option('event')}{as_numbers}."
        )
    return Column(tally.name, "categorical", pair, missing), Variable(2)


def _pick(value: object, keyword: str, found: dict[str, int], name: str) -> str | None:
    if value is None:
        return None
    meant = spellings(value)
    for label in found:
        if fold(label) in meant:
            return label
    raise InputError(
        f"{option(keyword)} is {quoted(str(value))}, but no usable row of {quoted(name)} has that "
        f"value. Its values are {listing(found)}."
    )


def _ordered(labels: list[str], one: str | None) -> tuple[str, str] | None:
    """Put two labels in the order 0, 1, or return None if nothing says which is which."""
    for low, high in (labels, labels[::-1]):
        if high == one or (one is None and _is_evident(fold(low), fold(high))):
            return low, high
    return None


def _is_evident(low: str, high: str) -> bool:
    thing = high.removeprefix("with ")
    return (low, high) in _EVIDENT or any(low == negation + thing for negation in _NEGATIONS)


def _census(tally: Tally, found: dict[str, int], locate: Locate) -> str:
    """List a column's values, and where the rarest is, since it may be a typo or a total."""
    if len(found) > 6:
        words_first = sorted(found, key=lambda label: label not in tally.words)
        return f"{listing(words_first[:6])} and more"
    rarest = min(found, key=found.__getitem__)
    counts = ", ".join(f"{quoted(label)} ({rows(count)})" for label, count in found.items())
    return f"{counts}. The first {quoted(rarest)} is in {locate(tally.name, [rarest])[1]}"
