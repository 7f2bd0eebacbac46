"""Whether the proxies are related at all, given the treatment and the covariates."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc

from hierarchy_models.core.sample import Sums
from hierarchy_models.core.significance import Quadratic, smallest_of
from hierarchy_models.core.whitening import whiten
from hierarchy_models.likelihood.model.batch import Batch
from hierarchy_models.likelihood.search.coded_rows import Batches


@dataclass(frozen=True)
class Association:
    """Pearson's test of every two blocks of proxies."""

    total: Quadratic
    p_value: float  # by that sum or by the strongest pair

    @classmethod
    def of(cls, batches: Batches, design_effect: float) -> "Association":
        coding, n = batches.coding, batches.layout.n

        assert batches.held is not None
        scores = coding.standardised(batches.held[0].unfold)

        def summand(batch: Batch) -> Sums:
            by_arm = np.multiply.outer(np.eye(2)[batch.arm], batch.design.T)
            features = np.vstack([*by_arm, batch.marks.T]) * np.sqrt(batch.rows.weight)
            return (features @ features.T,)

        lift = block_diag(np.eye(2 * coding.width), scores)
        gram = lift.T @ batches.total(summand)[0] @ lift / n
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
        pairs = np.triu_indices(len(blocks), 1)
        owner = np.eye(len(blocks)).repeat(np.diff(ends), axis=0)
        sums, freedoms = (owner.T @ squares @ owner)[pairs], np.outer(*[np.diff(ends)] * 2)[pairs]
        total = Quadratic.chi_squared(sums.sum(), freedoms.sum())
        strongest = smallest_of([chdtrc(freedoms, sums)[freedoms > 0].min(initial=1)], len(sums))
        return cls(total, smallest_of([total.p_value, strongest]))
