"""The treatment: two arms, several with a reference, or a dose."""

import re
from math import sqrt

from hierarchy.common.errors import InputError
from hierarchy.common.wording import listing, option, quoted, rows
from hierarchy.records.estimates import Column
from hierarchy.records.options.keywords import one_or_more
from hierarchy.tables.base.limits import MAX_ARMS
from hierarchy.tables.base.request import Request
from hierarchy.tables.columns.headers import fold
from hierarchy.tables.passes.contrast import census, ordered, picked, pooled, spellings
from hierarchy.tables.passes.kinds import Locate, refuse_amounts, refuse_strays
from hierarchy.tables.passes.slips import find_slip
from hierarchy.tables.passes.survey import Tally

_CONTROL = re.compile(
    r"(controls?|ctrl|placebo|sham|vehicle|untreated|unexposed|none|never|no|obs|observation"
    r"|no (treatment|intervention)|(usual|standard)( of)? care|(care|treatment) as usual|tau|soc"
    r"|wait(ing)? ?list( control)?)( (group|arm))?"
)
_AS_A_DOSE = (
    f"For a dose, write plain numbers, with 0 for none, and name the column in {option('numeric')}."
)
_FEWEST = 10  # rows in one of several arms, or more in a large table, where typos are more too


def picks_a_pair(request: Request) -> bool:
    return request.treated is not None and request.untreated is not None


def chosen_arms(request: Request, tally: Tally | None = None) -> frozenset[str] | None:
    """The folded labels to keep of a picked pair. A value with a comma needs a `tally` of them."""
    pair = [one_or_more(one) for one in (request.treated, request.untreated)]
    if not picks_a_pair(request) or (
        tally is None and any("," in str(x) for own in pair for x in own)
    ):
        return None
    if tally is not None:
        pair = [
            tuple(picked(*own, tally)) for own in zip(pair, ("treated", "untreated"), strict=True)
        ]
    treated, untreated = (set[str]().union(*map(spellings, own)) for own in pair)
    if not (treated and untreated):
        raise InputError(f"{option('treated')} and {option('untreated')} each need a value.")
    if treated & untreated:
        raise InputError(f"{option('treated')} and {option('untreated')} must be different values.")
    return frozenset(treated | untreated)


def is_dose(tally: Tally, request: Request) -> bool:
    """Two values are always arms."""
    is_asked = tally.name in request.numeric or request.doses is not None
    has_values = len(tally.smallest) > (2 if is_asked else MAX_ARMS)
    is_barred = picks_a_pair(request) or tally.name in request.categorical
    return has_values and tally.moments.n > tally.words.total() and not is_barred


def read_dose(tally: Tally, request: Request, missing: int, locate: Locate) -> Column:
    refuse_strays(tally, True, locate, is_dose=True)
    if request.treated is not None or request.untreated is not None:
        raise InputError(
            f"The treatment {quoted(tally.name)} is a dose, which has no reference arm. Give both "
            f"{option('treated')} and {option('untreated')} to pick two of its values, or neither."
        )
    return Column(tally.name, "numeric", missing=missing)


def read_arms(
    tally: Tally, request: Request, missing: int, locate: Locate
) -> tuple[Column, str | None]:
    """Return the arms with the reference first and, of more than two, why it is that one."""
    found, name = tally.categories(), quoted(tally.name)
    treated, untreated = (
        picked(request.treated, "treated", tally),
        picked(request.untreated, "untreated", tally),
    )
    rest = [label for label in found if label not in treated + untreated]
    if len(found) == 1 or not (rest or (treated and untreated)):
        raise InputError(
            f"There is only one arm: the treatment {name} is {listing(found)} on every usable row. "
            "An effect needs both treated and untreated rows."
        )
    if request.doses is not None:
        raise InputError(
            f"{option('doses')} needs a treatment with three or more numbers, and {name} has the "
            f"arms {listing(found)}. {_AS_A_DOSE} Otherwise leave it out."
        )
    groups = [own for own in (untreated, *([label] for label in rest), treated) if own]
    if len(groups) > 2:
        _refuse_slips(tally, groups, request, locate)
        groups, reason = _from_reference(tally, groups, is_named=bool(untreated))
        return pooled(tally.name, groups, missing), reason
    if not (treated or untreated):
        if (pair := ordered(rest, None)) is None:
            raise InputError(
                f"The treatment {name} has the values {listing(found)}. Say which means treated "
                f"with {option('treated')}."
            )
        groups = [[label] for label in pair]
    return pooled(tally.name, groups, missing), None


def merged_spelling_notes(tally: Tally) -> list[str]:
    """Point out spellings that were taken for one arm, since `b` and `B` may be two."""
    notes = []
    for label in tally.categories():
        same = sorted(word for word in tally.words if fold(word) == fold(label))
        ways = ["case"] * (len(same) > 1) + ["spacing"] * bool(tally.respaced.intersection(same))
        if ways:
            each = ", ".join(f"{quoted(word)} ({rows(tally.words[word])})" for word in same)
            notes.append(
                f"In {quoted(tally.name)}, spellings that differ only by {' or '.join(ways)} were "
                f"read as one arm: {each}. If they are different arms, rename them."
            )
    return notes


def _refuse_slips(tally: Tally, groups: list[list[str]], request: Request, locate: Locate) -> None:
    """Refuse what may be a typo, and arms that are too many or were only half named."""
    refuse_amounts(tally)
    if tally.name in request.numeric:
        refuse_strays(tally, True, locate, is_dose=True)
    found, doubted = tally.categories(), None
    sizes = [sum(map(found.__getitem__, own)) for own in groups]
    total, kept = sum(sizes), request.codes()[1].get(tally.name, ())
    if len(sizes) > MAX_ARMS:
        why = f"At most {MAX_ARMS} can be arms. {_AS_A_DOSE} Otherwise merge some"
    elif tally.name not in request.categorical and (
        slip := find_slip(groups, [*kept, *picked(request.untreated, "untreated", tally)])
    ):
        doubted, why = slip[0], f"{slip[1]}, keep them apart with {option('categorical')}"
    elif min(sizes) < max(min(max(_FEWEST, sqrt(total) / 2), total / len(sizes) / 3), 3):
        why = "One has too few rows to be an arm. Correct any mistake"
    elif request.treated is not None:
        why = f"To keep them all, name only the reference, with {option('untreated')}"
    else:
        return
    raise InputError(
        f"The treatment {quoted(tally.name)} has more than two values: "
        f"{census(tally, locate, doubted)}. {why}, or pick two arms with {option('treated')} and "
        f"{option('untreated')}."
    )


def _by_number(label: str) -> str:
    """A key that puts "arm 2" before "arm 10"."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), fold(label))


def _from_reference(
    tally: Tally, groups: list[list[str]], *, is_named: bool
) -> tuple[list[list[str]], str]:
    sizes, rest = tally.categories(), [label for label, *_ in groups[is_named:]]
    declared = tally.in_order(list(sizes))
    controls = [label for label in rest if _CONTROL.fullmatch(re.sub("[_-]", " ", fold(label)))]
    if is_named:
        first, reason = groups[0], "you named it"
    elif len(controls) == 1:
        first, reason = controls, "its name says that it is a control"
    elif declared or not tally.words:
        first, reason = (declared or rest)[:1], "it comes first in the column's order"
    else:
        first, reason = [max(rest, key=sizes.__getitem__)], "it has the most rows"
    rest = [label for label in declared or rest if label not in first]
    rest = rest if declared else tally.in_order(rest) or sorted(rest, key=_by_number)
    return [first, *([label] for label in rest)], reason
