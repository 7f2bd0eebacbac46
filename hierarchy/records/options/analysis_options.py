"""Every keyword of `analyze`, checked once."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeAlias

from hierarchy.common.errors import InputError
from hierarchy.common.wording import joined, option
from hierarchy.records.options.keywords import (
    NameList,
    is_whole,
    keyword,
    names,
    plain,
    refuse_values,
    whole,
)
from hierarchy.records.options.method_options import MAX_CLASSES, MethodOptions
from hierarchy.records.options.role_options import RoleOptions
from hierarchy.records.options.table_options import ColumnOptions, SourceOptions

if TYPE_CHECKING:
    import numpy as np

Seed: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"


@dataclass(frozen=True, kw_only=True)
class Options(SourceOptions, ColumnOptions, MethodOptions, RoleOptions):
    """The groups, whose keywords come in the reverse of this order, and then the rest."""

    features: Mapping[str, Callable[[Any], Any]] | None = keyword(
        None,
        "For any proxy, a function from an array of its values (text, if it is categorical) to its "
        "features [row] or [row, feature]. It gets a batch at a time, so must treat rows "
        "separately.",
        flag=False,
    )
    confidence: float = keyword(0.95, "The coverage of every interval.", metavar="P", type=float)
    rng: Seed = keyword(
        None,
        "A seed for the cross-check, or in Python a generator. The estimate depends on the data "
        "alone.",
        "--seed", metavar="N", type=whole(0),
    )  # fmt: skip
    progress: bool = keyword(False, "Whether to show progress bars on standard error.", flag=False)

    def __post_init__(self) -> None:
        for name in (*(one.name for one in fields(MethodOptions)), "confidence", "missing_values"):
            object.__setattr__(self, name, plain(getattr(self, name)))
        self._require(
            "classes",
            is_whole(self.classes, 2, MAX_CLASSES) or self.classes == "auto",
            f'"auto" or a whole number from 2 to {MAX_CLASSES}',
        )
        self._require("level", self.level is None or is_whole(self.level, 1, 4), "1, 2, 3 or 4")
        for one in fields(MethodOptions):
            if isinstance(one.default, bool):
                self._require(one.name, getattr(self, one.name) in (True, False), "True or False")
            elif one.default and (choices := one.metadata["parsing"].get("choices")):
                wanted = joined([f'"{choice}"' for choice in choices], "or")
                self._require(one.name, getattr(self, one.name) in choices, wanted)
        if self.hidden == "trait" and (self.k or not self.refine or self.features):
            raise InputError(
                f"A trait has no number of classes, features or unrefined estimator. Leave out "
                f"{option('hidden')}, or else classes=, features= and --no-refine (refine=False)."
            )
        self._require(
            "confidence",
            isinstance(self.confidence, Real) and 0 < float(self.confidence) < 1,
            "between 0 and 1, such as 0.95",
        )
        maps = self.features or {}
        if not isinstance(maps, Mapping) or not all(map(callable, maps.values())):
            raise InputError("features= must map each proxy's name to a function of its values.")
        for name in ("treatment", "outcome"):
            refuse_values(name, getattr(self, name))
        for name in (one.name for one in fields(self) if one.type == NameList):
            if (given := getattr(self, name)) is not None:
                refuse_values(name, given)
                wanted = "a name or a list of names"
                self._require(name, isinstance(given, Iterable | Integral), wanted)
                object.__setattr__(self, name, names(given))
        object.__setattr__(self, "rng", seed_of(self.rng))

    def _require(self, name: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise InputError(f"{option(name)} must be {wanted}, not {getattr(self, name)!r}.")

    @property
    def k(self) -> int | None:
        """The number of classes that the user named."""
        return None if self.classes == "auto" else int(self.classes)


def seed_of(rng: Seed) -> int:
    """Return a whole number that stands for `rng`, to be reported with the result."""
    if is_whole(rng, 0):
        return int(rng)
    import numpy as np

    try:
        return int(np.random.default_rng(rng).integers(2**31))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"--seed (rng=) must be a whole number from 0 up, or a NumPy generator, not {rng!r}."
        ) from error
