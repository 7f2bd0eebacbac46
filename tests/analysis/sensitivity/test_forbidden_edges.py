"""The curves against populations whose violation is known, and against published formulas."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from hierarchy import analyze
from hierarchy.analysis.estimation import route
from hierarchy.analysis.inputs.study import open_study
from hierarchy.analysis.sensitivity.forbidden_edges import ForbiddenEdges
from hierarchy.api.sensitivity_analysis import sensitivity
from hierarchy.records.options.analysis_options import Options
from hierarchy.scenarios import get_scenario, simulate

ROLES = {"treatment": "T", "outcome": "Y"}
KINDS = ["Z -> Y", "Z <-> X", "X -> T", "X -> Y"]
RAW = 0.3
MEANS = {  # by class
    "Z": [0.0, 2.0, 1.0],
    "X": [0.0, 1.5, 3.0],
    "Z2": [1.0, 0.0, 3.0],
    "X2": [0.5, 3.0, 0.0],
}


def violated(kind, k, proxies=("Z", "X")):
    """Every cell of a model with noises of ±1, and one edge of size RAW at Z or X."""
    shares = np.array([0.5, 0.3, 0.2][:k]) / sum([0.5, 0.3, 0.2][:k])
    rates, untreated, effects = np.array([[0.3, 0.7, 0.5], [0, 1, 2.5], [0.5, 1.5, 3]])[:, :k]
    cells = np.array(list(product(range(k), (0, 1), *[(-1, 1)] * (1 + len(proxies))))).T
    u, t, noise, *own = cells
    own = dict(zip(proxies, own, strict=True))
    chance = shares[u] * np.where(t, rates[u], 1 - rates[u]) / 2 ** (1 + len(proxies))
    chance = chance * (1 + (kind == "Z <-> X") * RAW * own["Z"] * own["X"])
    table = pd.DataFrame({name: np.take(MEANS[name], u) + own[name] for name in proxies})
    table["X"] += (kind == "X -> T") * RAW * t
    direct = (kind == "Z -> Y") * table["Z"] + (kind == "X -> Y") * t * table["X"]
    table = table.assign(T=t, Y=untreated[u] + t * effects[u] + noise + RAW * direct)
    effects = effects + (kind == "X -> Y") * RAW * np.array(MEANS["X"][:k])
    sd = np.sqrt(chance @ (table - chance @ table) ** 2)
    unit = {
        "Z -> Y": sd["Y"] / sd["Z"],
        "Z <-> X": sd["Z"] * sd["X"],
        "X -> T": sd["X"],
        "X -> Y": sd["Y"] / sd["X"],
    }[kind]
    table["count"] = np.round(1e13 * chance).astype(int)
    return table, RAW / unit, shares @ effects, effects


def curves(table, graph=None, strengths=None, **keywords):
    """`sensitivity` without the refits."""
    with open_study(table, graph, Options(**keywords)) as study:
        answer = route(study)
        return ForbiddenEdges(answer.result, answer.dataset.sample, answer.structure).assess(
            strengths
        )


def edge(found, name):
    return next(one for one in found.violations if one.edge == name)


def on_population(table, level, k, **keywords):
    sides = {side: [name for name in table if name[0] == side.upper()] for side in "zx"}
    fixed = {"assume": level, "level": level, "classes": k, "counts": "count"}
    numeric = sides["z"] + sides["x"]
    return curves(table, **ROLES, **sides, **fixed, numeric=numeric, **keywords)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("level", "k", "proxies"),
    [(2, 2, ("Z", "X")), (3, 2, ("Z", "X")), (4, 2, ("Z", "X")), (3, 3, tuple(MEANS))],
)
def test_the_true_strength_gives_the_truth(kind, level, k, proxies):
    table, strength, ate, effects = violated(kind, k, proxies)
    found = on_population(table, level, k, strengths=[0, strength])
    if level == 4 and kind == "X -> Y":  # which that level allows
        assert kind not in [one.kind for one in found.violations]
        assert found.ate.estimate == pytest.approx(ate, abs=1e-6)
        return
    start, true = edge(found, kind).curve
    assert start.ate.estimate == pytest.approx(found.ate.estimate, abs=1e-12)
    # X -> Y leaves the average where a level that was pinned against the data put it.
    unmoved = kind == "X -> Y"
    assert true.ate.estimate == pytest.approx(found.ate.estimate if unmoved else ate, abs=1e-5)
    assert [one.estimate for one in true.effects] == pytest.approx(
        effects[: k * (level < 4)], abs=1e-5
    )
    assert abs(found.ate.estimate - ate) > 1e-3


def paper_at_true_strength(xy):
    """X, whose standard deviation is ½, changes the effect by 1.5 xy."""
    cells = get_scenario("paper", zt=0.5, xy=xy).population()
    events = cells["probability"] @ cells["Y"]
    strength = 1.5 * xy * 0.5 / np.sqrt(events * (1 - events))
    cells["count"] = (1e12 * cells.pop("probability")).round().astype(int)
    return sensitivity(cells, get_scenario("model-b").graph, [0, strength], counts="count")


def test_the_papers_family_gets_its_true_class_effects():
    curve = edge(paper_at_true_strength(0.5), "X -> Y").curve
    start, corrected = ([one.estimate for one in point.effects] for point in curve)
    assert start == pytest.approx([-0.79, 0.79], abs=0.01)
    assert corrected == pytest.approx([-0.5625, 0.5625], abs=1e-6)


def test_nothing_separates_the_classes_where_x_carries_the_whole_effect():
    found = paper_at_true_strength(1)
    direct = edge(found, "X -> Y")
    assert direct.curve[1].ate is direct.curve[1].effects is None
    assert direct.unbroken.upper == pytest.approx(direct.curve[1].strength, rel=1e-3)
    assert "at 1.5, nothing is left to separate the classes" in " ".join(found.summary().split())


def test_a_missed_cause_agrees_with_cinelli_and_hazlett():
    rng, n = np.random.default_rng(0), 20_000
    age, site = rng.normal(size=(2, n))
    arm = rng.binomial(1, norm.cdf(0.4 * age))
    table = pd.DataFrame({"age": age, "site": site, "T": arm})
    table["Y"] = 0.4 * arm + age + 0.3 * site + rng.normal(size=n)
    found = sensitivity(
        table, strengths=[-0.1, 0.1, 1], assume=1, covariates=["age", "site"], **ROLES
    )

    def least_squares(target, *columns):
        design = np.c_[np.ones(n), table[list(columns)]]
        slopes, (squares,), *_ = np.linalg.lstsq(design, table[target])
        freedom = n - design.shape[1]
        return (
            slopes[1],
            np.sqrt(squares / freedom * np.linalg.inv(design.T @ design)[1, 1]),
            freedom,
        )

    estimate, se, freedom = least_squares("Y", "T", "age", "site")
    (cause,) = found.violations
    bias = se * np.sqrt(0.1 * 0.1 / (1 - 0.1) * freedom)
    moved = [found.ate.estimate - point.ate.estimate for point in cause.curve[:2]]
    assert moved == pytest.approx([-bias, bias], rel=1e-6)
    assert cause.curve[2].ate is None
    for ours, t in ((cause.to_zero, estimate / se), (cause.to_doubt, estimate / se - 1.96)):
        f2 = t**2 / freedom
        assert ours == pytest.approx((np.sqrt(f2**2 + 4 * f2) - f2) / 2, rel=0.01)

    with_t, with_y = (
        (t2 := (slope / error) ** 2) / (t2 + left)
        for slope, error, left in (
            least_squares("T", "age", "site"),
            least_squares("Y", "age", "site", "T"),
        )
    )
    assert found.yardsticks[-1].columns == ("age",)
    equal_shares = cause.yardstick**2 / (1 - cause.yardstick)
    assert equal_shares == pytest.approx(with_t * with_y / (1 - with_t), rel=1e-6)


@pytest.fixture(scope="module")
def table():
    cells, *_ = violated("Z <-> X", 2)
    rng = np.random.default_rng(1)
    rows = cells.sample(3000, replace=True, weights="count", random_state=rng)
    rows[["Z", "X", "Y"]] += 0.5 * rng.normal(size=(3000, 3))
    return rows.drop(columns="count").reset_index(drop=True)


def on_rows(table, **keywords):
    return curves(
        table, **{"assume": 3, "level": 3, "classes": 2} | keywords, z="Z", x="X", **ROLES
    )


def test_a_curve_starts_at_the_analysis_and_falls_where_it_says(table):
    result = analyze(table, assume=3, level=3, classes=2, z="Z", x="X", bayes=False, **ROLES)
    found = on_rows(table)
    assert sorted(one.kind for one in found.violations) == sorted([*KINDS, "T <-> Y"])
    for one in found.violations:
        assert one.curve[0].strength < 0 < one.curve[-1].strength
        if one.of_gap:
            continue
        again = on_rows(table, strengths=[0, 1e-9, one.to_zero, one.to_doubt])
        start, near, zero, doubt = edge(again, one.edge).curve
        for point in (start, near):
            pairs = zip(
                (point.ate, *point.effects),
                (result.ate, *(c.effect for c in result.classes)),
                strict=True,
            )
            for ours, theirs in pairs:
                assert vars(ours) == pytest.approx(vars(theirs), abs=1e-5)
        assert (zero.ate.estimate, doubt.ate.lower) == pytest.approx((0, 0), abs=1e-4)
        assert abs(one.to_doubt) < abs(one.to_zero)


def test_a_curve_is_the_analysis_of_the_corrected_table(table):
    """At level 4 with one proxy a side, the errors must agree too."""
    found, sd = on_rows(table, level=4, strengths=[0.3]), table.std(ddof=0)
    corrected = {
        "Z -> Y": table.assign(Y=table["Y"] - 0.3 * sd["Y"] / sd["Z"] * table["Z"]),
        "X -> T": table.assign(X=table["X"] - 0.3 * sd["X"] * table["T"]),
    }
    for name, rows in corrected.items():
        theirs = analyze(rows, assume=4, classes=2, z="Z", x="X", bayes=False, **ROLES).ate
        assert vars(edge(found, name).curve[0].ate) == pytest.approx(vars(theirs), rel=3e-3)


def test_strengths_do_not_depend_on_units_or_on_the_order_of_rows(table):
    other = table.assign(Y=1e4 * table["Y"] + 1e6, Z=table["Z"] / 1e3 - 5, X=7 * table["X"])[::-1]
    for ours, theirs in zip(on_rows(table).violations, on_rows(other).violations, strict=True):
        numbers = [(one.to_zero, one.to_doubt, one.yardstick) for one in (ours, theirs)]
        np.testing.assert_allclose(*np.array(numbers, float), rtol=1e-3)
        assert 1e4 * ours.span.upper == pytest.approx(theirs.span.upper, rel=1e-3)


def test_clusters_of_copies_leave_the_errors_as_they_were(table):
    copies = pd.concat([table.assign(person=table.index)] * 3)
    ours, theirs = (
        edge(on_rows(rows, level=4, strengths=[0.8], **more), "Z -> Y").curve[0].ate.se
        for rows, more in ((table, {}), (copies, {"cluster": "person"}))
    )
    assert ours == pytest.approx(theirs, rel=0.01)


def test_a_covariance_beyond_the_proxies_own_spread_is_impossible(table):
    curve = edge(on_rows(table, strengths=[-0.9, 0.1, 1.1]), "Z <-> X").curve
    assert [(point.ate is None, point.effects is None) for point in curve] == [
        (True, True), (False, False), (True, True),
    ]  # fmt: skip


@pytest.mark.parametrize("blank", [0, 0.25])
def test_a_trait_with_a_covariate_and_blanks_is_corrected(blank):
    rng, n = np.random.default_rng(2), 3000
    age = rng.normal(size=n)
    trait = 0.5 * age + rng.normal(size=n)
    table = pd.DataFrame({name: trait + rng.normal(size=n) for name in ("Z", "Z2", "X", "X2")})
    table = table.assign(age=age, T=rng.binomial(1, 1 / (1 + np.exp(-trait))))
    table["Y"] = trait + age + table["T"] * (1 + trait / 2) + 0.8 * table["Z"] + rng.normal(size=n)
    strength = 0.8 * table["Z"].std() / table["Y"].std()
    table["Z"] = table["Z"].mask(rng.random(n) < blank)
    graph = "T [exposure] Y [outcome] U [latent] age -> U -> {Z Z2 X X2 T Y} age -> Y T -> Y"
    sides = {"z": ["Z", "Z2"], "x": ["X", "X2"], "covariates": "age"}
    found = curves(table, graph, [strength], curves=False, hidden="trait", level=2, **sides)
    (point,) = edge(found, "Z -> Y").curve
    assert point.ate.estimate == pytest.approx(1, abs=2 * point.ate.se)
    assert point.ate.se < 0.15 and len(point.effects) == 3
    assert abs(found.ate.estimate - 1) > 0.1


def test_renaming_categories_that_have_no_order_changes_nothing():
    scenario = get_scenario("three-classes")
    table = simulate("three-classes", 20_000, rng=0)
    found = [
        curves(table.assign(Z=table["Z"].map(dict(enumerate(names)))), scenario.graph)
        for names in ("abcd", "cadb")
    ]
    ours, theirs = ([(one.to_zero, one.span.lower) for one in each.violations] for each in found)
    np.testing.assert_allclose(np.array(ours, float), np.array(theirs, float), atol=1e-4)
