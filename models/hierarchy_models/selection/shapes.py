"""The shape in which covariates enter a regression: straight, unless the answer depends on more."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from hierarchy_models.data.features import MAX_CLASS_COVARIATES, Basis, knots
from hierarchy_models.data.memo import once
from hierarchy_models.data.sample import Sample
from hierarchy_models.selection.misfits import Misfit, Proxies, misfits

T = TypeVar("T")

_MOST_ADDED = 48
_ROWS_PER_ADDED = 50
_MOST_ROUNDS = 7
_MOST_PIECES = 12


def simplest_adequate(
    sample: Sample,
    plain: Basis,
    fit: Callable[[Basis], T],
    disagree: Callable[[T, T], bool],
    proxies: Proxies | None = None,
) -> tuple[T, tuple[int, ...]]:
    """Add the terms that the data call for, unless fewer give the same answer.

    Returns
    -------
    fitted
        `fit` of the plain basis, or else of the richest that a model of the classes takes, or else
        of the richest of all: the first that does not `disagree` with the last.
    unresolved
        The columns of the terms that there was no room for, if those could move the answer by a
        standard error.
    """
    bases, unresolved = needed_terms(sample, plain, proxies)
    compact = [basis for basis in bases[1:] if basis.width <= MAX_CLASS_COVARIATES][-1:]
    simpler = (fit(basis) for basis in (plain, *compact) if basis != bases[-1])
    richest = fit(bases[-1])
    fitted = next((one for one in simpler if not disagree(one, richest)), richest)
    return fitted, unresolved


def needed_terms(
    sample: Sample, plain: Basis, proxies: Proxies | None
) -> tuple[list[Basis], tuple[int, ...]]:
    """Return ever richer bases, up to all that the data call for, and the `unresolved` columns."""
    return _search(sample, plain, proxies) if proxies else once(sample, _search, plain, None)


def _search(
    sample: Sample, plain: Basis, proxies: Proxies | None
) -> tuple[list[Basis], tuple[int, ...]]:
    return grown(sample, plain, lambda basis: misfits(sample, basis, proxies))


def grown(
    sample: Sample, plain: Basis, misfits_of: Callable[[Basis], list[Misfit]]
) -> tuple[list[Basis], tuple[int, ...]]:
    """As `needed_terms`, for any model that can say what it lacks with a basis."""
    widest = plain.width + min(_MOST_ADDED, int(sample.layout.n / _ROWS_PER_ADDED))
    bases, lacking = [plain], misfits_of(plain) if plain.width else []
    while len(bases) <= _MOST_ROUNDS and (
        (wider := _widened(sample, bases[-1], lacking, widest)) != bases[-1]
    ):
        bases.append(wider)
        lacking = misfits_of(wider)
    if sum(misfit.bias for misfit in lacking) < 1:
        return bases, ()
    return bases, tuple(sorted({at for misfit in lacking for at, _ in misfit.terms}))


def _widened(sample: Sample, basis: Basis, lacking: Sequence[Misfit], widest: int) -> Basis:
    """Add the next terms that fit. A column gets its square, then splines, and only then steps.

    Splines follow every square, as a curve that is only just flexible enough leaves a bias.
    """
    products = [(one.terms[0], one.terms[1]) for one in lacking if one.kind == "product"]
    steps = [(one.terms[0][0], one.gap) for one in lacking if one.kind == "step"]
    splined = {column for column, _ in basis.splines}
    bent = [one[0] for one, other in basis.products if one == other]
    bent += [column for column, _ in steps if ((column, 0), (column, 0)) not in products]
    pieces = min(round(sample.layout.n**0.25), _MOST_PIECES)
    curves = knots(sample, dict.fromkeys(at for at in bent if at not in splined), pieces)
    for pair in products:
        wider = replace(basis, products=tuple(dict.fromkeys((*basis.products, pair))))
        basis = wider if wider.width <= widest else basis
    for spline in (*curves.items(), *(step for step in steps if step[0] in splined)):
        wider = replace(basis, splines=(*basis.splines, spline))
        basis = wider if wider.width <= widest else basis
    return basis
