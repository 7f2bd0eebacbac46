"""The Bayesian model that has an answer's form. No estimate goes into it."""

from hierarchy.analysis.crosscheck.named_figures import has_classes, held
from hierarchy.analysis.routes.assembly import Answer
from hierarchy.records.options.bayes_settings import Priors
from hierarchy.records.result_record import ResultRecord
from hierarchy.tables import Dataset
from hierarchy_models.bayes.base.model import Model
from hierarchy_models.bayes.base.question import Question
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.bayes.likelihoods.normal_traits import Indicators, TraitsModel
from hierarchy_models.bayes.likelihoods.regression import RegressionModel
from hierarchy_models.bayes.likelihoods.tabulation import (
    CellTable,
    coding_for,
    parent_of,
    with_outcome_unbinned,
    with_small_blocks,
)
from hierarchy_models.data.hidden import CoarseTrait, hidden_cause
from hierarchy_models.data.sample import HeldSample, with_outcome
from hierarchy_models.estimators.traits.traits_fit import TraitsFit
from hierarchy_models.nuisance.blanks import reweighted


def model_for(answer: Answer, question: Question, priors: Priors) -> Model:
    """Return that of adjustment, of normal traits for factor scores, or of classes or a trait."""
    result, structure, sample = answer.result, answer.structure, modelled(answer.dataset)
    if result.k is None or not (structure.z or structure.x):
        return RegressionModel.of(sample.rows, sample.layout, structure, question, priors)
    if isinstance(answer.fit, TraitsFit):
        indicators = Indicators.of(sample, structure, answer.fit.model.features.covariates)
        return TraitsModel.on(
            indicators, structure, result.k - 1, measures(result), question, priors
        )
    cause, parent = hidden_cause(result.hidden, result.k), None
    if result.model is not None and (result.class_counts or cause.dimensions):
        coding = with_small_blocks(result.model.coding, sample, structure)
    else:  # two sides are coded afresh, which also puts the estimate's composites to the test
        if structure.level == 4:  # the outcome's table is given X, so X cannot be blank
            sample = held(reweighted(sample, structure.covariates))
        coding = coding_for(sample, structure, result.k)
        coding = coding if has_classes(result) else with_outcome_unbinned(coding)
        parent = parent_of(coding, structure)
    if cause.dimensions and any(map(coding.moves, coding.proxy_blocks)):
        cause = CoarseTrait()
    table = CellTable.of(sample.rows, sample.layout, coding, question)
    return LatentModel(table, cause, priors, parent)


def modelled(dataset: Dataset) -> HeldSample:
    """Return the rows with their whole outcome, of which a dose's halves had only a part."""
    sample, whole = held(dataset.sample), dataset.outcomes
    if dataset.dose and whole and sample.layout.outcome.family.binned:
        return held(with_outcome(sample, lambda rows: whole(rows)[:, 0]))
    return sample


def measures(result: ResultRecord) -> list[list[int]]:
    """Return the columns of each trait, where the graph draws several and names their proxies."""
    places = {column.name: at for at, column in enumerate(result.reading.columns)}
    drawn = result.verdict.roles.latent
    found = [[places[one.column] for one in result.loadings if one.cause == name] for name in drawn]
    return found if len(drawn) > 1 and all(found) else []
