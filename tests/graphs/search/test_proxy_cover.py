"""The choice of a proxy for each need, against trying every choice."""

import random
from collections import Counter
from itertools import combinations, product

import pytest

from hierarchy.graphs.search.proxy_cover import meet, needs
from hierarchy.graphs.search.walks import Effort

NODES = [1 << place for place in range(7)]


def can_be_met(wanted, links, distinct, within=(-1, -1)):
    options = ([n for n in NODES if n & need.nodes & within[need.side]] for need in wanted)
    return any(
        (not distinct or len(set(picks)) == len(picks))
        and not any(links[z] & x for z, x in product(picks[::2], picks[1::2]))
        for picks in product(*options)
    )


@pytest.mark.parametrize("distinct", [False, True])
def test_needs_are_met_whenever_they_can_be(distinct):
    outcomes = Counter()
    for seed in range(300):
        rng = random.Random(seed)
        links = {node: node for node in NODES}
        for one, other in rng.sample(list(combinations(NODES, 2)), rng.randint(0, 10)):
            links[one] |= other
            links[other] |= one
        wanted = needs(
            [sum(rng.sample(NODES, rng.randint(1, 4))) for _ in "ZX"]
            for _ in range(rng.randint(2, 3))
        )
        sides = meet(wanted, links, Effort(0), distinct)
        assert (sides is not None) == can_be_met(wanted, links, distinct)
        if sides:
            assert not any(links[node] & sides[1] for node in NODES if node & sides[0])
            assert can_be_met(wanted, links, distinct, within=sides)
        outcomes[sides is None] += 1
    assert min(outcomes[True], outcomes[False]) > 50
