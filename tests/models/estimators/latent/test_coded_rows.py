from itertools import product

import numpy as np
import pandas as pd
import pytest


def test_a_few_rows_are_a_fair_sample_even_if_all_items_are_alike(batches_of):
    """Every pattern of 14 items once, so that nothing but its place tells one item from another."""
    batches = batches_of(pd.DataFrame(product(*[(0, 1)] * 14)))
    rows = batches.few.sample.rows
    assert len(rows) == pytest.approx(3000, abs=200)
    assert np.abs(np.corrcoef(rows.values.T) - np.eye(14)).max() < 0.08
    assert sum(batch.rows.weight.sum() for batch in batches.pilot.held) == pytest.approx(2**14)
