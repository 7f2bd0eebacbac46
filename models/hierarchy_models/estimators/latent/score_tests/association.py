"""Whether the proxies are related at all, given the treatment and the covariates."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc

from hierarchy_models.data.sample import Sums
from hierarchy_models.data.whitening import orthonormal
from hierarchy_models.estimators.latent.model.batch import CodedBatch
from hierarchy_models.estimators.latent.search.coded_rows import Batches
from hierarchy_models.inference.significance import SatterthwaiteTest, smallest_of


@dataclass(frozen=True)
class Association:
    """Pearson's test of every two blocks of proxies."""

    total: SatterthwaiteTest
    p_value: float  # by that sum or by the strongest pair

    @classmethod
    def of(cls, batches: Batches, design_effect: float) -> "Association":
        coding, n = batches.coding, batches.layout.n

        assert batches.held is not None
        known_width = len(coding.arms) * coding.width
        scores = coding.standardised(batches.held[0].unfold)

        def summand(batch: CodedBatch) -> Sums:
            by_arm = np.multiply.outer(coding.arms.indicators(batch.arm), batch.design.T)
            features = np.vstack([*by_arm, batch.marks.T]) * np.sqrt(batch.rows.weight)
            return (features @ features.T,)

        lift = block_diag(np.eye(known_width), scores)
        gram = lift.T @ batches.total(summand)[0] @ lift / n
        known = gram[known_width:, :known_width] @ orthonormal(gram[:known_width, :known_width])
        gram = gram[known_width:, known_width:] - known @ known.T
        codes = [
            np.concatenate([np.arange(*coding.starts[at : at + 2]) for at in own.items])
            for own in coding.proxy_blocks
        ]
        blocks = [orthonormal(gram[np.ix_(own, own)]) for own in codes]
        if len(blocks) < 2:
            return cls(SatterthwaiteTest(), 1.0)
        ends, every = np.cumsum([0, *(len(block.T) for block in blocks)]), block_diag(*blocks)
        used = np.concatenate(codes)
        squares = n / design_effect * np.square(every.T @ gram[np.ix_(used, used)] @ every)
        pairs = np.triu_indices(len(blocks), 1)
        owner = np.eye(len(blocks)).repeat(np.diff(ends), axis=0)
        sums, freedoms = (owner.T @ squares @ owner)[pairs], np.outer(*[np.diff(ends)] * 2)[pairs]
        total = SatterthwaiteTest.chi_squared(sums.sum(), freedoms.sum())
        strongest = smallest_of([chdtrc(freedoms, sums)[freedoms > 0].min(initial=1)], len(sums))
        return cls(total, smallest_of([total.p_value, strongest]))
