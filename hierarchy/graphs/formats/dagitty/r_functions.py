"""The R functions that are known, by what they do with a graph. Any other may change it."""

import re

MAKERS = ("dagitty", "as.dagitty", "dagify", "dag")

SETTERS = {
    "exposures": "treatment",
    "outcomes": "outcome",
    "latents": "latent",
    "adjustedNodes": "adjusted",
}

LAYOUT_SETTERS = ("coordinates", "coords", "label", "labels")

KEEPS = re.compile(
    r"""graphLayout | (as_)?tidy_dagitty | dag_label | pull_dag | (set_)?curve_edges? | mutate
    | node_(status|parents|children|ancestors|descendants|adjacent|collider|exogenous|instrumental
        |markov_blanket|dconnected|dseparated|drelationship)
    | print | invisible | suppress(Warnings|Messages)""",
    re.VERBOSE,
)
"""These return the graph with its edges and roles, unless they are told to set `EDGE_COLUMNS`."""

EDGE_COLUMNS = frozenset({"name", "to", "direction"})

DESCRIBES = re.compile(
    r"""plot | drawdag | ggplot | ggdag(_\w+)? | (query|is)_\w+ | dag_(paths|adjustment_sets)
    | exposures | outcomes | latents | adjustedNodes | coordinates | label | names | edges
    | parents | children | ancestors | descendants | spouses | neighbours | adjacentNodes
    | markovBlanket | exogenousVariables | instrumentalVariables | topologicalOrdering | paths
    | adjustmentSets | implied(ConditionalIndependencies|CovarianceMatrix) | vanishingTetrads
    | dconnected | dseparated | is(Acyclic|AdjustmentSet|Collider|\.dagitty) | findCycle | graphType
    | localTests | test_conditional_independence | simulate(SEM|Logistic|_data) | pull_dag_data
    | cat | writeLines | saveRDS | summary | str""",
    re.VERBOSE,
)
"""These draw the graph or answer a question about it, and return no graph."""

ASSIGNS = re.compile(r"assign|delayedAssign|list2env|evalq?|(sys\.)?source|<<?-|=")
"""These may set any variable."""
