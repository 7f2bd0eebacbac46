"""Any model as PyMC users write one: named free variables, and an observation for each row.

There is no arithmetic here. The rows' density and their draws are the model's own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hierarchy_models.bayes.base.figures import Tensor
from hierarchy_models.bayes.base.guest import library
from hierarchy_models.bayes.base.model import Model
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.bayes.likelihoods.regression import RegressionModel
from hierarchy_models.data.sample import Floats, Integers
from hierarchy_models.estimators.latent.model.item import BLANK

_OF_THE_TRAIT = "trait_skew", "trait_slopes"
_OF_THE_CAUSE = "share_logits", *_OF_THE_TRAIT


def turns_with_trait(name: str) -> bool:
    """Whether a variable changes sign when a trait is turned over."""
    return name in _OF_THE_TRAIT or name.endswith("_loadings")


@dataclass(frozen=True)
class Names:
    """What each item is called, and each of its codes. The last two are treatment and outcome."""

    items: Sequence[str]
    codes: Sequence[Sequence[str]]
    layers: Sequence[str] = ()

    def of_lines(self, model: LatentModel) -> list[str]:
        """Return labels such as "Z=high | T=treated"."""
        lines = model.lines

        def words(codes: Integers) -> str:
            pairs = zip(self.items, self.codes, codes, strict=False)
            named = [f"{name}={own[code]}" for name, own, code in pairs if code != BLANK]
            return ", ".join(named + ([] if codes[-1] == BLANK else [self.layers[codes[-1]]]))

        own = np.where(lines.contexts == BLANK, lines.codes, BLANK)
        pairs = zip(map(words, own), map(words, lines.contexts), strict=True)
        return [f"{value} | {given}" if given else value for value, given in pairs]


def add_rows(model: Model, parameters: Tensor, columns: Sequence[str]) -> None:
    """Add the observed variable `rows` to the open `pm.Model`. One column needs no axis.

    PyMC would take a NaN for a value to impute, so a blank number is infinite.
    """
    from hierarchy_models.bayes.base.numpy_op import InNumPy

    pm, pt, survey = library("pymc"), library("pytensor.tensor"), model.survey
    entry = np.repeat(np.arange(len(survey.rows)), survey.rows.count.round().astype(int))
    observed = np.nan_to_num(model.observations[entry], nan=np.inf)
    if is_single := len(columns) == 1:
        observed = observed[:, 0].astype(int if survey.layout.outcome.categories else float)
    like = model.observing(entry[:1], model.observations[entry[:1]])

    def arrays(values: Floats) -> list[Any]:
        table = np.where(np.isinf(values), np.nan, values).reshape(len(entry), -1)
        return list(model.observing(entry, table).values())

    def log_probability(value: Tensor, parameters: Tensor, *_: Tensor) -> Tensor:
        own = InNumPy(arrays, list(like.values()))(value, return_list=True)
        data = {name: pt.as_tensor(one) for name, one in model.fixed.items()}
        return model.log_likelihoods(
            parameters.ravel(), data | dict(zip(like, own, strict=True)), pt
        )

    def table(parameters: Floats, luck: Floats) -> list[Floats]:
        rng = np.random.default_rng(int(luck * 2**53))
        return [model.drawn(parameters, entry, rng).reshape(observed.shape)]

    def draw(parameters: Tensor, *_: Tensor) -> Tensor:
        found = InNumPy(table, [observed])(parameters.ravel(), pm.Uniform.dist())
        return pt.specify_shape(found, observed.shape)

    coords = {"row": range(len(entry))} | ({} if is_single else {"column": list(columns)})
    pm.modelcontext(None).add_coords(coords)
    pm.CustomDist(
        "rows",
        parameters,
        np.zeros(observed.shape[1:]),
        dist=draw,
        logp=log_probability,
        signature="(p),()->()" if is_single else "(p),(c)->(c)",
        dtype=observed.dtype.name,
        observed=observed,
        dims=tuple(coords),
    )
    if survey.layout.weighted:
        weights = (survey.weight / survey.rows.count)[entry]
        each = log_probability(pt.as_tensor(observed), parameters)
        pm.Potential("weighting", ((weights - 1) * each).sum())


def regression_variables(model: RegressionModel) -> Iterator[Tensor]:
    """Yield a standard normal variable for each of the model's matrices, with its free entries."""
    pm = library("pymc")
    built = pm.modelcontext(None)
    for name, scales in model.matrices.items():
        if name == "coefficients" and not model.question.has_dose:
            built.add_coord("feature", range(scales.shape[1]))
            yield pm.Normal(name, dims=("arm", "feature"))
        elif scales.any():
            built.add_coord(f"{name}_entry", [f"{i}, {j}" for i, j in np.argwhere(scales)])
            yield pm.Normal(name, dims=f"{name}_entry")


def mixture_variables(model: LatentModel, names: Names) -> Iterator[Tensor]:
    """Yield a standard normal matrix [term, function] for each piece of the parameters."""
    pm = library("pymc")
    built = pm.modelcontext(None)
    for piece in model.pieces:
        name = piece.role
        if piece.stack is not None:
            items = model.lines.stacks[piece.stack].factor.block.items
            name = "_".join([*(names.items[at] for at in items), name])
            name = name.replace("/", "_").replace(":", "_")  # which PyMC and netCDF keep
            while name in _OF_THE_CAUSE or name in built.named_vars:
                name = f"column_{name}"
        dims = [f"{name}_term"]
        built.add_coord(dims[0], range(piece.rows.shape[1]))
        if piece.role == "share_logits":
            yield pm.ZeroSumNormal(name, dims=(*dims, "class")) @ piece.columns.T
            continue
        if piece.role in ("logits", "means") and not model.is_trait:
            dims.append("class")
        elif piece.target == "slopes":
            is_plain = len(piece.columns) == model.table.coding.width - 1
            dims.append("covariate" if is_plain else f"{name}_covariate")
            built.add_coord(dims[1], range(len(piece.columns)))
        yield pm.Normal(name, dims=dims)
