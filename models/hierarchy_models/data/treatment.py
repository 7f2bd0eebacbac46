"""The treatment. Estimators hold its values along an axis, and know only this of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Arms:
    """Arms with the codes 0, 1 and so on. The first is the reference."""

    count: int = 2

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[int]:
        return iter(range(self.count))

    def indicators(self, arm: Array | int) -> Array:
        """Map codes [...] to [..., arm]."""
        return np.asarray(np.eye(self.count)[arm])

    @property
    def contrasts(self) -> Array:
        """[arm, arm but the reference]: columns that sum to 0, and lift one arm over the rest."""
        return np.eye(self.count)[:, 1:] - 1 / self.count

    @property
    def against_reference(self) -> Array:
        """[arm, arm but the reference]: from means to effects."""
        return np.eye(self.count)[:, 1:] - np.eye(self.count)[:, :1]

    def placed(self, arm: int, sums: tuple[Array, ...]) -> tuple[Array, ...]:
        """Give one arm's sums a first axis of arms, so that they add up with the others'."""
        return tuple(np.multiply.outer(self.indicators(arm), part) for part in sums)

    def by_row(self, codes: Array, terms: Callable[[int, Array], Array]) -> Array:
        """Return [row, ...], from `terms` of each arm and the places of its rows."""
        places = [np.flatnonzero(codes == arm) for arm in self]
        joined = np.concatenate([terms(arm, at) for arm, at in enumerate(places)])
        found = np.empty_like(joined)
        found[np.concatenate(places)] = joined
        return found
