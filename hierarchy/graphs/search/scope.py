"""A question as bit masks, and the sets of covariates that close its back doors."""

from hierarchy.graphs.search.role_question import RoleQuestion
from hierarchy.graphs.search.walks import DConnection, Effort, components, members
from hierarchy.records.levels import Roles


class Scope:
    """What every search of one question starts from. Each set of nodes is a mask.

    Attributes
    ----------
    full, cut
        The graph, and the graph without the arrows that leave the treatment.
    affected
        The treatment and its descendants.
    downstream
        Those, and the outcome and its descendants. None may be conditioned on.
    forced
        The nodes that are always conditioned on.
    pool
        The observed nodes that are free to take a role.
    allowed
        The nodes that may be added to `forced` as covariates.
    z, x
        The pinned proxies.
    """

    def __init__(self, question: RoleQuestion, effort: Effort) -> None:
        diagram = question.diagram
        self.question = question
        self.effort = effort
        self.full = DConnection(diagram, effort)
        self.cut = DConnection(diagram, effort, cut=question.treatment)
        mask = self.full.mask
        self.treatment, self.outcome = mask(diagram.treatment), mask(diagram.outcome)
        self.hidden, self.forced = mask(diagram.latent), mask(question.forced)
        self.z, self.x = mask(question.z), mask(question.x)
        self.affected = self.full.descendants(self.treatment)
        self.downstream = self.affected | self.full.descendants(self.outcome)
        taken = self.treatment | self.outcome | self.hidden | self.forced | mask(question.barred)
        self.pool = (1 << len(diagram.nodes)) - 1 & ~taken
        self.allowed = self.pool & ~self.downstream if question.covariates is None else 0

    @property
    def no_effect(self) -> bool:
        return not self.affected & self.outcome

    def roles(self, latent: int, z: int, x: int, covariates: int) -> Roles:
        return self.question.roles(*map(self.full.names, (latent, z, x, covariates)))

    def back_door_blockers(self, latent: int, allowed: int) -> int:
        """Return covariates that close what back doors they can, with `latent` and `forced`."""
        return self.cut.blockers(self.treatment, self.outcome, latent | self.forced, allowed)

    def closes_back_doors(self, given: int) -> bool:
        return not (given & self.downstream or self.cut.reach(self.treatment, given) & self.outcome)

    def indispensable(self, given: int, blockers: int, allowed: int) -> int:
        """Return those of `blockers` without which no `allowed` set closes the back doors."""
        treatment, outcome = self.treatment, self.outcome
        found = blockers & self.cut.parents(treatment) & self.cut.parents(outcome)
        for node in members(blockers & ~found):
            if self.effort.spent:
                break
            if self.cut.separator(treatment, outcome, given, allowed & ~node) is None:
                found |= node
        return found

    def adjustment(self) -> int | None:
        """Return a smallest observed set that closes every back door, or None.

        Of several, it is the one nearest to the outcome, which tends to be the most precise.
        """
        blockers = self.back_door_blockers(0, self.allowed)
        if not self.closes_back_doors(self.forced | blockers):
            return None
        certain = self.indispensable(self.forced, blockers, self.allowed)
        if (blockers & ~certain).bit_count() <= 1:
            return self.forced | blockers
        return self.forced | certain | self._minimum_cut(self.forced | certain)

    def _minimum_cut(self, given: int) -> int:
        """Cut the moral graph of the ancestors. A hub stands for each clique of it."""
        from scipy.sparse import csgraph, csr_array

        cut, size = self.cut, len(self.cut.nodes)
        ancestors = cut.ancestors(self.treatment | self.outcome | given)
        # Node n is entered at n - 1 and left at size + n - 1, where n is its mask's length.
        arcs = [
            (
                node.bit_length() - 1,
                size + node.bit_length() - 1,
                1 if node & self.allowed else size,
            )
            for node in members(ancestors & ~given)
        ]
        districts = components({n: cut.siblings(n) & ancestors for n in members(ancestors)})
        for hub, district in enumerate(districts, 2 * size):
            # Hidden causes of two-headed edges cannot be cut, so they fuse their ends' cliques.
            for node in members((district | cut.parents(district)) & ~given):
                place = node.bit_length() - 1
                arcs += [(size + place, hub, size), (hub, place, size)]
        tails, heads, capacities = zip(*arcs, strict=True)
        network = csr_array((capacities, (tails, heads)), (3 * size, 3 * size), dtype="int32")
        source, sink = size + self.treatment.bit_length() - 1, self.outcome.bit_length() - 1
        spare = network - csgraph.maximum_flow(network, source, sink).flow > 0
        near_outcome = set(csgraph.breadth_first_order(spare.T, sink)[0].tolist())
        return sum(
            node
            for node in members(ancestors & self.allowed & ~given)
            if size + node.bit_length() - 1 in near_outcome
            and node.bit_length() - 1 not in near_outcome
        )
