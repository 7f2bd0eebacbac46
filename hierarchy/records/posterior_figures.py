"""A posterior's summary, in the shape of the result that it checks. Fields are the JSON keys."""

from dataclasses import KW_ONLY, dataclass

from hierarchy.records.estimates import Estimate, ResponsePoint


@dataclass(frozen=True)
class PosteriorArm:
    """A group's mean outcome if all of it got one arm, and that less the reference's."""

    label: str
    mean: Estimate
    effect: Estimate


@dataclass(frozen=True)
class PosteriorClass:
    """A class's share, and its effect or, with more than two arms, those in `arms`."""

    share: Estimate
    effect: Estimate | None
    arms: tuple[PosteriorArm, ...] = ()


@dataclass(frozen=True)
class PosteriorSubgroup:
    """A subgroup's effect or, with more than two arms, those in `arms`."""

    label: str
    effect: Estimate | None
    arms: tuple[PosteriorArm, ...] = ()


@dataclass(frozen=True)
class PosteriorSubgroups:
    """Those of one column's subgroups that have an estimate."""

    column: str
    groups: tuple[PosteriorSubgroup, ...]


@dataclass(frozen=True)
class PosteriorFigures:
    """Each field means what a result's does, and the classes are in that result's order."""

    ate: Estimate | None
    classes: tuple[PosteriorClass, ...]
    _: KW_ONLY
    effect: Estimate | None = None
    arms: tuple[PosteriorArm, ...] = ()
    response: tuple[ResponsePoint, ...] = ()
    subgroups: tuple[PosteriorSubgroups, ...] = ()


@dataclass(frozen=True)
class CrossCheck(PosteriorFigures):
    """The Bayesian second opinion."""

    agrees: bool
    rhat: float
    ess: float
    divergences: int
    detail: str
