"""The options that cost a question the level which its graph permits."""

from dataclasses import replace
from itertools import combinations
from typing import Any

from hierarchy.common.wording import listed, verb
from hierarchy.graphs.advice import brief_search
from hierarchy.graphs.search.best_roles import NO_LEVEL
from hierarchy.graphs.search.role_question import RoleQuestion

_UNSET: dict[str, Any] = {"by": (), "covariates": None, "z": (), "x": ()}


def blame_options(question: RoleQuestion) -> str | None:
    """For a question with no level, name the fewest options without which it has one, if any."""
    if question.assumed:
        return None
    given = [keyword for keyword, unset in _UNSET.items() if getattr(question, keyword) != unset]
    for size in range(1, len(given) + 1):
        for keywords in combinations(given, size):
            level, _ = brief_search(replace(question, **{key: _UNSET[key] for key in keywords}))
            if level < NO_LEVEL:
                spelled = [_spelled(question, keyword) for keyword in keywords]
                return (
                    f"The graph permits level {level}, but not with {listed(spelled)}. Change "
                    f"{verb(spelled, 'that option, or leave it', 'those options, or leave them')} "
                    "out."
                )
    return None


def _spelled(question: RoleQuestion, keyword: str) -> str:
    names = getattr(question, keyword)
    return f"--{keyword} {listed(names)}" if names else f"an empty --{keyword}"
