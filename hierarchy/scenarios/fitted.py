"""A result's fitted model as a scenario, from which studies like it can be drawn."""

from itertools import combinations

import numpy as np
import pandas as pd

from hierarchy.records.result_record import ResultRecord, average_of
from hierarchy.scenarios.scenario import Scenario, dag_text
from hierarchy_models.estimators.latent.drawing import Draw
from hierarchy_models.estimators.latent.stored_model import StoredModel


def fitted_scenario(
    result: ResultRecord, model: StoredModel, copied: int | None = None
) -> Scenario:
    """Blanks fall at random, at each column's rate. `copied` is an item to measure once more."""
    coding, tables, columns = model.coding, model.tables(), result.reading.columns
    covariates = [f"c{at}" for at in range(1, coding.width)]
    groups = [({item: f"p{item}" for item in block.items}, block) for block in coding.proxy_blocks]
    groups += [
        ({item: "more"}, block) for names, block in groups for item in names if item == copied
    ]

    def draw(n: int, rng: np.random.Generator) -> pd.DataFrame:
        rows = Draw(model, tables, n, rng)
        table = dict(zip(covariates, rows.design.T[1:], strict=True))
        table |= {"T": rows.arm, "Y": rows.outcome()}
        for names, block in groups:
            drawn = rows.block(block.items[0])
            for item, name in names.items():
                blank = rng.random(n) < columns[coding.columns[item]].missing / (
                    result.n + result.dropped
                )
                if coding.items[item].scores:
                    table[name] = np.where(blank, np.nan, drawn[item])
                else:
                    table[name] = pd.Series(drawn[item]).map("k{:g}".format).mask(blank)
        return pd.DataFrame(table)

    edges = [("U", "T"), ("U", "Y"), ("T", "Y"), *((c, node) for c in covariates for node in "UTY")]
    z, x = list[str](), list[str]()
    for names, block in groups:
        causes = ["U", *["T"] * block.by_arm, *covariates * block.by_covariates]
        edges += [(cause, name) for cause in causes for name in names.values()]
        edges += combinations(names.values(), 2)
        is_z = block.by_arm or columns[coding.columns[block.items[0]]].name in result.z
        (z if is_z else x).extend(names.values())
    return Scenario(
        "fitted",
        draw,
        average_of(result).estimate,
        graph=dag_text(edges),
        options={"z": z, "x": x, "covariates": covariates, "confidence": result.confidence},
    )
