"""The search against a brute force that shares no code with it, and against the reference table."""

import csv
import random
import re
from collections import Counter
from functools import cache
from itertools import combinations, pairwise, permutations, product
from math import prod

import networkx as nx
import pytest

from hierarchy import check
from hierarchy.graphs import checking
from hierarchy.graphs.formats import read_diagram
from hierarchy.graphs.independences import only_for_classes, proxies_by_cause
from hierarchy.graphs.search import best_roles, covariate_sets
from hierarchy.graphs.search.walks import DConnection, Effort

QUESTIONNAIRES = 150


def subsets(items):
    items = sorted(items)
    return (frozenset(c) for size in range(len(items) + 1) for c in combinations(items, size))


class BruteForce:
    """The levels as they are defined, with d-separation by moralising the ancestors."""

    def __init__(self, graph):
        self.graph = graph
        self.parents = {node: set(graph.pred[node]) for node in graph}
        for pair in graph.graph["bidirected"]:
            self.parents[pair] = set()
            for end in pair:
                self.parents[end].add(pair)
        self.hidden = {node for node, latent in graph.nodes(data="latent") if latent}
        self.forced = {node for node, adjusted in graph.nodes(data="adjusted") if adjusted}
        self.late = nx.descendants(graph, "T") | nx.descendants(graph, "Y")
        self.free = set(graph) - self.hidden - self.forced - {"T", "Y"}
        self.separated = cache(self._separated)

    def _separated(self, first, second, given, back_doors=False):
        families, stack = {}, [*first, *second, *given]
        while stack:
            node = stack.pop()
            if node not in families:
                parents = self.parents[node] - {"T"} if back_doors else self.parents[node]
                families[node] = (parents | {node}) - given
                stack += parents
        reached, size = set(first), 0
        while size < len(reached):
            size = len(reached)
            for family in families.values():
                if not reached.isdisjoint(family):
                    reached |= family
        return reached.isdisjoint(second)

    def closes(self, given):
        return not given & self.late and self.separated(("T",), ("Y",), given, True)

    def tells(self, proxies, cause, u, given):
        return not self.separated(tuple(proxies), (cause,), frozenset({*u, *given} - {cause}))

    def level(self, u, z, x, c, idle=False):
        """The level that these roles earn, or 5. Only if `idle` may a proxy tell of nothing."""
        u, c = frozenset(u), frozenset(c)
        for side, given in ((z, c | {"T"}), (x, c)):
            if not all(self.tells(side, cause, u, given) for cause in u):
                return 5
            if not idle and any(self.separated((proxy,), tuple(u), given) for proxy in side):
                return 5
        return self.level_if_informative(u, tuple(z), tuple(x), c)

    def level_if_informative(self, u, z, x, c):
        apart, given = self.separated, u | c
        if (
            not (c >= self.forced and self.closes(given))
            or not apart(z, ("Y",), given | {"T"})
            or not apart(x, ("T",), given)
            or not apart(z, x, given | {"T"})
        ):
            return 5
        if not apart(x, ("T", "Y"), given):
            return 4
        return 2 if apart(z, (*x, "T", "Y"), given) else 3

    def matched(self, u, z, x, c):
        return all(
            any(
                all(self.tells([p], cause, u, given) for p, cause in zip(order, u, strict=True))
                for order in permutations(side, len(u))
            )
            for side, given in ((z, {*c, "T"}), (x, c))
        )

    def choices(self):
        """Yield each valid level, U, Z, X and C with at most a proxy a cause, small U first."""
        for u, c in product(subsets(self.hidden), self.covariate_sets()):
            if u and self.closes(u | c):
                sides = [tuple(side) for side in subsets(self.free - c) if 0 < len(side) <= len(u)]
                zs = [z for z in sides if self.level_if_informative(u, z, (), c) < 5]
                xs = [x for x in sides if self.level_if_informative(u, (), x, c) < 5]
                for z, x in product(zs, xs):
                    if not {*z} & {*x} and (level := self.level(u, z, x, c)) < 5:
                        yield level, u, z, x, c

    def covariate_sets(self):
        return (extra | self.forced for extra in subsets(self.free - self.late))

    def closes_with_every_hidden_node(self):
        return any(self.closes(c | self.hidden) for c in self.covariate_sets())

    def adjustment_size(self):
        return next((len(c) for c in self.covariate_sets() if self.closes(c)), None)

    def best_level(self):
        adjustable = self.adjustment_size() is not None
        if not self.hidden:
            return 1 if adjustable else None
        best = 4 if adjustable else 5
        for level, *_ in self.choices():
            if (best := min(best, level)) == 2:
                break
        return best if best < 5 else None

    def is_open(self, path, arrows, given):
        for left, arrow, right in zip(path, arrows, path[1:], strict=False):
            if arrow == "↔":
                assert tuple(sorted((left, right))) in self.graph.graph["bidirected"]
            else:
                assert self.graph.has_edge(*((left, right) if arrow == "→" else (right, left)))
        for node, (before, after) in zip(path[1:], pairwise(arrows), strict=False):
            if before != "←" and after != "→":
                if not ({node} | nx.descendants(self.graph, node)) & given:
                    return False
            elif node in given:
                return False
        return len(set(path)) == len(path)


def random_graph(seed, most=12):
    """A graph with hidden nodes, two-headed edges, mediators, colliders and instruments."""
    rng = random.Random(seed)
    hidden = [f"H{i}" for i in range(rng.choice([0, 1, 1, 1, 1, 2, 2, 3]))]
    others = [f"v{i}" for i in range(rng.randint(most - 7, most - 2 - len(hidden)))]
    order = rng.sample(others, len(others))
    for node in hidden:
        order.insert(rng.randint(0, len(order) if rng.random() < 0.2 else 2), node)
    place = rng.randint(len(order) // 2, len(order))
    order.insert(place, "T")
    order.insert(rng.randint(place + 1, len(order)), "Y")
    density = rng.uniform(0.1, 0.4)
    graph = nx.DiGraph(bidirected=[])
    graph.add_nodes_from(order)
    for tail, head in combinations(order, 2):
        likely = head in "TY" and tail in ("T", "H0")
        if rng.random() < (0.93 if likely else 0.5 if tail in hidden else density):
            graph.add_edge(tail, head)
        if rng.random() < density / 4:
            graph.graph["bidirected"].append(tuple(sorted((tail, head))))
    nx.set_node_attributes(graph, dict.fromkeys(hidden, True), "latent")
    if rng.random() < 0.15:
        graph.nodes[rng.choice(others)]["adjusted"] = True
    return graph


def questionnaire(seed):
    """Two or three hidden causes, related or not, with too few items or enough, some spoiled."""
    rng = random.Random(seed)
    hidden = [f"H{i}" for i in range(rng.choice([2, 2, 3]))]
    items = [f"v{i}" for i in rng.sample(range(6), rng.randint(4, 6))]
    graph = nx.DiGraph([("T", "Y")], bidirected=[])
    graph.add_nodes_from(hidden, latent=True)
    graph.add_edges_from(zip(hidden * 3, items, strict=False))
    shared, spoiled = rng.choice([0, 0.2, 0.6]), rng.choice([0, 0.06, 0.15])
    for pairs, chance, two_headed in (
        (product(hidden, "TY"), 0.85, 0),
        (product(hidden, items), shared, 0),
        (combinations(hidden, 2), 0.2, 0.15),
        ([*combinations(items, 2), *product(items, "TY")], spoiled, spoiled / 3),
    ):
        for pair in pairs:
            if rng.random() < chance:
                graph.add_edge(*pair)
            if rng.random() < two_headed:
                graph.graph["bidirected"].append(tuple(sorted(pair)))
    return graph


def verdict_of(graph, **keywords):
    return check(graph, treatment="T", outcome="Y", **keywords)


def assert_earned(truth, level, roles):
    if roles.z:
        assert truth.level(roles.latent, roles.z, roles.x, roles.covariates) == level
    else:
        assert level == (4 if truth.hidden else 1)
        assert truth.closes(frozenset(roles.covariates))
        assert truth.forced <= set(roles.covariates) <= truth.free | truth.forced


@pytest.fixture(scope="module")
def cases():
    graphs = [*map(random_graph, range(300)), *map(questionnaire, range(QUESTIONNAIRES))]
    truths = list(map(BruteForce, graphs))
    return [(truth, truth.best_level(), verdict_of(truth.graph)) for truth in truths]


def test_the_random_graphs_cover_every_kind_of_verdict(cases):
    kinds = Counter((verdict.level, bool(verdict.roles.z)) for *_, verdict in cases)
    assert len(kinds) == 6
    assert min(kinds.values()) >= 5
    several = Counter(
        (verdict.level, only_for_classes(verdict))
        for *_, verdict in cases
        if len(verdict.roles.latent) > 1
    )
    assert set(several) == {(None, False), *product((2, 3, 4), (False, True))}


def test_levels_match_brute_force_and_are_earned(cases):
    for truth, level, verdict in cases:
        assert (verdict.level, verdict.exact) == (level, True)
        assert [one.permitted for one in verdict.levels] == [
            all(condition.holds for condition in one.conditions) for one in verdict.levels
        ]
        if level:
            assert_earned(truth, level, verdict.roles)


def test_matched_sides_are_preferred_and_then_fewer_causes(cases):
    for truth, level, verdict in cases[-QUESTIONNAIRES:]:
        roles = verdict.roles
        if roles.z:
            matched = truth.matched(roles.latent, roles.z, roles.x, roles.covariates)
            rivals = (choice for earns, *choice in truth.choices() if earns == level)
            best = next((rival for rival in rivals if truth.matched(*rival)), None)
            assert matched == (best is not None)
            best = best or next(choice for earns, *choice in truth.choices() if earns == level)
            assert len(roles.latent) == len(best[0])
            assert only_for_classes(verdict) != matched
            assert ("only if the causes are classes" in verdict.reason) != matched


def test_the_proxies_of_each_cause(cases):
    for truth, _, verdict in cases:
        u, z, x, c = (getattr(verdict.roles, part) for part in ("latent", "z", "x", "covariates"))
        found = proxies_by_cause(verdict)
        assert tuple(found) == u
        for cause, proxy in product(u, z + x):
            as_z, as_x = (truth.tells([proxy], cause, u, given) for given in ((*c, "T"), c))
            assert (proxy in found[cause]) == as_x
            assert as_z == as_x or proxy not in verdict.detached


def test_the_proxies_said_to_be_lacking_earn_a_level_and_none_is_spare(cases):
    def level_with(graph, new):
        wider = graph.copy()
        wider.add_edges_from((cause, f"new{place}") for place, cause in enumerate(new))
        return verdict_of(wider).level

    counted = 0
    for truth, level, verdict in cases[-QUESTIONNAIRES:]:
        clauses = re.findall(
            r"((?:H\d(?:, | and )?)+) (?:each need|needs) (one|two)", verdict.reason
        )
        new = [
            cause
            for causes, count in clauses
            for cause in re.findall(r"H\d", causes) * (1 if count == "one" else 2)
        ]
        assert bool(new) == (level is None and truth.closes_with_every_hidden_node())
        if new:
            assert level_with(truth.graph, new)
            assert not any(
                level_with(truth.graph, new[:at] + new[at + 1 :]) for at in range(len(new))
            )
            counted += 1
    assert counted > 15


def test_past_the_limit_on_hidden_nodes_the_search_is_right_or_says_so(cases, monkeypatch):
    monkeypatch.setattr(best_roles, "MOST_OPTIONAL", 0)
    doubts = 0
    for truth, level, _ in cases[-QUESTIONNAIRES:]:
        verdict = verdict_of(truth.graph)
        if verdict.level:
            assert_earned(truth, verdict.level, verdict.roles)
        assert verdict.level == level or not verdict.exact
        doubts += not verdict.exact
    assert doubts


def test_the_adjustment_set_is_a_smallest_one(cases):
    for truth, _, verdict in cases:
        found = verdict.adjustment
        assert (None if found is None else len(found)) == truth.adjustment_size()
        assert found is None or truth.closes(frozenset(found))


def test_no_proxy_can_be_added_and_no_covariate_dropped(cases):
    for truth, level, verdict in cases:
        u, z, x, c = (getattr(verdict.roles, part) for part in ("latent", "z", "x", "covariates"))
        if z:
            for other in truth.free - {*z, *x, *c}:
                assert truth.level(u, (*z, other), x, c) > level
                assert truth.level(u, z, (*x, other), c) > level
            for fewer in (set(c) - {one} for one in c):
                unmatched = truth.matched(u, z, x, c) > truth.matched(u, z, x, fewer)
                assert truth.level(u, z, x, fewer) > level or unmatched


def test_proxies_are_as_many_and_as_balanced_as_their_covariates_allow():
    compared = 0
    for seed in range(150):
        truth, rng = BruteForce(random_graph(seed, most=9)), random.Random(seed)
        sizes = {name: rng.choice([2, 2, 3, 5]) for name in sorted(truth.free)}
        verdict = verdict_of(truth.graph, categories=sizes)
        roles = verdict.roles
        if not roles.z or len(roles.latent) > 1:
            continue

        def merit(z, x, sizes=sizes):
            return len(z) + len(x), min(prod(sizes[name] for name in side) for side in (z, x))

        left = truth.free - set(roles.covariates)
        assert merit(roles.z, roles.x) == max(
            merit(z, x)
            for z in subsets(left)
            for x in subsets(left - z)
            if z and x and truth.level(roles.latent, z, x, roles.covariates) == verdict.level
        )
        compared += 1
    assert compared > 30


def test_the_search_for_large_graphs_is_right_or_says_that_it_may_not_be(cases, monkeypatch):
    monkeypatch.setattr(covariate_sets, "EXHAUSTIVE", -1)
    doubts = 0
    for truth, level, _ in cases:
        verdict = verdict_of(truth.graph)
        if verdict.level:
            assert_earned(truth, verdict.level, verdict.roles)
        assert verdict.level == level or not verdict.exact
        doubts += not verdict.exact
    assert doubts < len(cases) / 5


@pytest.mark.parametrize("seed", range(5))
def test_links_among_many_nodes_are_networkxs_d_connections(seed):
    rng = random.Random(seed)
    names = [f"n{place}" for place in rng.sample(range(56), 56)]
    pairs = rng.sample(list(combinations(names, 2)), 62)
    graph = nx.DiGraph(pairs[8:], bidirected=pairs[:8])
    graph.add_nodes_from(names)
    connection = DConnection(read_diagram(graph), Effort(0))
    graph.add_edges_from((pair, end) for pair in pairs[:8] for end in pair)
    given = set(rng.sample(names, 12))
    free = set(names) - given
    for node, linked in connection.links(connection.mask(free), connection.mask(given)).items():
        (name,) = connection.names(node)
        apart = {other for other in free - {name} if nx.is_d_separator(graph, name, other, given)}
        assert set(connection.names(linked)) == free - apart


def test_a_search_that_runs_out_of_effort_says_so(cases, monkeypatch):
    monkeypatch.setattr(checking, "EFFORT", 300)
    missed = 0
    for truth, level, _ in cases:
        verdict = verdict_of(truth.graph)
        if verdict.level:
            assert_earned(truth, verdict.level, verdict.roles)
        if verdict.level != level:
            missed += 1
            assert not verdict.exact
            assert any("stronger level may exist" in n and "--z" in n for n in verdict.notes)
    assert missed


def test_pinned_roles_earn_what_brute_force_says(cases):
    for seed, (truth, _, _) in enumerate(cases[:-QUESTIONNAIRES]):
        if not truth.hidden:
            continue
        z, x, *rest = random.Random(seed).sample(sorted(truth.free), len(truth.free))
        fallback = 5 if truth.adjustment_size() is None else 4
        sets = [c for c in truth.covariate_sets() if not c & {z, x}]
        both = min(fallback, *(truth.level(["H0"], [z], [x], c) for c in sets))
        assert (verdict_of(truth.graph, latent="H0", z=z, x=x).level or 5) == both
        choices = [(c, o) for c in truth.covariate_sets() for o in (z, *rest) if not c & {o, x}]
        one = min(fallback, *(truth.level(["H0"], [other], [x], c) for c, other in choices))
        assert (verdict_of(truth.graph, latent="H0", x=x).level or 5) == one


def test_pinned_sides_must_cover_every_cause(cases):
    levels = Counter()
    for seed, (truth, _, _) in enumerate(cases[-QUESTIONNAIRES:]):
        names = random.Random(seed).sample(sorted(truth.free), 4)
        z, x = names[:2], names[2:]
        fallback = 5 if truth.adjustment_size() is None else 4
        earned = [
            truth.level(u, z, x, c, idle=True)
            for u, c in product(subsets(truth.hidden), truth.covariate_sets())
            if u and not c & {*names}
        ]
        level = verdict_of(truth.graph, z=z, x=x).level or 5
        assert level == min(fallback, *earned)
        levels[level] += 1
    assert len(levels) == 4


def test_every_path_shown_is_in_the_graph_and_open(cases):
    paths = 0
    for truth, _, verdict in cases:
        roles = verdict.nearest or verdict.roles
        for condition in {c for level in verdict.levels for c in level.conditions if c.open_path}:
            if "⊥" in condition.statement:
                named = condition.statement.partition(" | ")[2].split(", ")
                given = {*named, *roles.covariates}
                assert truth.is_open(condition.open_path, condition.arrows, given)
                paths += 1
    assert paths > 100


def test_blocks_and_detached_proxies(cases):
    for truth, _, verdict in cases:
        roles = verdict.roles
        given = frozenset(roles.latent + roles.covariates)
        for side, blocks in ((roles.z, verdict.z_blocks), (roles.x, verdict.x_blocks)):
            linked = nx.Graph()
            linked.add_nodes_from(side)
            linked.add_edges_from(
                (a, b)
                for a, b in combinations(side, 2)
                if not truth.separated((a,), (b,), given | {"T"})
            )
            assert sorted(blocks) == sorted(
                tuple(sorted(c)) for c in nx.connected_components(linked)
            )
        assert set(verdict.detached) == {
            proxy for proxy in roles.z + roles.x if truth.separated((proxy,), ("T", "Y"), given)
        }


def test_alternatives_are_valid_and_different(cases):
    listed = 0
    for truth, _, verdict in cases[:120] + cases[-40:]:
        for other in verdict.alternatives:
            assert other.roles != verdict.roles
            assert other.level >= verdict.level
            roles = other.roles
            if roles.z:
                parts = roles.latent, roles.z, roles.x, roles.covariates
                assert truth.level(*parts, idle=True) == other.level
                assert truth.matched(*parts) or only_for_classes(verdict)
            else:
                assert_earned(truth, other.level, roles)
            listed += 1
        assert verdict.next_steps or verdict.level == 1
    assert listed > 50


def test_the_order_of_nodes_and_edges_does_not_matter(cases):
    for truth, _, verdict in cases[:60] + cases[-30:]:
        graph = nx.DiGraph(bidirected=[pair[::-1] for pair in truth.graph.graph["bidirected"]])
        graph.add_nodes_from(list(truth.graph.nodes(data=True))[::-1])
        graph.add_edges_from(list(truth.graph.edges)[::-1])
        assert verdict_of(graph) == verdict


def test_every_five_node_graph(shared):
    with (shared / "reference" / "five_node_graphs.csv").open(newline="") as file:
        rows = list(csv.reader(file))[1:]
    assert len(rows) == 10_692
    for text, as_named, free in rows:
        edges = text.split(";")
        graph = nx.DiGraph(bidirected=[edge.split("<->") for edge in edges if "<->" in edge])
        graph.add_nodes_from("UZXTY")
        graph.add_edges_from(edge.split("->") for edge in edges if "<->" not in edge)
        assert str(verdict_of(graph, latent="U", z="Z", x="X").level or "none") == as_named, text
        assert str(verdict_of(graph, latent="U").level or "none") == free, text
