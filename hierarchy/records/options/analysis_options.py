"""Every keyword of `analyze`, checked once."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeAlias

from hierarchy.common.errors import InputError
from hierarchy.common.wording import joined, option
from hierarchy.records.options.keywords import (
    NameList,
    is_finite,
    is_whole,
    keyword,
    name_list,
    names,
    one_or_more,
    plain,
    refuse_values,
    whole,
)
from hierarchy.records.options.method_options import LEARNERS, MAX_CLASSES, MethodOptions
from hierarchy.records.options.role_options import RoleOptions
from hierarchy.records.options.table_options import ColumnOptions, SourceOptions

if TYPE_CHECKING:
    import numpy as np

Seed: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"

_MOST_DOSES = 200


@dataclass(frozen=True, kw_only=True)
class Options(SourceOptions, ColumnOptions, MethodOptions, RoleOptions):
    """The groups, whose keywords come in the reverse of this order, and then the rest."""

    subgroups: NameList = name_list(
        "Observed columns to report effects by, each on its own. A number is cut at its quartiles."
    )
    horizon: float | None = keyword(
        None,
        "With a status, the time up to which the answer goes. By default, one that every arm's "
        "follow-up supports.",
        metavar="TIME", type=float,
    )  # fmt: skip
    features: Mapping[str, Callable[[Any], Any]] | None = keyword(
        None,
        "For any proxy, a function from an array of its values (text, if it is categorical) to its "
        "features [row] or [row, feature]. It gets a batch at a time, so must treat rows "
        "separately.",
        flag=False,
    )
    confidence: float = keyword(0.95, "The coverage of every interval.", metavar="P", type=float)
    joint: bool = keyword(
        False,
        "Widen the intervals within each list of arms, doses, subgroups or times, so that they all "
        "hold together.",
        action="store_true",
    )
    rng: Seed = keyword(
        None,
        "A seed for the cross-check and a learner's folds, or in Python a generator. Without a "
        "learner the estimate depends on the data alone.",
        "--seed", metavar="N", type=whole(0),
    )  # fmt: skip
    progress: bool = keyword(False, "Whether to show progress bars on standard error.", flag=False)

    def __post_init__(self) -> None:
        for name in (
            *(one.name for one in fields(MethodOptions)),
            "confidence",
            "joint",
            "missing_values",
            "not_missing",
            "horizon",
            "doses",
        ):
            object.__setattr__(self, name, plain(getattr(self, name)))
        self._require(
            "classes",
            is_whole(self.classes, 2, MAX_CLASSES) or self.classes == "auto",
            f'"auto" or a whole number from 2 to {MAX_CLASSES}',
        )
        self._require("level", self.level is None or is_whole(self.level, 1, 4), "1, 2, 3 or 4")
        is_share = isinstance(self.trim, Real) and 0 <= float(self.trim) < 0.5
        self._require("trim", self.trim is None or is_share, "from 0 to under 0.5, such as 0.05")
        wanted = joined(
            [*(f'"{name}"' for name in LEARNERS), "a regressor of scikit-learn's"], "or"
        )
        self._require("learner", _is_learner(self.learner), wanted)
        self._require("joint", self.joint in (True, False), "True or False")
        for one in fields(MethodOptions):
            if isinstance(one.default, bool):
                self._require(one.name, getattr(self, one.name) in (True, False), "True or False")
            elif one.default and (choices := one.metadata["parsing"].get("choices")):
                wanted = joined([f'"{choice}"' for choice in choices], "or")
                self._require(one.name, getattr(self, one.name) in choices, wanted)
        if self.hidden in ("trait", "traits") and (self.k or not self.refine or self.features):
            raise InputError(
                f"A trait has no number of classes, features or unrefined estimator. Leave out "
                f"{option('hidden')}, or else classes=, features= and --no-refine (refine=False)."
            )
        self._require(
            "confidence",
            isinstance(self.confidence, Real) and 0 < float(self.confidence) < 1,
            "between 0 and 1, such as 0.95",
        )
        self._check_times_and_doses()
        maps = self.features or {}
        if not isinstance(maps, Mapping) or not all(map(callable, maps.values())):
            raise InputError("features= must map each proxy's name to a function of its values.")
        for name in ("treatment", "outcome", "status"):
            refuse_values(name, getattr(self, name))
        for name in (one.name for one in fields(self) if one.type == NameList):
            if (given := getattr(self, name)) is not None:
                refuse_values(name, given)
                wanted = "a name or a list of names"
                self._require(name, isinstance(given, Iterable | Integral), wanted)
                object.__setattr__(self, name, names(given))
        object.__setattr__(self, "rng", seed_of(self.rng))

    def _check_times_and_doses(self) -> None:
        for name in ("horizon", "censored"):
            if self.status is None and getattr(self, name) is not None:
                raise InputError(
                    f"{option(name)} is for a time to an event. Name the column that says how each "
                    f"time ended with {option('status')}."
                )
        is_time = is_finite(self.horizon) and self.horizon > 0
        self._require(
            "horizon", self.horizon is None or is_time, "a number over 0, in the time's units"
        )
        if self.doses is not None:
            doses = [float(one) for one in one_or_more(self.doses) if is_finite(one)]
            are_numbers = 0 < len(doses) == len(one_or_more(self.doses)) <= _MOST_DOSES
            self._require("doses", are_numbers, f"1 to {_MOST_DOSES} finite numbers")
            object.__setattr__(self, "doses", tuple(sorted(set(doses))))

    def _require(self, name: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise InputError(f"{option(name)} must be {wanted}, not {getattr(self, name)!r}.")

    @property
    def k(self) -> int | None:
        """The number of classes that the user named."""
        return None if self.classes == "auto" else int(self.classes)


def _is_learner(value: Any) -> bool:
    if isinstance(value, str | type):
        return value in LEARNERS
    has_methods = all(hasattr(value, name) for name in ("fit", "predict", "get_params"))
    return has_methods and not hasattr(value, "predict_proba")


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
