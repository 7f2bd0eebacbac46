import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierarchy_models.data.sample import Variable
from hierarchy_models.estimators.latent.model.item import BLANK, Item, histogram


def item_of(values, variable):
    return Item.of(histogram(values, np.ones(len(values)), variable), variable, len(values))


@given(st.lists(st.integers(0, 400), min_size=2, max_size=40).filter(any), st.booleans())
def test_codes_have_the_shares_claimed_and_keep_the_order(counts, numeric):
    values = np.repeat(np.arange(len(counts), dtype=float), counts)
    variable = (
        Variable(0, values.mean(), values.std()) if numeric else Variable(len(counts), ordered=True)
    )
    item = item_of(values, variable)
    codes = item(values)
    assert np.bincount(codes) / len(values) == pytest.approx(item.shares)
    assert (np.diff(codes) >= 0).all() and item.size <= 10
    assert item(np.array([np.nan])) == [BLANK]


def test_bins_follow_ranks_and_not_shape():
    normal = np.random.default_rng(0).normal(size=1500)
    codes = [
        item_of(values, Variable(0, values.mean(), values.std()))(values)
        for values in (normal, np.exp(2 * normal))
    ]
    assert codes[0].max() == 4
    assert np.mean(codes[0] == codes[1]) > 0.99


def test_a_heap_at_zero_leaves_the_other_bins_to_the_rest():
    rng = np.random.default_rng(0)
    values = rng.exponential(size=1500) * (rng.random(1500) < 0.3)
    item = item_of(values, Variable(0, values.mean(), values.std()))
    assert item.size >= 4
    assert item.shares[0] == pytest.approx(np.mean(values == 0), abs=0.02)
