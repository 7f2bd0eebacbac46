import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierarchy_models.bayes.tabulation import tabulate
from hierarchy_models.bayes.transforms import quantile_bins
from hierarchy_models.core.structure import Structure

weighted_values = st.lists(st.tuples(st.integers(-20, 20), st.integers(1, 30)), min_size=1)


@given(weighted_values, st.integers(2, 8))
def test_bins_keep_order_and_ties_and_treat_counts_as_rows(pairs, bins):
    values, count = np.array(pairs).T
    codes = quantile_bins(values, count, bins)
    assert set(codes) == set(range(codes.max() + 1))
    assert codes.max() < bins
    assert not ((values[:, None] <= values) & (codes[:, None] > codes)).any()
    repeated = quantile_bins(np.repeat(values, count), np.ones(count.sum()), bins)
    assert np.array_equal(repeated, np.repeat(codes, count))


def test_bins_are_of_equal_size_and_a_common_value_takes_only_one():
    assert np.bincount(quantile_bins(np.arange(100.0), np.ones(100), 4)).tolist() == [25] * 4
    mostly_zero = np.maximum(np.arange(100.0) - 69, 0)
    assert np.bincount(quantile_bins(mostly_zero, np.ones(100), 4)).tolist() == [70, 10, 10, 10]


@pytest.fixture
def items(coded):
    rng = np.random.default_rng(0)
    hidden = rng.integers(2, size=2000)
    answers = rng.random((30, 2000)) < 0.3 + 0.4 * hidden
    return hidden, *coded(list(answers), [2] * 30, *rng.integers(2, size=(2, 2000)))


def test_independent_items_stay_apart_unless_they_affect_the_outcome(items):
    _, rows, layout = items
    z, x = (tuple((column,) for column in side) for side in (range(15), range(15, 30)))

    def proxies(level, detached=frozenset()):
        structure = Structure(level, z, x, detached=detached)
        return tabulate(rows, layout, structure, 2, bin_outcome=True).proxies

    assert [proxy.categories for proxy in proxies(3)] == [2] * 30
    *apart, parent = proxies(4, frozenset(range(15, 28)))
    assert (len(apart), parent.columns, parent.categories) == (28, (28, 29), 4)


def test_a_wide_dependent_block_is_reduced_and_still_shows_the_class(items, coded):
    hidden, rows, _ = items
    rows, layout = coded(list(rows.values.T), [2] * 30, rows.arm, hidden)  # the class as outcome
    structure = Structure(3, (tuple(range(15)),), (tuple(range(15, 30)),))
    table = tabulate(rows, layout, structure, 2, bin_outcome=True)
    assert all(proxy.reduced and proxy.categories <= 33 for proxy in table.proxies)
    by_class = np.zeros((table.proxies[0].categories, 2))
    np.add.at(by_class, (table.codes[:, 0], table.outcome), table.count)
    assert by_class.max(axis=1).sum() / 2000 > 0.88  # all 15 answers would give 0.95


def test_the_table_is_the_same_for_counts_shuffled_rows_and_other_units(coded):
    rng = np.random.default_rng(1)
    z, x, c, y = rng.exponential(size=(4, 300))
    arm, count = rng.integers(2, size=300), rng.integers(1, 4, 300)
    structure = Structure(3, ((0,),), ((1,),), (2,))
    order = rng.permutation(np.repeat(np.arange(300), count))
    merged = coded([z, x, c], [0] * 3, arm, y, count)
    spread = coded([1e9 + z[order], x[order] / 1e9, c[order]], [0] * 3, arm[order], 1e6 * y[order])
    one, other = (tabulate(*data, structure, 2, bin_outcome=True) for data in (merged, spread))
    for name in ("codes", "arm", "outcome", "count"):
        assert np.array_equal(getattr(one, name), getattr(other, name))
    assert one.amounts.total == pytest.approx(other.amounts.total)
