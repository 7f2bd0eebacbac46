"""The same posteriors as PyMC users write them: named variables, and observed rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hierarchy_models.bayes.base.guest import library
from hierarchy_models.bayes.base.model import Data, Tensor
from hierarchy_models.bayes.base.survey_design import SurveyDesign
from hierarchy_models.bayes.likelihoods.adjustment_model import ObservedModel
from hierarchy_models.bayes.likelihoods.formulas import Tables
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.bayes.likelihoods.lines import OUTCOME, TREATMENT
from hierarchy_models.core.sample import Floats, Integers
from hierarchy_models.likelihood.model.item import BLANK

ODD = "_loadings", "trait_skew", "trait_slopes"
"""How the names end of the variables that change sign when a trait is turned over."""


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


def add_regression(model: ObservedModel, data: Data) -> Tensor:
    """Add adjustment's variables to the open `pm.Model`, and return its parameters."""
    pm, survey = library("pymc"), model.survey
    entry, built = _each_row(survey), pm.modelcontext(None)
    built.add_coords({"arm": ["untreated", "treated"], "feature": range(model.size // 2)})
    parameters = pm.Normal("coefficients", dims=("arm", "feature")).ravel()
    arm, stratum, outcome = (
        survey.rows.arm[entry],
        survey.stratum[entry],
        survey.rows.outcome[entry],
    )
    linear = model.linear(parameters, data)[arm, stratum]
    if model.is_binary:
        rows = pm.Bernoulli("rows", logit_p=linear, observed=outcome.astype(int), dims="row")
    else:
        spread = survey.layout.outcome.scale * np.sqrt(model.variances[stratum, arm])
        rows = pm.Normal("rows", linear, spread, observed=outcome, dims="row")
    _weigh(rows, survey, entry)
    return parameters


def add_mixture(model: LatentModel, data: Data, names: Names) -> Tensor:
    """Add a hidden cause's variables to the open `pm.Model`, and return its parameters."""
    pm, pt, table = library("pymc"), library("pytensor.tensor"), model.table
    built, entry = pm.modelcontext(None), _each_row(model.survey)
    parameters = pt.concatenate([one.ravel() for one in _free_variables(model, names)])
    tables, cell = Tables.of(parameters, data, pt), table.cell[entry]
    design = model.design[table.stratum[cell]]
    used = sorted(at for block in table.coding.blocks for at in block.items)
    columns, observed = [names.items[at] for at in used], table.codes[cell][:, used].astype(float)
    tilts = np.zeros((1, 1)) if tables.slopes is None else design @ tables.slopes.T
    means = known = np.zeros((1, 1))
    if tables.means is not None:
        columns[-1:] = [f"{columns[-1]} (bin)", columns[-1]]
        observed = np.column_stack([observed, table.survey.rows.outcome[entry]])
        means, known = tables.means, model.data["trend"].T[table.stratum[cell]]
    built.add_coord("column", columns)
    shares = tables.shares(design.T if model.design.shape[1] > 1 else design.T[:, :1], pt).T
    row = _Row(model, used, design, model.codes[cell, -1], known)
    rows = pm.CustomDist(
        "rows",
        *(tables.chances, pt.as_tensor(means), shares, pt.as_tensor(tilts), observed[:1] * 0),
        dist=row.draw,
        logp=row.log_probability,
        signature="(l,u),(f,v),(u),(m),(c)->(c)",
        observed=observed,
        dims=("row", "column"),
    )
    _weigh(rows, model.survey, entry)
    return parameters


def _each_row(survey: SurveyDesign) -> Integers:
    """Return each row's entry, and give the open model its coordinate."""
    entry = np.repeat(np.arange(len(survey.rows)), survey.rows.count.round().astype(int))
    library("pymc").modelcontext(None).add_coord("row", range(len(entry)))
    return entry


def _weigh(rows: Tensor, survey: SurveyDesign, entry: Integers) -> None:
    if survey.layout.weighted:
        pm, weights = library("pymc"), (survey.weight / survey.rows.count)[entry]
        observed = pm.modelcontext(None).rvs_to_values[rows]
        pm.Potential("weighting", ((weights - 1) * pm.logp(rows, observed)).sum())


def _free_variables(model: LatentModel, names: Names) -> list[Tensor]:
    """Return a standard normal matrix [term, function] for each piece of the parameters."""
    pm, found = library("pymc"), []
    built = pm.modelcontext(None)
    for piece in model.pieces:
        name = piece.role
        if piece.stack is not None:
            items = model.lines.stacks[piece.stack].factor.block.items
            name = "_".join([*(names.items[at] for at in items), name])
        name = name.replace("/", "_").replace(":", "_")  # which PyMC and netCDF keep for themselves
        built.add_coord(f"{name}_term", range(piece.rows.shape[1]))
        make = partial(pm.Normal, name)
        if piece.role == "share_logits":
            logits = pm.ZeroSumNormal(name, dims=(f"{name}_term", "class"))
            found.append(logits @ piece.columns.T)
        elif piece.role in ("logits", "means") and not model.is_trait:
            found.append(make(dims=(f"{name}_term", "class")))
        elif piece.target == "slopes":
            built.add_coord("covariate", range(len(piece.columns)))
            found.append(make(dims=(f"{name}_term", "covariate")))
        else:
            found.append(make(dims=f"{name}_term"))
    return found


@dataclass(frozen=True)
class _Row:
    """The distribution of a row's codes, and then its outcome if that is a number."""

    model: LatentModel
    used: list[int]  # the items that are columns
    design: Floats  # [row, column of the design]
    layer: Integers  # [row]
    trend: Floats  # [row, arm]

    def log_probability(self, value: Tensor, *parameters: Tensor) -> Tensor:
        pt, lines = library("pytensor.tensor"), self.model.lines
        chances, means, shares, tilts = self._unpacked(parameters)
        codes = value[:, : len(self.used)]
        joint, agrees = self._joint(codes, chances, shares, tilts)
        total = pt.logsumexp(joint, axis=1)
        if self.model.amounts is None:
            return total
        entry = agrees[:, lines.stack == OUTCOME]
        mean, spread = self._outcome(entry, pt.exp(joint - total[:, None]), means)
        density = library("pymc").logp(
            library("pymc").Normal.dist(mean, spread + 1e-9), value[:, -1]
        )
        return total + pt.switch(spread > 0, density, 0)

    def draw(self, *arguments: Tensor) -> Tensor:
        """Draw the node, and then each block in its context, by adding Gumbel noise to logits."""
        pm, pt, lines = library("pymc"), library("pytensor.tensor"), self.model.lines
        chances, means, shares, tilts = self._unpacked(arguments)
        rows, stacks = len(self.layer), range(len(lines.stacks))
        noise = pm.Gumbel.dist(0.0, 1.0, size=(rows, self.model.hidden.nodes + len(lines.stack)))
        node = pt.argmax(pt.log(shares) + noise[:, len(lines.stack) :], axis=1)
        scores = pt.log(chances).T[node] + tilts + noise[:, : len(lines.stack)]
        codes = pt.full((rows, len(self.used)), float(BLANK))
        # The proxies may depend on the arm, and the outcome on both.
        for group in ([TREATMENT], stacks[OUTCOME + 1 :], [OUTCOME]):
            allowed = pt.switch(self._agrees(lines.contexts, codes), scores, -np.inf)
            for own in (np.flatnonzero(lines.stack == at) for at in group):
                cells = pt.as_tensor(lines.codes[own][:, self.used].astype(float))
                codes = pt.maximum(codes, cells[pt.argmax(allowed[:, own], axis=1)])
        if self.model.amounts is None:
            return codes
        joint, agrees = self._joint(codes, chances, shares, tilts)
        entry = agrees[:, lines.stack == OUTCOME]
        mean, spread = self._outcome(entry, pt.special.softmax(joint, axis=1), means)
        outcome = mean + spread * pm.Normal.dist(size=rows)
        return pt.concatenate([codes, outcome[:, None]], axis=1)

    def _unpacked(self, parameters: Sequence[Tensor]) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """PyMC may put an axis for the rows before what all of them share."""
        chances, means, shares, tilts = parameters[:4]
        chances, means = (one[0] if one.ndim > 2 else one for one in (chances, means))
        shares = shares if self.design.shape[1] > 1 else shares[0][None]
        return chances, means, shares, tilts if self.model.has_slopes else 0

    def _agrees(self, lines: Integers, codes: Tensor) -> Tensor:
        """Return [row, line]: whether the two have the same codes wherever both have one."""
        pt, wanted = library("pytensor.tensor"), lines[:, self.used]
        last = self.model.lines.codes[:, self.used].max(axis=0)
        column, code = np.nonzero(np.arange(last.max() + 1) <= last[:, None])
        conflicts = (wanted[:, column] != BLANK) & (wanted[:, column] != code)
        clashes = pt.eq(codes[:, column], code).astype("float64") @ conflicts.T.astype(float)
        return (clashes < 0.5) & ((lines[:, -1] == BLANK) | (lines[:, -1] == self.layer[:, None]))

    def _joint(
        self, codes: Tensor, chances: Tensor, shares: Tensor, tilts: Tensor
    ) -> tuple[Any, Any]:
        """Return log P(codes, node) [row, node], and the lines that each row allows."""
        pt, lines = library("pytensor.tensor"), self.model.lines
        agrees, in_context = (
            1.0 * self._agrees(one, codes) for one in (lines.codes, lines.contexts)
        )
        summed = [
            at
            for at, one in enumerate(lines.stacks)
            if at in self.model.moving or len(one.factor.block.items) > 1
        ]
        alone = np.equal.outer(lines.stack, lines.stack) & ~np.isin(lines.stack, summed)
        joint = pt.log(shares) + (agrees * pt.eq(agrees @ alone, 1)) @ pt.log(chances)
        for own in (np.flatnonzero(lines.stack == at) for at in summed):
            odds = pt.exp(tilts[:, own]) if self.model.has_slopes else 1
            part, whole = ((one[:, own] * odds) @ chances[own] for one in (agrees, in_context))
            joint += pt.log(part / whole)
        return joint, agrees

    def _outcome(self, entry: Tensor, memberships: Tensor, means: Tensor) -> tuple[Tensor, Tensor]:
        """Return the outcome's mean and spread, given the row's line of it [row, entry]."""
        amounts, stack = self.model.amounts, self.model.lines.stacks[OUTCOME]
        assert amounts is not None
        arm, entries = entry @ np.eye(2)[stack.places[1]], len(amounts.centre)
        amount = (entry @ means[:entries] * memberships).sum(axis=1)
        if self.model.has_slopes:
            slopes = means[entries:, 0].reshape((2, self.design.shape[1] - 1))
            amount += (arm @ slopes * self.design[:, 1:]).sum(axis=1)
        centre = (arm * self.trend).sum(axis=1) + entry @ amounts.centre
        spread = amounts.scale / np.sqrt(amounts.precision + 1e-300)
        return centre + entry @ amounts.scale * amount, entry @ spread
