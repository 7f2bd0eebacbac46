from types import SimpleNamespace

import numpy as np
import pytest

from hierarchy_models.data.sample import HeldSample, add
from hierarchy_models.data.thinning import thinned


def streamed(layout, rows, size):
    def total(summand):
        return add(summand(rows[start : start + size]) for start in range(0, len(rows), size))

    return SimpleNamespace(layout=layout, rows=None, total=total)


@pytest.fixture
def distinct(coded):
    rng = np.random.default_rng(0)
    return coded([rng.normal(size=20_000)], [0], rng.random(20_000) < 0.3, rng.random(20_000))


def test_thinning_is_unbiased_and_ignores_the_order(distinct):
    rows, layout = distinct
    part, again = (thinned(HeldSample(layout, own), 4000) for own in (rows, rows[::-1]))
    assert sorted(part.rows.outcome) == sorted(again.rows.outcome)
    assert part.layout.n == pytest.approx(4000, abs=200)
    means = part.rows.values.mean(), part.rows.arm.mean(), part.rows.outcome.mean()
    assert means == pytest.approx((0, 0.3, 0.5), abs=0.04)


def test_a_part_of_a_part_has_the_size_asked_for(distinct):
    rows, layout = distinct
    part = thinned(thinned(HeldSample(layout, rows), 4000), 800)
    assert part.layout.n == pytest.approx(800, abs=90)


def test_copies_in_many_batches_count_as_the_rows_that_they_are(coded):
    """A third of the rows are alike, and the others have about ten copies each."""
    rng = np.random.default_rng(1)
    values = rng.integers(1, 2000, 30_000) * (rng.random(30_000) > 1 / 3)
    rows, layout = coded([values], [0], values % 2, values % 3 == 0)
    part, again = (thinned(streamed(layout, rows, size), 6000).rows for size in (700, 9000))
    assert sorted(zip(part.values[:, 0], part.count, strict=True)) == pytest.approx(
        np.array(sorted(zip(again.values[:, 0], again.count, strict=True)))
    )
    alike = part.values[:, 0] == 0
    assert part.count[alike].sum() / part.count.sum() == pytest.approx(1 / 3, abs=0.01)
    assert alike.sum() == 1 and part.count[~alike].max() < 6


def test_a_part_relates_its_columns_no_more_and_no_less_than_chance_does(coded):
    """Every pattern of twelve items. A lottery that is linear in them is far from one."""
    items = np.indices([2] * 12).reshape(12, -1)
    rows, layout = coded(items, [2] * 12, np.zeros(4096), np.zeros(4096))
    signs = 2 * thinned(HeldSample(layout, rows), 1024).rows.values - 1
    scores = (signs.T @ signs)[np.triu_indices(12, 1)] / np.sqrt(len(signs) * 0.75)
    assert 0.55 < np.mean(scores**2) < 1.6
