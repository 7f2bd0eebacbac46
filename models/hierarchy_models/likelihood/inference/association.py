"""Whether the proxies are related at all, given the treatment and the covariates."""

from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from hierarchy_models.core.features import outer
from hierarchy_models.core.sample import Sums
from hierarchy_models.core.significance import Quadratic, smallest_of
from hierarchy_models.core.whitening import whiten
from hierarchy_models.likelihood.model.mixture import Batch
from hierarchy_models.likelihood.search.coded_rows import Batches


@dataclass(frozen=True)
class Association:
    """Pearson's test of every two blocks of proxies."""

    total: Quadratic
    p_value: float  # by that sum or by the strongest pair

    @classmethod
    def of(cls, batches: Batches, design_effect: float) -> "Association":
        coding, n = batches.coding, batches.layout.n

        def summand(batch: Batch) -> Sums:
            known = outer(np.eye(2)[batch.rows.arm], batch.design)
            features = np.hstack([known, coding.standard_indicators(batch.codes)])
            features *= np.sqrt(batch.rows.weight)[:, None]
            return (features.T @ features,)

        gram = batches.total(summand)[0] / n
        given, *items = np.hsplit(np.eye(len(gram)), 2 * coding.width + coding.starts[:-1])
        known = whiten(gram, given, given[:, :0])
        blocks = [
            whiten(gram, np.hstack([items[at] for at in block.items]), known)
            for block in coding.proxy_blocks
        ]
        if len(blocks) < 2:
            return cls(Quadratic(), 1.0)
        ends, every = np.cumsum([0, *(len(block.T) for block in blocks)]), np.hstack(blocks)
        squares = n / design_effect * np.square(every.T @ gram @ every)
        tests = [
            Quadratic.chi_squared((part := squares[slice(*one), slice(*other)]).sum(), part.size)
            for one, other in combinations(pairwise(ends), 2)
        ]
        total = sum(tests, Quadratic())
        return cls(total, smallest_of([total.p_value, smallest_of([one.p_value for one in tests])]))
