"""What is done to a table's rows before any estimator sees them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from hierarchy.analysis.inputs.censored_times import uncensored
from hierarchy.analysis.inputs.dose_halves import in_halves, without_trend_in_halves
from hierarchy.common.errors import InputError, NotIdentifiable
from hierarchy.common.wording import option, quoted, rows
from hierarchy.records.arm_names import ArmNames
from hierarchy.records.estimates import Column
from hierarchy.records.options.analysis_options import Options, seed_of
from hierarchy.tables import Dataset
from hierarchy_models.data.sample import Sample
from hierarchy_models.data.strata import combinations_of
from hierarchy_models.estimators.adjustment.learners import FOLDS, with_learned_scores
from hierarchy_models.inference.significance import ALPHA, SatterthwaiteTest, smallest_of
from hierarchy_models.inference.small_samples import with_leverages
from hierarchy_models.selection.nuisance_terms import chosen_attrition
from hierarchy_models.selection.overlap import Propensity, trimmed

_FEWEST_LEFT = 10  # in an arm
_FEWEST_PATTERNS = 64  # of the covariates; rows that share one share a fold
_FEWEST_TO_LEARN = 100


@dataclass(frozen=True, kw_only=True)
class Omitting(Options):
    """The options of a refit, which leaves some rows out however often the table is read."""

    omit: Callable[[Dataset], Dataset] | None = None


def prepared(dataset: Dataset, covariates: tuple[str, ...], options: Options) -> Dataset:
    """Give the estimators arms and an ordinary outcome, with any weights, scores and trimming."""
    if isinstance(options, Omitting) and options.omit:
        dataset = options.omit(dataset)
    if dataset.responses is not None and options.missing != "drop":
        dataset = _weighted(dataset, dataset.responses, options)
    if dataset.sample.layout.dose:  # after the weights, which its halves and its grid go by
        dataset = in_halves(dataset, options)
    if dataset.reading.status:
        dataset = uncensored(dataset, covariate_places(dataset, covariates), options)
    if dataset.dose:
        dataset = without_trend_in_halves(dataset, dataset.dose)
    if options.learner != "auto":
        dataset = _with_scores(dataset, covariate_places(dataset, covariates), options)
    if options.trim:
        dataset = _trimmed(dataset, covariate_places(dataset, covariates), options)
    return replace(dataset, sample=with_leverages(dataset.sample))


def covariate_places(dataset: Dataset, names: tuple[str, ...]) -> tuple[int, ...]:
    """Return the columns of some covariates, and then those of a learner's scores."""
    places = {one.name: at for at, one in enumerate(dataset.reading.columns)}
    learned = (at for at, one in enumerate(dataset.reading.columns) if one.learned)
    return (*(places[name] for name in names if name in places), *learned)


def finds_curves(dataset: Dataset, options: Options) -> bool:
    """Whether to search for the covariates' curves, which a learner's scores stand in for."""
    return options.curves and not any(one.learned for one in dataset.reading.columns)


def _noted(dataset: Dataset, sample: Sample, note: str) -> Dataset:
    reading = replace(dataset.reading, notes=(*dataset.reading.notes, note))
    return replace(dataset, sample=sample, reading=reading)


def _weighted(dataset: Dataset, responses: Sample, options: Options) -> Dataset:
    attrition, left = chosen_attrition(responses, curves=options.curves)
    dataset = replace(dataset, missing_shapes=dataset.predictors(left))
    statistic, slopes, least = attrition.evidence
    together = SatterthwaiteTest.chi_squared(statistic, slopes).p_value
    if min(together, smallest_of([least], slopes)) >= ALPHA:
        return dataset
    note = (
        f"Weighted the rows to make up for the {rows(attrition.lost)} with no "
        f"{quoted(dataset.reading.outcome.name)}, since which those are follows the other columns."
    )
    return replace(
        _noted(dataset, attrition.weighted(dataset.sample), note),
        made_up=round(attrition.lost),
        unreached=attrition.unreached,
    )


def _with_scores(dataset: Dataset, covariates: tuple[int, ...], options: Options) -> Dataset:
    sample, reading, layout = dataset.sample, dataset.reading, dataset.sample.layout
    if 0 < combinations_of(layout, covariates) < _FEWEST_PATTERNS:
        note = "Used no learner, since the covariates have too few patterns to need one."
        return _noted(dataset, sample, note)
    if layout.n < _FEWEST_TO_LEARN or 0 < layout.clusters < 2 * FOLDS:
        raise InputError(
            f"A learner needs at least {_FEWEST_TO_LEARN} rows, and {2 * FOLDS} of any clusters, "
            f"to be cross-fitted. Leave out {option('learner')}."
        )
    try:
        wider = with_learned_scores(sample, covariates, options.learner, seed_of(options.rng))
    except (ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"The learner could not be fitted ({str(error).strip().splitlines()[0][:200]}). Give "
            f"{option('learner')} a regressor of scikit-learn's that takes any numbers."
        ) from error
    treatment = reading.treatment
    arms = treatment.categories or ArmNames.of(treatment).labels
    names = [f"{treatment.name} = {arm}" for arm in arms[1:]]
    names += [f"{reading.outcome.name} under {arm}" for arm in arms]
    more = len(wider.layout.variables) - len(layout.variables) - len(names)
    names += [f"the proxies' component {at + 1}" for at in range(more)]
    scores = (Column(f"the score of {name}", "numeric", learned=True) for name in names)
    reading = replace(reading, columns=(*reading.columns, *scores))
    return replace(dataset, sample=wider, reading=reading)


def _trimmed(dataset: Dataset, covariates: tuple[int, ...], options: Options) -> Dataset:
    sample, least = dataset.sample, float(options.trim or 0)
    propensity = Propensity.of(sample, covariates, curves=finds_curves(dataset, options))
    kept, counts = trimmed(sample, propensity, least)
    if counts.min() < _FEWEST_LEFT:
        raise NotIdentifiable(
            f"Trimming at {least:g} leaves {rows(kept.layout.n)}, with {counts.min():.0f} in one "
            f"arm, which is too few. Lower {option('trim')}, if the covariates leave any overlap."
        )
    lost = round(sample.layout.n - kept.layout.n)
    note = (
        f"Left out {rows(lost)} whose chance of an arm, given the covariates, is under {least:g}."
        + " The population has changed: the answer is about people like the rest." * bool(lost)
    )
    return replace(_noted(dataset, kept if lost else sample, note), trimmed=lost)
