from dataclasses import replace

import numpy as np
import pytest

from hierarchy_models.data.sample import HeldSample, Layout, Rows, Variable
from hierarchy_models.data.structure import Structure
from hierarchy_models.estimators.moments.summary import Moments
from hierarchy_models.selection.rank_selection import plain_design
from hierarchy_models.selection.side_choice import choose_sides


def sample_of(values, rng, weighted=False):
    n = len(values)
    weight = rng.uniform(0.5, 2, n) if weighted else np.ones(n)
    arm, outcome = rng.integers(2, size=n), rng.normal(size=n)
    rows = Rows(values, arm, outcome, np.ones(n), weight, weight**2, np.zeros(n, int))
    return HeldSample(Layout((Variable(),) * values.shape[1], Variable(), n, weighted), rows)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("proxies_only", [False, True])
@pytest.mark.parametrize("width", [2, 11])
def test_the_summary_is_the_plain_sum_of_products(width, proxies_only, weighted):
    rng = np.random.default_rng(0)
    sample = sample_of(rng.normal(size=(300, 2 * width + 1)), rng, weighted)
    rows, z, x = sample.rows, tuple(range(width)), tuple(range(width, 2 * width + 1))
    design = plain_design(sample, Structure(3, (z,), (x,)))
    found = Moments.of(sample, replace(design, proxies_only=proxies_only))

    parts = rows.values[:, z], rows.values[:, x], rows.outcome[:, None][:, proxies_only:]
    theta, phi, psi = (np.column_stack([np.ones(300), part]) for part in parts)
    shares, both = np.eye(2)[rows.arm].T * rows.weight / rows.weight.sum(), np.hstack([theta, phi])
    terms = np.einsum("ni,nj,nk->nijk", theta, phi, psi)
    assert found.gram == pytest.approx(np.einsum("tn,ni,nj->tij", shares, both, both))
    assert found.products == pytest.approx(np.tensordot(shares, terms, 1))
    if width == 2:
        flat = terms.reshape(300, -1)
        assert found.squares == pytest.approx(np.einsum("tn,ni,nj->tij", shares**2, flat, flat))


@pytest.mark.parametrize("seed", range(5))
def test_a_block_goes_where_it_adds_more_mutual_information(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(500, 3)) @ rng.normal(size=(3, 6)) + rng.normal(size=(500, 6))
    sample = sample_of(values, rng)
    within_arms = np.vstack([(own := values[sample.rows.arm == t]) - own.mean(0) for t in (0, 1)])

    def information(z, x):
        sides = (np.linalg.qr(within_arms[:, side])[0] for side in (z, x))
        return -np.log1p(-(np.linalg.svd(next(sides).T @ next(sides))[1] ** 2)).sum()

    chosen = choose_sides(
        sample, Structure(2, ((0, 1), (4, 5)), ((2, 3),), detached=frozenset({4, 5}))
    )
    to_x = information([0, 1], [2, 3, 4, 5]) > information([0, 1, 4, 5], [2, 3])
    assert chosen.x_columns == ((2, 3, 4, 5) if to_x else (2, 3))


def test_copied_and_constant_columns_are_dealt_too():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 1)) + rng.normal(size=(200, 5))
    values[:, 1], values[:, 4] = values[:, 0], 0
    blocks = tuple((at,) for at in range(5))
    structure = Structure(2, blocks[:2], blocks[2:], detached=frozenset(range(5)))
    chosen = choose_sides(sample_of(values, rng), structure)
    assert sorted(chosen.z + chosen.x) == list(blocks)
    assert ((0,) in chosen.z) != ((1,) in chosen.z)


def test_batches_of_one_arm_give_the_same_summary(monkeypatch):
    rng = np.random.default_rng(0)
    mixed = sample_of(rng.normal(size=(300, 2)), rng)
    design = plain_design(mixed, Structure(3, ((0,),), ((1,),)))
    expected = Moments.of(mixed, design)
    monkeypatch.setattr("hierarchy_models.data.sample.BATCH_ROWS", 50)
    found = Moments.of(replace(mixed, rows=mixed.rows[np.argsort(mixed.rows.arm)]), design)
    for name in ("counts", "gram", "products", "squares"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name))
