import numpy as np
import pandas as pd
import pytest

from hierarchy_models.estimators.latent.cells.cell_model import Items, Tabular

POLCA = {
    "carcinoma": [-317.2568, -293.705, -289.2858],
    "values": [-504.4677, -503.3011],
    "cheating": [-440.0271],
    "gss82": [-2783.268, -2754.545, -2746.621],
}


@pytest.mark.parametrize(
    ("name", "k", "published"),
    [(name, k, value) for name, values in POLCA.items() for k, value in enumerate(values, 2)],
)
def test_reaches_the_log_likelihoods_in_polcas_manual(shared, name, k, published):
    table = pd.read_csv(shared / "data" / f"lca_{name}.csv").drop(columns="GPA", errors="ignore")
    cells = table.apply(lambda column: pd.factorize(column)[0]).value_counts().reset_index()
    codes = cells.drop(columns="count").to_numpy()
    items = Items(codes, tuple(codes.max(axis=0) + 1), ((),) * codes.shape[1])
    model = Tabular(items, cells["count"].to_numpy(float), k)
    solution = model.search(len(table), np.random.default_rng(0))
    assert solution.converged
    assert -solution.loss * len(table) == pytest.approx(published, abs=1e-3)


def test_probabilities_and_scores_match_a_direct_sum():
    items = Items(np.array([[0, 2], [1, 0]]), (2, 3), ((), (0,)))
    model = Tabular(items, np.ones(2), 2)
    chances = model.random_starts(1, np.random.default_rng(0))[0]

    def direct(masses):
        shares, first, second = masses[0], masses[1:3], masses[3:].reshape(2, 3, 2)
        parts = shares / shares.sum(), first / first.sum(0), second / second.sum(1, keepdims=True)
        return np.log(np.einsum("u,au,abu->ab", *parts)).ravel()

    fitted, scores = model.scores(chances)
    np.testing.assert_allclose(np.log(fitted), direct(chances))
    nudges = 1e-6 * np.eye(chances.size).reshape(-1, *chances.shape)
    slopes = [(direct(chances + nudge) - direct(chances - nudge)) / 2e-6 for nudge in nudges]
    np.testing.assert_allclose(scores.T, slopes, rtol=1e-5, atol=1e-6)
