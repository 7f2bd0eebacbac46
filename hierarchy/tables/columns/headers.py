"""Finding the header row, and the column that each of the graph's names means."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

from hierarchy.common.errors import InputError, did_you_mean
from hierarchy.common.wording import listing, option, quoted, rows
from hierarchy.records.options.keywords import one_or_more, plain, split_names
from hierarchy.tables.base.chunks import Labels, Piece
from hierarchy.tables.base.request import Request

HEADER_SEARCH_ROWS = 200
"""How far down a file or a sheet the header may be."""

INVISIBLE = "\0\ufeff\u200b"

_WITHOUT_INVISIBLE = str.maketrans("", "", INVISIBLE)
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # full-width forms of ASCII
_IMPORT_ID = re.compile(r"""\s*\{\s*["']ImportId["']""")
_QUALTRICS = {"startdate", "enddate", "recordeddate", "responseid", "duration(inseconds)"}


def tidy(text: str) -> str:
    """Remove the differences that a reader cannot see: spacing, and how accents are stored."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", text.translate(_WITHOUT_INVISIBLE))
    return " ".join(text.split())


def fold(text: str) -> str:
    """The form in which names and categories are compared."""
    text = tidy(text)
    return (text if text.isascii() else text.translate(_NARROW)).casefold()


def find_header(records: Sequence[Sequence[str]], names: Collection[str]) -> tuple[int, int]:
    """Return the index of the header among a table's first records, and how many names it has.

    It is the first record with the most names or, if none has any, the first of the fullest.
    """
    wanted = {fold(name) for name in names}
    best, best_score = 0, (0, 0)
    for index, record in enumerate(records):
        cells = [fold(cell) for cell in record]
        found = len(wanted.intersection(cells))
        if found == len(wanted):
            return index, found
        score = (found, 0 if found else sum(map(bool, cells)))
        if score > best_score:
            best, best_score = index, score
    return best, best_score[0]


def title_notes(above: Iterable[Sequence[str]], name: str) -> tuple[str, ...]:
    """Say that the records above a header were passed over, unless they are all empty."""
    filled = sum(any(cell.strip() for cell in record) for record in above)
    return (f"Skipped {rows(filled)} above the header of {name}.",) if filled else ()


def label_rows(below: Sequence[Sequence[str]]) -> int:
    """How many of the records under a header are those in which Qualtrics describes its columns.

    One has the questions, and the next, which workbooks and old exports lack, has import ids.
    """
    for index, record in enumerate(below[:2]):
        if any(map(_IMPORT_ID.match, record)):
            return index + 1
    words = {fold(cell).replace(" ", "") for record in below[:1] for cell in record}
    return int(len(words & _QUALTRICS) > 1)


def label_notes(labels: int, name: str) -> tuple[str, ...]:
    note = f"Left out {rows(labels)} of Qualtrics' labels under the header of {name}."
    return (note,) if labels else ()


class Headers:
    """A piece's columns by name. An exact match wins over one that differs in letter case."""

    def __init__(self, piece: Piece) -> None:
        self._piece = piece
        self._by_fold: dict[str, list[int]] = {}
        for position, header in enumerate(piece.headers):
            self._by_fold.setdefault(fold(header), []).append(position)

    def matches(self, name: str) -> list[int]:
        near = self._by_fold.get(fold(name), [])
        if len(near) < 2:
            return near
        return [at for at in near if tidy(self._piece.headers[at]) == tidy(name)] or near

    def position(self, name: str, advice: str = "") -> int:
        """The one column called `name`. `advice` is a way out if there is none."""
        found = self.matches(name)
        if not found:
            known = [header for header in self._piece.headers if header.strip()]
            near = did_you_mean(name, known) or f" Its columns are {listing(known, 12) or 'none'}."
            raise InputError(
                f"There is no column {quoted(name)} in {self._piece.name}.{near}{advice}"
            )
        if len(found) > 1:
            places = " and ".join(str(position + 1) for position in found[:5])
            raise InputError(
                f"There are duplicate headers in {self._piece.name}: columns {places} are each "
                f"called {quoted(name)}. Rename or remove all but one."
            )
        return found[0]

    def repeated(self) -> list[str]:
        """The headers that stand over more than one column."""
        shared = (self._piece.headers[at[-1]] for at in self._by_fold.values() if len(at) > 1)
        return [name for name in shared if name.strip() and len(self.matches(name)) > 1]


def settle_request(request: Request, piece: Piece) -> tuple[Request, list[str]]:
    """Fit a request to a table's headers, and return it with notes for the user.

    Optional covariates without a column are removed. `categorical` and `numeric` come back in the
    graph's spelling, with the columns whose type makes them categorical. So do
    `missing_values` and `not_missing`. The code of an arm or the event comes back as its label.
    """
    headers = Headers(piece)
    absent = {name for name in request.optional if not headers.matches(name)}
    request = replace(
        request,
        covariates=tuple(name for name in request.covariates if name not in absent),
        required=tuple(name for name in request.required if name not in absent),
    )
    if request.status is not None:
        at = headers.position(request.status, f" It was named by {option('status')}.")
        if any(at in headers.matches(name) for name in request.variables[:-1]):
            raise InputError(
                f"Column {quoted(request.status)} has another role, so it cannot also be "
                f"{option('status')}. The graph's outcome is the time, and the status needs no "
                "node."
            )
        others = tuple(name for name in request.required if at not in headers.matches(name))
        request = replace(request, required=others)
    nodes = node_positions(request, headers)
    categorical, numeric = (
        {headers.position(name, f" It was named by {option(keyword)}.") for name in names}
        for keyword, names in (("categorical", request.categorical), ("numeric", request.numeric))
    )
    if both := categorical & numeric:
        raise InputError(
            f"{listing(piece.headers[at] for at in sorted(both))} cannot be both "
            f"{option('categorical')} and {option('numeric')}. Choose one."
        )
    categorical |= piece.categorical - numeric - {nodes[request.outcome]}
    spelling = {
        headers.position(name, f" It was named by {option(keyword)}."): name
        for keyword, name in request.design.items()
    }
    spelling |= {at: name for name, at in nodes.items()}
    codes: dict[str, Any] = {"missing_values": {}, "not_missing": {}}
    for (keyword, own), by_name in zip(codes.items(), request.codes(), strict=True):
        for named, values in by_name.items():
            at = headers.position(named, f" It was named by {option(keyword)}.")
            if at in spelling:
                own[spelling[at]] = (*own.get(spelling[at], ()), *values)
    arms, events = (
        {} if nodes[name] in numeric else piece.labels.get(nodes[name], {})
        for name in (request.treatment, request.status or request.outcome)
    )
    request = replace(
        request,
        treated=_as_label(request.treated, arms),
        untreated=_as_label(request.untreated, arms),
        event=_as_label(request.event, events),
        censored=_as_label(request.censored, events),
        **codes,
        categorical=tuple(name for name, at in nodes.items() if at in categorical),
        numeric=tuple(name for name, at in nodes.items() if at in numeric),
    )
    notes = [
        f"{quoted(name)} is hidden in the graph, so its column was not used. If the column measures"
        " it without error, mark the node as observed to reach level 1."
        for name in request.hidden
        if set(headers.matches(name)) - set(nodes.values())
    ]
    if repeated := headers.repeated():
        notes.append(f"Duplicate headers, on columns that are not used: {listing(repeated)}.")
    return request, notes


def _as_label(value: object, labels: Labels) -> object:
    if value is None or fold(str(value)) in map(fold, labels.values()):
        return value
    if isinstance(value, str) and "," in value and labels:
        value = split_names(value)
    if isinstance(plain(value), list | tuple | set):
        return [_as_label(one, labels) for one in one_or_more(value)]
    return labels.get(re.sub(r"^0+(?=\d)|\.0$", "", str(value).strip()), value)


def node_positions(request: Request, headers: Headers) -> dict[str, int]:
    """The column of every observed node."""
    names = dict.fromkeys((*request.variables, *request.required))
    absent = [name for name in names if not headers.matches(name)]
    advice = _advice_on_absent(absent, request) if absent else ""
    owners: dict[int, str] = {}
    for name in names:
        position = headers.position(name, advice)
        if owners.setdefault(position, name) != name:
            raise InputError(
                f"The nodes {quoted(owners[position])} and {quoted(name)} both match column "
                f"{position + 1}. Give each a column of its own, or mark one as hidden."
            )
    return {name: position for position, name in owners.items()}


def _advice_on_absent(absent: Sequence[str], request: Request) -> str:
    """The way out for the first of the nodes that have no column, and which the others are."""
    role = {request.treatment: "treatment", request.outcome: "outcome"}.get(absent[0])
    if role:
        advice = (
            f" It is the {role}: call it by its column's name, in the graph and in any "
            f"{option(role)}, or rename the column."
        )
    else:
        advice = (
            " Give the node and its column the same name. If it was not measured, mark it as hidden"
            " in the graph: [latent] in dagitty."
        )
    return advice + (f" Also without a column: {listing(absent[1:])}." if absent[1:] else "")


def column_positions(request: Request, piece: Piece) -> tuple[int, ...]:
    """The positions of `request.variables`, followed by those of `request.design`."""
    headers = Headers(piece)
    nodes = node_positions(request, headers)
    positions = [nodes[name] for name in request.variables]
    for keyword, name in request.design.items():
        position = headers.position(name, f" It was named by {option(keyword)}.")
        # Only a proxy or a covariate can have a second job, as the cluster or the weight.
        shareable = positions[2 : len(request.variables)] if keyword != "counts" else []
        if position in positions and position not in shareable:
            raise InputError(
                f"Column {quoted(name)} has another role, so it cannot also be {option(keyword)}."
            )
        positions.append(position)
    return tuple(positions)
