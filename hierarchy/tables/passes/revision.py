"""What a first survey shows about how columns should have been parsed.

Only a whole column can show that its commas are decimal marks or separate ticked options, that
its labels leave out part of a scale, or that "Refused" stands beside real answers. If any of these
changes the parser, the table is parsed once more.
"""

from collections.abc import Iterable
from dataclasses import replace

from hierarchy.common.wording import option, quoted
from hierarchy.records.options.keywords import one_or_more
from hierarchy.tables.base.chunks import Labels
from hierarchy.tables.base.limits import MAX_ARMS
from hierarchy.tables.base.request import Request
from hierarchy.tables.columns.fields import SPELLED_MARKS
from hierarchy.tables.columns.headers import fold
from hierarchy.tables.columns.numerals import settle_marks
from hierarchy.tables.columns.ratings import in_rating_order
from hierarchy.tables.columns.ticks import ticked_example
from hierarchy.tables.columns.value_labels import is_nonresponse, numeric_codes
from hierarchy.tables.passes.batches import Parser
from hierarchy.tables.passes.contrast import spellings
from hierarchy.tables.passes.kinds import is_numeric
from hierarchy.tables.passes.survey import Survey, Tally

_MOST_SILENT = 0.25  # the share of rows past which a covariate's "Not applicable" is an answer


def revise(
    parser: Parser, survey: Survey, request: Request, labels: list[Labels], semicolons: bool
) -> tuple[Parser, list[str]]:
    """Return the parser that the survey calls for, with notes. `labels` are each variable's."""
    lists, notes = _ticked(parser, survey, request, semicolons)
    missing, by_code = dict(parser.missing), set(parser.by_code)
    for tally, own in zip(survey.tallies, labels, strict=True):
        silent = _nonresponse(tally, own, request)
        if silent:
            missing[tally.name] = (*missing.get(tally.name, ()), *silent)
        if tally.name not in by_code and _is_scale(tally, own, silent, request):
            by_code.add(tally.name)
            notes.append(
                f"Read {quoted(tally.name)} as numbers, since only some of its values have labels."
            )
    evidence = [
        {} if name in lists else seen
        for name, seen in zip(parser.names, survey.evidence, strict=True)
    ]
    marks = settle_marks(parser.names, evidence, semicolons)
    revised = replace(
        parser,
        marks=marks if any(marks) else parser.marks,
        missing=missing,
        by_code=frozenset(by_code),
        lists=parser.lists | lists,
    )
    return revised, notes


def _ticked(
    parser: Parser, survey: Survey, request: Request, semicolons: bool
) -> tuple[set[str], list[str]]:
    def examples(doubted: bool) -> dict[str, str]:
        return {
            tally.name: example
            for tally, seen in zip(survey.tallies, survey.evidence, strict=False)
            if tally.name not in request.numeric
            and (example := ticked_example(seen, tally.smallest.tolist(), doubted))
        }

    found = examples(doubted=False)
    commas = {name for name, seen in zip(parser.names, survey.evidence, strict=True) if "," in seen}
    if semicolons or "," in parser.marks or commas - found.keys():
        found = examples(doubted=True)
    return set(found), [
        f"Read {quoted(name)} as categories, since values such as {quoted(example)} look like "
        f"ticked options. If they are decimals, say so with {option('numeric')}."
        for name, example in found.items()
    ]


def _nonresponse(tally: Tally, labels: Labels, request: Request) -> list[str]:
    """The labels that stand for no answer, if two real answers remain, followed by their codes.

    A text such as "Don't know" is a sound category of a proxy or a covariate that holds other
    words, so it counts only as a value label, in the treatment or the outcome, or among numbers.
    A status is part of the outcome, and a proxy's rating words count as numbers.
    """
    covariate = tally.name in request.covariates
    named = _spelled((request.treated, request.untreated, request.event, request.censored))
    named |= set(map(fold, request.codes()[1].get(tally.name, ())))
    words = [word for word in tally.words if is_nonresponse(word)]
    if tally.name in request.categorical:  # whose type may have made a category of NA
        words = [word for word in words if fold(word) not in SPELLED_MARKS]
    quantity = is_numeric(tally, request) if covariate else tally.name not in request.categorical
    among_numbers = quantity and len(words) == len(tally.words)
    if not (
        tally.name in (request.treatment, request.outcome, request.status)
        or among_numbers
        or (words and quantity and _is_rating(tally, words, request))
    ):
        words = []
    words += filter(is_nonresponse, labels.values())
    common = (
        _MOST_SILENT * tally.filled if covariate and tally.words.keys() - words else tally.filled
    )
    silent = sorted(
        {word for word in words if fold(word) not in named and tally.words[word] <= common}
    )
    silent += [code for code, label in labels.items() if label in silent]
    return silent if silent and len(_answers(tally, silent)) >= 2 else []


def _is_rating(tally: Tally, silent: list[str], request: Request) -> bool:
    """Whether a proxy's other answers are a scale, which loses no row by a blank."""
    answers = sorted(_answers(tally, silent))
    may_be_blank = tally.name in request.proxies and request.missing == "keep"
    return may_be_blank and len(answers) > 2 and in_rating_order(answers) is not None


def _is_scale(tally: Tally, labels: Labels, silent: list[str], request: Request) -> bool:
    """Whether too few of a column's values have labels for those to name categories."""
    if not numeric_codes(labels) or tally.name in (request.status, *request.categorical):
        return False
    answers = _answers(tally, silent)
    labelled = len(answers.intersection(map(fold, labels.values())))
    most = len(answers) - 1 if tally.name == request.outcome else 2 * len(answers) / 3
    return (
        len(answers) > (MAX_ARMS if tally.name == request.treatment else 2) and 0 < labelled <= most
    )


def _answers(tally: Tally, silent: list[str]) -> set[str]:
    return set(map(fold, tally.categories())).difference(map(fold, silent))


def _spelled(values: Iterable[object]) -> set[str]:
    given = [one for value in values for one in one_or_more(value)]
    parts = [part for one in given if isinstance(one, str) for part in one.split(",")]
    return {label for one in (*given, *parts) for label in spellings(one)}
