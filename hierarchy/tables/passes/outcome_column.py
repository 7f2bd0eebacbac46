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

_YES = {"1", "true", "t", "yes", "y"}

# These patterns are for text as `_words` gives it.
_CENSORED = re.compile(r"(right |admin\w* )?censor(ed|ing)?\b.*|no event")
_ALIVE = re.compile(r"alive|living|survived")
_ENDED = re.compile(
    r"(.* )?(dead|died|death|deceased)\b.*|event|fail(ed|ure)|relapsed?|recurrence"
    r"|progress(ed|ion)|transplant(ed)?"
)
_MAYBE_NO_EVENT = re.compile(
    r"cnsr|\b(un)?cens(?!us)|censor|alive|living|surviv(ed|or)|^survival$|free( at .*)?$|no ?event"
    r"|lost|drop ?(ped )?out|withdr[ae]w|ongoing|remission"
    r"|^(is )?(no|not|never|without|on|in(?! hospital \w)) "
    r"|\b(still|(is)?active|retain\w*|retention|remain\w*|stay(s|ed)|continu\w*|current|enrolled"
    r"|open|subscribed|employed|working|running|intact|healthy|at risk|complete[dr]?|lt?fu|moved"
    r"|emigrated|transferred|discontinued|end of)\b"
)
_MEANING_OF_ZERO = re.compile(
    r"([^\W\d][^\d,;:=()]*)(?:= ?0\b|\(0\))|\b0\b[ =:-]*(?:if |for )?([^\W\d][^\d,;()]*)"
)
"""What a variable label says of 0, as in "0=censored", "0 if alive" and "dead=0"."""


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


def read_status(tally: Tally, request: Request, missing: int, locate: Locate, title: str) -> Column:
    """Return a column whose categories are censoring, the event, and any competing events.

    `title` is its variable label, or "".
    """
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
    event = event or [_evident_event(tally, title, locate)]
    rest = [label for label in found if label not in event]
    if not censored:
        usual = [label for label in rest if _says_censored(label) or _says_alive(label)]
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


def _words(text: str) -> str:
    """A name or a label in plain words, without a code before it as in 1:DECEASED."""
    spaced = fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text))
    return " ".join(re.findall(r"[^\W\d_]+", spaced))


def _says_censored(label: str) -> bool:
    return label == "0" or bool(_CENSORED.fullmatch(_words(label)))


def _says_alive(label: str) -> bool:
    return bool(_ALIVE.fullmatch(_words(label)))


def _may_be_no_event(text: str) -> bool:
    return bool(_MAYBE_NO_EVENT.search(_words(text)))


def _is_ending(label: str) -> bool:
    return bool(_ENDED.fullmatch(_words(label))) and not _may_be_no_event(label)


def _may_reverse(title: str) -> bool:
    """Whether a variable label leaves room for 0, or no, to be the event."""
    found = _MEANING_OF_ZERO.search(title)
    zero = _words(found[1] or found[2]) if found else "no"
    if re.match(r"(no|none|false|otherwise)\b(?! event)", zero):
        return any(map(_may_be_no_event, re.split(r"[(),;]", _MEANING_OF_ZERO.sub(",", title))))
    return not (_CENSORED.match(zero) or _ALIVE.match(zero))


def _refuse_false_rivals(
    tally: Tally, event: list[str], censored: list[str], locate: Locate
) -> None:
    """Refuse to take for a competing event what may be a typo, or a way of being censored.

    A value that says "censored" speaks for all such rows. "Alive" may be one of several ways.
    """
    found, is_said = tally.categories(), all(map(_says_censored, censored))
    for label in (label for label in found if label not in event + censored):
        slip = find_slip([event, [label]], event) or find_slip([censored, [label]], censored)
        if slip:
            why = slip[1]
        elif tally.words[label] == found[label] == 1:
            why = f"{quoted(label)} is on one row. Correct any mistake"
        elif _may_be_no_event(label) or not (is_said or _is_ending(label)):
            why = f"{quoted(label)} may be censoring or a competing event. Recode it"
        else:
            continue
        raise InputError(
            f"The status {quoted(tally.name)} has the values {census(tally, locate, label)}. "
            f"{why}, or list the values for the event in {option('event')} and for censoring in "
            f"{option('censored')}. The rest are then competing events."
        )


def _evident_event(tally: Tally, title: str, locate: Locate) -> str:
    """A reversed status gives a confident wrong answer, so nothing is guessed."""
    found, why = list(tally.categories()), ""
    going = [one for one in found if one != "0" and (_says_censored(one) or _says_alive(one))]
    if len(rest := [one for one in found if one not in going]) == 1 and len(going) <= 1:
        (other,) = rest
        is_value = other[0].isalnum() and other != "0" and not is_nonresponse(other)
        if _is_ending(other) or (is_value and any(map(_says_censored, going))):
            return other
    pair = ordered(found, None) if len(found) == 2 else None
    if pair or (len(found) == 1 and fold(found[0]) in _YES):
        yes = pair[1] if pair else found[0]
        if _may_be_no_event(tally.name):
            why = " In a column of that name, either may mean the event."
        elif _may_reverse(title):
            why = f" In a column labelled {quoted(title)}, either may mean the event."
        elif not _may_be_no_event(yes):
            return yes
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
