"""The order of answers that are words: the common rating scales, numbered steps and bands."""

import re
from collections.abc import Iterator, Sequence
from os.path import commonprefix

from hierarchy.tables.columns.headers import fold

# A scale lists its steps from low to high, with commas between them and bars between synonyms.
_FREQUENCY = (
    "never|none of the time|at no time|not at all, almost never|hardly ever|very rarely, "
    "rarely|seldom|infrequently|not often|a little of the time, once in a while, occasionally, "
    "sometimes|some of the time|several days, about half the time|half the time|half of the time, "
    "fairly often|quite often|a good bit of the time|more than half the days, "
    "often|frequently|regularly, very often|very frequently, usually|most of the time|mostly, "
    "almost always|nearly always|nearly every day, always|all of the time|all the time|constantly"
)
_CALENDAR = (
    "never, yearly|annually|once a year, a few times a year|several times a year, "
    "less than monthly|less than once a month, monthly|once a month, "
    "a few times a month|several times a month, weekly|once a week, "
    "a few times a week|several times a week, daily or almost daily|almost daily|almost every day, "
    "daily|every day|once a day, several times a day"
)
_QUALITY = (
    "terrible|awful, very poor|very bad, poor|bad, below average, "
    "fair|average|ok|okay|acceptable|adequate|satisfactory|neutral|neither good nor bad"
    "|neither poor nor good|neither good nor poor, above average, good, very good, "
    "excellent, outstanding"
)
_AMOUNT = (
    "none|not at all|not|no|nothing|absent, very little|very few|hardly any|hardly|minimal|"
    "very mild|not very|not so|not too, a little|a little bit|little|a bit|slight|slightly|mild|"
    "mildly|few|a few, some|somewhat, moderate|moderately|a moderate amount|fairly, "
    "quite|quite a bit|quite a lot|considerably|moderately severe|mostly, "
    "a lot|much|many|very|severe|severely, very much|a great deal|very severe, "
    "extreme|extremely|completely|all"
)
_LEVEL = (
    "none, very low|very small, low|small, medium|moderate|middle|mid|average|intermediate|normal, "
    "high|large, very high|very large"
)
_POLES = (
    ("disagree", "agree"),
    ("dissatisfied|unsatisfied", "satisfied"),
    ("unlikely", "likely"),
    ("unimportant", "important"),
    ("unhappy", "happy"),
    ("false|untrue", "true"),
    ("inaccurate", "accurate"),
    ("difficult", "easy"),
    ("worse", "better"),
    ("oppose", "support|favor|favour"),
    ("disapprove", "approve"),
    ("negative", "positive"),
)
_STRENGTHS = (
    "slightly|a little|mildly, somewhat|tend to|partly|fairly|rather, moderately|mostly|quite, , "
    "strongly|very|much|definitely, very strongly|completely|totally|extremely|entirely|fully"
)
_MIDDLE = "neutral|neither|undecided|uncertain|unsure|not sure|no opinion|about the same|no change"
_NUMBERED = re.compile(r"[(\[]?([+-]?\d+(?:\.\d+)?)(?:[\s=:.)\]–-]+([^\W\d].*)| ?([^\W\d]+|%))?")
_BAND = re.compile(
    r"(?:(<=?|≤|under|less than|up to)|(>=?|≥|over|more than))? ?(\d+(?:\.\d+)?)"
    r"(?: ?(?:[-–]|to) ?\d+(?:\.\d+)?|\+| or more)?(?: ([a-z ]+?)s?)?"
)


def _steps(scale: str) -> dict[str, int]:
    return {word: at for at, step in enumerate(scale.split(", ")) for word in step.split("|")}


def _two_sided(low: str, high: str) -> dict[str, int]:
    """A scale from one pole to the other, with a word for the strength before or after each."""
    ranks = dict.fromkeys(_MIDDLE.split("|"), 0)
    for one in low.split("|"):
        for other in high.split("|"):
            for text in (f"{one} nor {other}", f"{other} nor {one}", f"{other} or {one}"):
                ranks[f"neither {text}"] = 0
            for strength, at in _steps(_STRENGTHS).items():
                for pole, rank in ((one, -1 - at), (other, 1 + at)):
                    ranks[f"{strength} {pole}".strip()] = ranks[f"{pole} {strength}".strip()] = rank
    return ranks


_SCALES = (
    *(_two_sided(*poles) for poles in _POLES),
    *map(_steps, (_FREQUENCY, _CALENDAR, _QUALITY, _LEVEL, _AMOUNT)),
)


def in_rating_order(labels: Sequence[str]) -> list[str] | None:
    """Sort answers from low to high, if each is a different step of one scale."""
    for ranks in _rankings(labels) if labels[1:] else ():
        if len(set(ranks)) == len(labels):
            return [label for _, label in sorted(zip(ranks, labels, strict=True))]
    return None


def _rankings(labels: Sequence[str]) -> Iterator[Sequence[float]]:
    """Yield the answers' ranks on each scale that has them all."""
    numbered = [found for label in labels if (found := _NUMBERED.fullmatch(fold(label)))]
    if len(numbered) == len(labels):  # steps as in "1 = Never", or amounts of one unit
        numbers = [float(found[1]) for found in numbered]
        units = {found[2] or found[3] for found in numbered if float(found[1])}
        if len(units) == 1 or max(numbers) - min(numbers) == len(labels) - 1:
            yield numbers
    bands = [found for label in labels if (found := _BAND.fullmatch(fold(label)))]
    if len(bands) == len(labels) and len({found[4] for found in bands} - {None}) < 2:
        yield [float(found[3]) + 1e-6 * (bool(found[2]) - bool(found[1])) for found in bands]
    texts = [" ".join(re.findall(r"[^\W_]+", fold(label))) for label in labels]
    # Amounts may share their last words, as in "not at all worried" and "very worried".
    shared = len(commonprefix([text.split()[::-1] for text in texts]))  # noqa: RUF071
    for own in (texts, [" ".join(text.split()[: -shared or None]) for text in texts]):
        for scale in _SCALES:
            if all(text in scale for text in own):
                yield [scale[text] for text in own]
