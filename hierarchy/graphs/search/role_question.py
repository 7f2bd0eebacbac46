"""A graph together with what the user asks of it, checked for sense."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations, product

from hierarchy.common.errors import InputError, did_you_mean
from hierarchy.common.wording import listed
from hierarchy.graphs.formats import GraphSource, read_diagram
from hierarchy.records.diagram import Diagram, Names, Sketch, clean_name
from hierarchy.records.levels import Roles
from hierarchy.records.options.keywords import NameList, is_whole, refuse_values


@dataclass(frozen=True)
class RoleQuestion:
    """What to search. An empty `latent`, `z` or `x` is searched for, and so is None.

    The diagram's marks agree with the keywords. `barred` nodes may take no role, which is how
    other choices of roles are found.
    """

    diagram: Diagram
    latent: Names = ()
    z: Names = ()
    x: Names = ()
    covariates: Names | None = None
    by: Names = ()
    categories: Mapping[str, int] = field(default_factory=dict)
    assumed: bool = False
    barred: Names = ()

    @property
    def treatment(self) -> str:
        return self.diagram.treatment[0]

    @property
    def outcome(self) -> str:
        return self.diagram.outcome[0]

    @property
    def forced(self) -> Names:
        """The nodes that are always conditioned on."""
        marked = (*self.diagram.adjusted, *self.diagram.selected)
        return tuple(dict.fromkeys((*(self.covariates or ()), *self.by, *marked)))

    def roles(
        self, latent: Names = (), z: Names = (), x: Names = (), covariates: Names = ()
    ) -> Roles:
        """Return roles in which what was pinned keeps the order that it was given in."""
        z, x, covariates = (
            pinned if pinned and set(pinned) == set(found) else found
            for pinned, found in ((self.z, z), (self.x, x), (self.covariates, covariates))
        )
        return Roles(self.treatment, self.outcome, latent, z, x, covariates)


def pose(
    graph: "GraphSource | None",
    assume: int | None,
    keywords: Mapping[str, NameList],
    categories: Mapping[str, int] | None,
) -> RoleQuestion:
    """Read the graph or build the assumed one, and match the names in `keywords` to its nodes."""
    for keyword, value in keywords.items():
        refuse_values(keyword, value)
    given = {keyword: _names(value) for keyword, value in keywords.items()}
    if graph is not None and assume is not None:
        raise InputError("Give either a graph or a level to assume, not both.")
    if graph is not None:
        diagram = read_diagram(graph)
        given = {keyword: _match(diagram, keyword, names) for keyword, names in given.items()}
    elif assume is not None:
        diagram = _assumed(assume, given)
    else:
        raise InputError(
            "Give a graph (to analyze, after --graph), or assume a level (--assume) and name the "
            "treatment, the outcome and the proxies."
        )
    diagram = replace(
        diagram,
        treatment=_only("treatment", given["treatment"] or diagram.treatment),
        outcome=_only("outcome", given["outcome"] or diagram.outcome),
        # A selection node is conditioned on, though it is often drawn as unobserved.
        latent=tuple(sorted({*diagram.latent} - {*diagram.selected} | {*given["latent"]})),
    )
    _refuse_two_roles(diagram, given)
    pinned = keywords["covariates"] is not None or assume is not None
    return RoleQuestion(
        diagram,
        tuple(sorted(given["latent"])),
        given["z"],
        given["x"],
        given["covariates"] if pinned else None,
        given["by"],
        _category_counts(diagram, {} if categories is None else categories),
        assumed=assume is not None,
    )


def matched(diagram: Diagram, keyword: str, value: NameList) -> Names:
    """Return the nodes that a keyword names."""
    return _match(diagram, keyword, _names(value))


def _names(value: NameList) -> Names:
    if value is None:
        return ()
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(dict.fromkeys(map(clean_name, value if several else [value])))


def _match(diagram: Diagram, keyword: str, names: Names) -> Names:
    """Check that names are nodes. One that is not may be several, separated by commas."""
    found: list[str] = []
    for name in names:
        parts = [name] if name in diagram.nodes else [part.strip() for part in name.split(",")]
        for part in parts:
            if part not in diagram.nodes:
                hint = did_you_mean(part, diagram.nodes)
                raise InputError(
                    f"The graph has no node {part!r}, given as {keyword}."
                    + (hint or f" Its nodes are {listed(diagram.nodes, most=20)}.")
                )
        found += parts
    return tuple(dict.fromkeys(found))


def _only(role: str, names: Names) -> Names:
    if not names:
        mark = "exposure" if role == "treatment" else role
        raise InputError(f"The graph has no {role}. Name one with --{role}, or mark it [{mark}].")
    if len(names) > 1:
        raise InputError(
            f"There is more than one {role}: {listed(names)}. Choose one with --{role}."
        )
    return names


def _refuse_two_roles(diagram: Diagram, given: Mapping[str, Names]) -> None:
    for role, (name,) in (("treatment", diagram.treatment), ("outcome", diagram.outcome)):
        if name in diagram.latent:
            raise InputError(
                f"The {role} {name!r} is hidden (latent), but it must be observed. Remove that "
                f"mark, or choose another {role}."
            )
    conditioned = (*given["covariates"], *given["by"], *diagram.adjusted, *diagram.selected)
    parts = {
        "the treatment": diagram.treatment,
        "the outcome": diagram.outcome,
        "hidden": diagram.latent,
        "a proxy in z": given["z"],
        "a proxy in x": given["x"],
        "conditioned on (a covariate, or marked adjusted or selected)": conditioned,
    }
    for (first, some), (second, others) in combinations(parts.items(), 2):
        for name in some:
            if name in others:
                raise InputError(f"{name!r} cannot be both {first} and {second}. Give it one role.")


def _category_counts(diagram: Diagram, categories: Mapping[str, int]) -> dict[str, int]:
    if not hasattr(categories, "items"):
        raise InputError('categories must map names to numbers, such as {"Z": 3}.')
    counts = {}
    for raw, value in categories.items():
        if not is_whole(value, 1):
            raise InputError(f"The categories of {raw!r} must number 1 or more, not {value!r}.")
        counts.update(dict.fromkeys(_match(diagram, "categories", _names(raw)), int(value)))
    return counts


def _assumed(level: object, given: Mapping[str, Names]) -> Diagram:
    """Build the paper's graph for a level. Covariates may affect everything else."""
    if not is_whole(level, 1, 4):
        raise InputError(f"The level to assume must be 1, 2, 3 or 4, not {level!r}.")
    needed = ("treatment", "outcome") if level == 1 else ("treatment", "outcome", "z", "x")
    if missing := [f"--{keyword}" for keyword in needed if not given[keyword]]:
        raise InputError(f"To assume level {level}, also give {listed(missing)}.")
    if level == 1 and (given["latent"] or given["z"] or given["x"]):
        raise InputError(
            "Level 1 has no hidden cause and no proxies. Name the observed groups with --by or "
            "--covariates, in place of --latent, --z and --x."
        )
    treatment, outcome = _only("treatment", given["treatment"]), _only("outcome", given["outcome"])
    latent = given["latent"] or (() if level == 1 else (_unused("U", given),))
    _refuse_two_roles(Diagram((), (), treatment, outcome, latent), given)
    measured = (*treatment, *outcome, *given["z"], *given["x"])
    sketch = Sketch()
    for tails, heads in (
        (treatment, outcome),
        (latent, measured),
        ((*given["covariates"], *given["by"]), (*latent, *measured)),
        (given["z"] if level in (3, 4) else (), treatment),
        (given["x"] if level == 4 else (), outcome),
    ):
        for tail, head in product(tails, heads):
            sketch.edge(tail, "→", head)
    return replace(sketch.finish(), latent=latent)


def _unused(name: str, given: Mapping[str, Names]) -> str:
    taken = {other.casefold() for names in given.values() for other in names}
    while name.casefold() in taken:
        name += "′"
    return name
