"""The keywords that say which node plays which part. `check` takes each of them too."""

from dataclasses import dataclass

from hierarchy.records.options.keywords import NameList, keyword, name_list


@dataclass(frozen=True, kw_only=True)
class RoleOptions:
    """Roles that the graph does not mark, or that are not to be searched for."""

    treatment: str | None = keyword(None, "The treatment, if it is not marked.", metavar="NAME")
    outcome: str | None = keyword(None, "The outcome, if it is not marked.", metavar="NAME")
    latent: NameList = name_list("The node or nodes that make up the hidden cause.")
    z: NameList = name_list("Pin the proxies that may affect the treatment.")
    x: NameList = name_list("Pin the proxies that may affect the outcome.")
    covariates: NameList = name_list("Pin the covariates. An empty list pins none.")
    assume: int | None = keyword(
        None,
        "In place of a graph, the level whose standard graph holds on the roles given.",
        metavar="LEVEL", type=int, choices=range(1, 5),
    )  # fmt: skip
    by: NameList = name_list(
        "At level 1, the categorical columns whose combinations are the groups to report."
    )
