"""The outcome: yes or no, a number, or a time with a status that says how it ended."""

import re

from hierarchy.common.errors import InputError
from hierarchy.common.wording import listing, option, quoted
from hierarchy.records.estimates import Column
from hierarchy.tables.base.limits import MAX_ARMS
from hierarchy.tables.base.request import Request
from hierarchy.tables.columns.fields import number_label
from hierarchy.tables.columns.headers import fold
from hierarchy.tables.columns.value_labels import is_nonresponse
from hierarchy.tables.passes.contrast import census, ordered, picked, pooled
from hierarchy.tables.passes.kinds import Locate, numeric_variable, refuse_amounts, refuse_strays
from hierarchy.tables.passes.slips import find_slip
from hierarchy.tables.passes.survey import Tally
from hierarchy_models.data.sample import Variable

_NOT_ENDED = {"censored", "censor", "censoring", "alive", "living", "survived", "no event"}
_ENDED = {"dead", "died", "death", "deceased", "event", "failed", "failure"}
_LEFT = re.compile(r"\b(lost|ltfu|withdr[ae]wn?|withdrawal|drop(ped)?.?out|moved|end of)\b")
_YES = {"1", "true", "t", "yes", "y"}
_REVERSIBLE = re.compile(
    r"cnsr|(?<![a-z])(un)?cens(?!us)|censor|alive|living|surviv(ed|or)|^survival$|lost|ltfu"
    r"|drop.?out|free$|(?<![a-z])no.?event",
    re.IGNORECASE,
)
"""Names of a status whose 1 may well mean no event."""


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
                f"two values. It has {census(tally, locate)}."
            )
        if not numbers:
            raise InputError(
                f"The outcome {name} must be binary or numeric, but has more than two categories: "
                f"{census(tally, locate)}. Recode it as two values, or as numbers. "
                f"{option('numeric')} reads the codes under value labels, and "
                f"{option('missing_values')} leaves categories out."
            )
        return Column(tally.name, "numeric", missing=missing), numeric_variable(tally)
    pair = ordered(list(found), next(iter(picked(request.event, "event", tally)), None))
    if pair is None:
        as_numbers = "" if tally.words else f", or keep the numbers with {option('numeric')}"
        raise InputError(
            f"The outcome {name} has the values {listing(found)}. Say which counts as 1 with "
            f"{option('event')}{as_numbers}."
        )
    return Column(tally.name, "categorical", pair, missing), Variable(2)


def read_time(tally: Tally, missing: int, locate: Locate) -> tuple[Column, Variable]:
    """Return the column of a time to an event."""
    if len(tally.words) > 2:
        raise InputError(
            f"The time {quoted(tally.name)} has values such as {listing(sorted(tally.words)[:3])}, "
            "which are not numbers. Write each as a plain number, in one unit. For a date, take "
            f"the days since the start. {option('numeric')} reads the codes under value labels."
        )
    refuse_strays(tally, True, locate)
    if tally.moments.low < 0:
        label, place = locate(tally.name, [number_label(tally.moments.low)])
        raise InputError(
            f"The time {quoted(tally.name)} is {label} in {place}, and cannot be negative. Correct "
            f"it, or if it means missing name it in {option('missing_values')}."
        )
    if tally.moments.low == tally.moments.high:
        raise InputError(
            f"The time {quoted(tally.name)} is the same on every usable row. Make the status the "
            f"graph's outcome, and leave out {option('status')}."
        )
    return Column(tally.name, "numeric", missing=missing), numeric_variable(tally)


def read_status(tally: Tally, request: Request, missing: int, locate: Locate) -> Column:
    """Return a column whose categories are censoring, the event, and any competing events."""
    found, name = list(tally.categories()), quoted(tally.name)
    if len(found) > MAX_ARMS:
        raise InputError(
            f"The status {name} has too many values: {census(tally, locate)}. It should say how "
            "each time ended, and the graph's outcome should be the time."
        )
    if len(found) == 1 and missing:
        raise InputError(
            f"The status {name} is {listing(found)} or blank. If a blank means censored, dropping "
            "those rows would bias the answer, so fill them in. If it means unknown, remove them."
        )
    event, censored = (
        picked(request.event, "event", tally),
        picked(request.censored, "censored", tally),
    )
    if set(event) & set(censored):
        raise InputError(f"{option('event')} and {option('censored')} must be different values.")
    if not event and len(rest := [one for one in found if one not in censored]) == 1 and censored:
        event = rest
    event = event or [_evident_event(tally, locate)]
    rest = [label for label in found if label not in event]
    if not censored:
        usual = [label for label in rest if label == "0" or _word(label) in _NOT_ENDED]
        censored = rest if len(rest) < 2 else usual
        if censored:
            _refuse_false_rivals(tally, event, censored, locate)
    if rest and not censored:
        raise InputError(
            f"The status {name} has the values {census(tally, locate)}. Say which mean censored "
            f"with {option('censored')}. The rest are then competing events."
        )
    competing = [label for label in rest if label not in censored]
    return pooled(tally.name, [censored, event, competing][: 2 + bool(competing)], missing)


def _word(label: str) -> str:
    """A label without the code that some exports put before it, as in 1:DECEASED."""
    return re.sub(r"^\d ?[:=.-]? ?(?=[^\W\d])", "", fold(label))


def _refuse_false_rivals(
    tally: Tally, event: list[str], censored: list[str], locate: Locate
) -> None:
    """Refuse to take for a competing event what may be a typo, or a way of being censored."""
    found = tally.categories()
    for label in (label for label in found if label not in event + censored):
        slip = find_slip([event, [label]], event) or find_slip([censored, [label]], censored)
        if slip:
            why = slip[1]
        elif _LEFT.search(_word(label)):
            why = f"{quoted(label)} sounds like censoring. Recode it so"
        elif tally.words[label] == found[label] == 1:
            why = f"{quoted(label)} is on one row. Correct any mistake"
        else:
            continue
        raise InputError(
            f"The status {quoted(tally.name)} has the values {census(tally, locate, label)}. "
            f"{why}, or list the values for the event in {option('event')} and for censoring in "
            f"{option('censored')}. The rest are then competing events."
        )


def _evident_event(tally: Tally, locate: Locate) -> str:
    """A reversed status gives a confident wrong answer, so nothing is guessed."""
    found, why = list(tally.categories()), ""
    ended = [label for label in found if _word(label) in _ENDED]
    going = [label for label in found if _word(label) in _NOT_ENDED]
    if len(ended) == 1 and len(going) == len(found) - 1 <= 1:
        return ended[0]
    if len(going) == 1 and len(found) == 2:
        (other,) = set(found).difference(going)
        if (
            other[0].isalnum()
            and other != "0"
            and not (_LEFT.search(_word(other)) or is_nonresponse(other))
        ):
            return other
    pair = ordered(found, None) if len(found) == 2 else None
    if pair or (len(found) == 1 and fold(found[0]) in _YES):
        if not _REVERSIBLE.search(tally.name):
            return pair[1] if pair else found[0]
        why = " In a column of that name, either may mean the event."
    elif found == ["1", "2"]:
        why = " In R's coding 2 is the event, and elsewhere 1 often is."
    elif len(found) > 2:
        censoring = (
            "0 is then censoring" if "0" in found else f"name censoring in {option('censored')}"
        )
        why = f" Of the others {censoring}, and the rest are competing events."
    raise InputError(
        f"The status {quoted(tally.name)} has the values {census(tally, locate)}. Say which is the "
        f"event with {option('event')}.{why}"
    )
