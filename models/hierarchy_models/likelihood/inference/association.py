"""Whether the proxies are related at all, given the treatment and the covariates."""

from itertools import combinations

import numpy as np

from hierarchy_models.core.features import outer
from hierarchy_models.core.sample import Sums
from hierarchy_models.core.significance import Quadratic, smallest_of
from hierarchy_models.core.whitening import whiten
from hierarchy_models.likelihood.model.mixture import Batch
from hierarchy_models.likelihood.search.coded_rows import Batches


def association_p_value(batches: Batches, design_effect: float) -> float:
    """Pearson's test for every two proxies in different blocks: their sum, and the strongest."""
    coding, n = batches.coding, batches.layout.n / design_effect

    def summand(batch: Batch) -> Sums:
        known = outer(np.eye(2)[batch.rows.arm], batch.design)
        features = np.hstack([known, coding.standard_indicators(batch.codes)])
        return ((features.T * batch.rows.weight) @ features,)

    gram = batches.total(summand)[0] / batches.layout.n
    given, *items = np.hsplit(np.eye(len(gram)), 2 * coding.width + coding.starts[:-1])
    known = whiten(gram, given, given[:, :0])
    blocks = [
        whiten(gram, np.hstack([items[at] for at in block.items]), known)
        for block in coding.proxy_blocks
    ]
    images = [gram @ block for block in blocks]
    tests = [
        Quadratic.chi_squared(n * np.square(cross := one.T @ image).sum(), cross.size)
        for (one, _), (_, image) in combinations(zip(blocks, images, strict=True), 2)
    ]
    strongest = smallest_of([1.0, *(test.p_value for test in tests)], len(tests))
    return smallest_of([strongest, sum(tests, Quadratic()).p_value])
