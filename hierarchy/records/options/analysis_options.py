"""The keywords of `analyze`, checked once."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from hierarchy.common.errors import InputError
from hierarchy.common.wording import option
from hierarchy_models.moments.spo import Solver

MAX_CLASSES = 12

Names = str | Iterable[str] | None
Features = Mapping[str, Callable[[Any], Any]]
Seed = int | np.random.Generator | np.random.SeedSequence | None


@dataclass(frozen=True, kw_only=True)
class Options:
    """Every keyword of `analyze` but `bayes`. They are described there."""

    treatment: str | None = None
    outcome: str | None = None
    latent: Names = None
    z: Names = None
    x: Names = None
    covariates: Names = None
    assume: int | None = None
    by: Names = None
    classes: int | Literal["auto"] = "auto"
    level: int | None = None
    refine: bool = True
    solver: Solver = "pencil"
    treated: object = None
    untreated: object = None
    event: object = None
    categorical: Names = None
    numeric: Names = None
    counts: str | None = None
    weights: str | None = None
    cluster: str | None = None
    missing: Literal["drop", "category"] = "drop"
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    scheduler: Any = None
    features: Features | None = None
    confidence: float = 0.95
    rng: Seed = None
    progress: bool = False

    def __post_init__(self) -> None:
        self._require(
            "classes",
            _whole(self.classes, 2, MAX_CLASSES) or self.classes == "auto",
            f'"auto" or a whole number from 2 to {MAX_CLASSES}',
        )
        self._require("level", self.level is None or _whole(self.level, 1, 4), "1, 2, 3 or 4")
        self._require("solver", self.solver in ("pencil", "prony"), '"pencil" or "prony"')
        self._require("refine", self.refine in (True, False), "True or False")
        self._require(
            "confidence",
            isinstance(self.confidence, Real) and 0 < float(self.confidence) < 1,
            "between 0 and 1, such as 0.95",
        )
        maps = self.features or {}
        if not isinstance(maps, Mapping) or not all(map(callable, maps.values())):
            raise InputError("features= must map each proxy's name to a function of its values.")
        for keyword in ("latent", "z", "x", "covariates", "by", "categorical", "numeric"):
            if (given := getattr(self, keyword)) is not None:
                self._require(keyword, isinstance(given, Iterable), "a name or a list of names")
                object.__setattr__(self, keyword, names(given))

    def _require(self, keyword: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise InputError(f"{option(keyword)} must be {wanted}, not {getattr(self, keyword)!r}.")

    @property
    def k(self) -> int | None:
        """The number of classes that the user named."""
        return None if self.classes == "auto" else int(self.classes)


def names(given: Names) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, () if given is None else given))


def seed_of(rng: Seed) -> int:
    """Return a whole number that stands for `rng`, to be reported with the result."""
    if _whole(rng, 0, np.inf):
        return int(rng)  # type: ignore[arg-type]
    try:
        return int(np.random.default_rng(rng).integers(2**31))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"--seed (rng=) must be a whole number from 0 up, or a NumPy generator, not {rng!r}."
        ) from error


def _whole(value: object, least: float, most: float) -> bool:
    return (
        isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most
    )
