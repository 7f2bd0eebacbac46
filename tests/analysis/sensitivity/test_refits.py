"""The refits against `analyze` on the graphs that they stand for."""

import numpy as np
import pandas as pd
import pytest

from hierarchy import analyze
from hierarchy.api.sensitivity_analysis import sensitivity

MARKS = "T [exposure] Y [outcome] U [latent] T -> Y "


def graph(proxies):
    return MARKS + f"U -> {{T Y {' '.join(proxies)}}}"


@pytest.fixture(scope="module")
def table():
    """Two classes behind four scores, and a twin that shares some noise with the first."""
    rng, n = np.random.default_rng(0), 1200
    hidden, noise = rng.integers(2, size=n), rng.normal(size=(n, 4))
    table = pd.DataFrame(2.5 * hidden[:, None] + noise, columns=list("abcd"))
    table["twin"] = 2.5 * hidden + 0.6 * noise[:, 0] + 0.8 * rng.normal(size=n)
    table["T"] = rng.binomial(1, 0.3 + 0.4 * hidden)
    return table.assign(Y=hidden + table["T"] * (0.5 + hidden) + rng.normal(size=n))


def test_each_refit_is_the_analysis_that_it_stands_for(table):
    found = sensitivity(table, graph("abcd"), [0])
    assert [one.column for one in found.without] == list("abcd")
    fewer = analyze(table, graph("acd"), classes=2, bayes=False).ate
    assert vars(found.without[1].ate) == pytest.approx(vars(fewer), abs=1e-3)
    assert [one.level for one in found.choices[:2]] == [3, 4]
    for choice in found.choices[:2]:
        pinned = {"z": choice.z, "x": choice.x, "level": choice.level}
        theirs = analyze(table, graph("abcd"), bayes=False, **pinned).ate
        assert vars(choice.ate) == pytest.approx(vars(theirs), abs=1e-3)
    spans = [one.ate for one in found.without + found.choices]
    spans += [one.span for one in found.violations if not one.of_gap]
    assert found.range.lower == min(one.lower for one in spans) < 1
    assert found.range.upper == max(one.upper for one in spans) > 1
    assert found.range.upper < table.groupby("T")["Y"].mean().diff().iloc[1]


def test_a_dependence_between_proxies_is_the_yardstick_of_its_own_kind(table):
    found = sensitivity(table, graph(["a", "twin", "c", "d"]), [0], classes=2)
    by_kind = {one.kind: one for one in found.yardsticks}
    assert set(by_kind["Z <-> X"].columns) == {"a", "twin"}
    assert by_kind["Z <-> X"].correlation == pytest.approx(0.6, abs=0.1)
    assert by_kind["Z -> Y"].columns == ()


def test_a_refit_that_cannot_be_made_is_named_and_other_roles_are_read(table):
    proxies = MARKS + "U -> {a b}  a -> T  U -> c -> Y  U -> T  d -> T"
    found = sensitivity(table, proxies, [0], z="a", x="b", covariates=[])
    assert found.without == ()
    assert any("no refit without a or without b" in note for note in found.notes)
    adjusted = sensitivity(table, "T [exposure] Y [outcome] a -> {T b} b -> Y T -> Y", [0])
    (other,) = (one for one in adjusted.choices if len(one.covariates) == 1)
    theirs = analyze(
        table, assume=1, treatment="T", outcome="Y", covariates=other.covariates, bayes=False
    )
    assert other.ate == theirs.ate != adjusted.ate


def test_the_maths_study_in_one_graph(shared):
    maths = """
        mathGrp [exposure]  mathPost [outcome]  ability [latent]
        ability -> { mathLike AMAS MCS calc } -> mathGrp -> mathPost
        mathGrp <- ability -> { mathPre vocabPre } -> mathPost <- ability
    """
    found = sensitivity(shared / "data" / "wsc_observational.csv", maths)
    without = {one.column: one.ate.estimate for one in found.without}
    assert max(without, key=without.get) == "mathPre"
    assert found.range.lower < 0.7603 < found.range.upper  # the experiment's
