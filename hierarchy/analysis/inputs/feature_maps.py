"""A caller's own feature maps, made safe to call on coded columns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hierarchy.analysis.inputs.study import Study
from hierarchy.common.errors import InputError, did_you_mean
from hierarchy_models.data.features import FeatureMap
from hierarchy_models.data.sample import Floats, Rows, Sample, Sums


def feature_maps(study: Study, sample: Sample) -> dict[int, FeatureMap]:
    """Return the maps by column, centred and scaled so that their units do not matter."""
    roles = study.verdict.roles
    maps: dict[int, FeatureMap] = {}
    for name, function in (study.options.features or {}).items():
        if name not in (proxies := (*roles.z, *roles.x)):
            raise InputError(
                f"features= names {name!r}, which is not a proxy.{did_you_mean(str(name), proxies)}"
            )
        at = study.columns.index(name)
        checked = _Checked(name, function, study.dataset.reading.columns[at].categories)
        sums, sizes = sample.total(partial(_sums, checked, at))
        scale = sizes / sample.layout.n + 1e-300
        maps[at] = _Standardised(checked, sums / sample.layout.n, scale)
    return maps


def _sums(feature_map: FeatureMap, at: int, rows: Rows) -> Sums:
    features = feature_map(rows.values[:, at])
    return rows.count @ features, rows.count @ np.abs(features)


@dataclass(frozen=True)
class _Checked:
    name: str
    function: Callable[[Any], Any]
    categories: tuple[str, ...]

    def __call__(self, values: Floats) -> Floats:
        given = np.array(self.categories)[values.astype(int)] if self.categories else values.copy()
        try:
            features = np.asarray(self.function(given), float)
        except Exception as error:
            raise InputError(f"The feature map of {self.name!r} failed: {error}") from error
        if features.ndim not in (1, 2) or len(features) != len(values):
            raise InputError(
                f"The feature map of {self.name!r} must return one row for each value. It returned "
                f"the shape {features.shape} for {len(values)} values."
            )
        if not np.isfinite(features).all():
            raise InputError(f"The feature map of {self.name!r} must return finite numbers.")
        return features if features.ndim == 2 else features[:, None]


@dataclass(frozen=True)
class _Standardised:
    feature_map: FeatureMap
    mean: Floats
    scale: Floats

    def __call__(self, values: Floats) -> Floats:
        if not len(values):
            return np.empty((0, len(self.mean)))
        return (self.feature_map(values) - self.mean) / self.scale
