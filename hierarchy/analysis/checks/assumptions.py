"""What an answer rests on that the data cannot confirm, in the user's names."""

from collections.abc import Iterable, Iterator

from hierarchy.analysis.inputs.study import Study
from hierarchy.common.wording import MOST_NAMES, count, joined
from hierarchy.records.result_record import ResultRecord
from hierarchy_models.core.fit import Fit
from hierarchy_models.core.structure import Structure

_CURVES = " (with squares, products, splines or steps, which the data call for)"


def assumptions(
    study: Study, structure: Structure, fit: Fit, result: ResultRecord
) -> tuple[str, ...]:
    """Return one or two sentences for each assumption, the graph's first."""
    of_method = (
        _of_proxies(study, structure, fit, result)
        if structure.z
        else _of_adjustment(study, structure, fit)
    )
    return (*of_method, *_of_rows(study, structure, result))


def named(study: Study, columns: Iterable[int], plural: str = "columns") -> str:
    """List some columns' names, or count them if they are many."""
    names = [study.columns[at] for at in columns]
    return f"the {len(names)} {plural}" if len(names) > MOST_NAMES else joined(names)


def _of_adjustment(study: Study, structure: Structure, fit: Fit) -> Iterator[str]:
    roles = study.verdict.roles
    covariates = named(study, structure.covariates, "covariates")
    beside = f" other than through {covariates}" if covariates else ""
    yield (
        f"The graph is right: nothing causes both {roles.treatment} and {roles.outcome}{beside}. "
        "No test can confirm this."
    )
    yield "Every kind of row could have been in either arm."
    if fit.estimator == "doubly-robust":
        covariates += _CURVES * fit.curved
        form = "logistic" if study.dataset.sample.layout.outcome.categories else "linear"
        yield (
            f"The chance of treatment is logistic in {covariates}, or each arm's mean outcome is "
            f"{form} in them. One of the two is enough, but each row's own effect needs the second."
        )


def _of_proxies(
    study: Study, structure: Structure, fit: Fit, result: ResultRecord
) -> Iterator[str]:
    roles = study.verdict.roles
    treatment, outcome, hidden = roles.treatment, roles.outcome, " and ".join(roles.latent)
    x = named(study, structure.x_columns, "X proxies")
    covariates = named(study, structure.covariates, "covariates")
    beside = f", with {covariates}," if covariates else ""
    yield (
        f"The graph is right: {hidden}{beside} accounts for all that causes both {treatment} and "
        f"{outcome}. Data can refute a graph but never confirm it."
    )
    is_classes = result.hidden == "classes"
    within = "Within a class" if is_classes else f"At one value of {hidden}"
    within += " and given the covariates" * bool(covariates)
    yield f"{within}, {(_of_blocks if result.class_counts else _of_sides)(study, structure)}"
    if structure.level < 4 and not result.class_counts:
        yield (
            f"In particular {x} must not affect {outcome} directly. Data where that fails can fit "
            "perfectly and give wrong class effects."
        )
    yield from _of_hidden(study, structure, result)
    if fit.stratified and structure.level < 4:
        yield (
            f"The strata of {covariates} share their classes, which are matched by their proxy "
            "profiles. A class's effect is averaged over the strata of its members."
        )
    elif covariates and result.class_counts:
        form = "logistic" if result.reading.outcome.categories else "linear"
        yield (
            f"{hidden}, {treatment} and the proxies follow logistic forms in {covariates}"
            f"{_CURVES * fit.curved}, and each arm's mean outcome a {form} one. Each effect is "
            "averaged over the covariates of those whom it describes."
        )
    elif covariates and not fit.stratified:
        yield _of_covariates(fit, x, covariates, outcome)


def _of_sides(study: Study, structure: Structure) -> str:
    treatment, outcome = study.verdict.roles.treatment, study.verdict.roles.outcome
    z = named(study, structure.z_columns, "Z proxies")
    x = named(study, structure.x_columns, "X proxies")
    links = {
        2: f"neither is related to {treatment} or {outcome}",
        3: f"{z} may be related to {treatment} but not otherwise to {outcome}, and {x} to neither",
        4: f"{z} may be related to {treatment} but not otherwise to {outcome}, and {x} to "
        f"{outcome} but not to {treatment}",
    }
    return f"{z} on one side and {x} on the other are unrelated; {links[structure.level]}."


def _of_blocks(study: Study, structure: Structure) -> str:
    roles, blocks = study.verdict.roles, structure.z + structure.x
    columns = sorted(structure.z_columns + structure.x_columns)
    allowed = [
        f"{named(study, block, 'proxies')} to each other" for block in blocks if len(block) > 1
    ]
    if tied := [at for at in columns if at not in structure.apart_from_arm]:
        allowed.append(f"{named(study, tied, 'proxies')} to {roles.treatment}")
    but = f" These may be related: {'; '.join(allowed)}." if allowed else ""
    return (
        f"{named(study, columns, 'proxies')} are unrelated to each other, to {roles.treatment} "
        f"and to {roles.outcome}. A dependence that most of them share would pass for the hidden "
        f"cause.{but}"
    )


def _of_hidden(study: Study, structure: Structure, result: ResultRecord) -> Iterator[str]:
    hidden, k = " and ".join(study.verdict.roles.latent), result.k or 0
    variables = study.dataset.sample.layout.variables
    if result.hidden == "trait":
        yield (
            f"{hidden} is one continuous trait, bell-shaped but perhaps skewed, and any value of "
            "it could have been in either arm."
        )
        yield (
            "Beyond the graph: the proxies and the treatment follow the trait logistically, and "
            "each arm's mean outcome along a curve with one bend. Yes/no items identify the "
            "effect only through these forms."
        )
    elif structure.level == 4 and not all(variables[at].categories for at in structure.x_columns):
        yield (
            f"{hidden} acts through {count(k - 1, 'dimension')}: it may be a continuum that the "
            "proxies and the outcome follow in straight lines, or fall into groups. Any value of "
            "it could have been in either arm."
        )
    else:
        yield f"There are {k} classes in {hidden}, and each could have been in either arm."
        if not any(check.name == "continuum" for check in result.checks):
            yield (
                f"{hidden} comes in classes, and is not a continuum or a trait. These proxies do "
                "not tell the two apart, and under a trait the estimate could be biased."
            )


def _of_covariates(fit: Fit, x: str, covariates: str, outcome: str) -> str:
    covariates += _CURVES * fit.curved
    if not fit.split:
        where = f"In each arm, and each of {fit.bands} bands" if fit.bands else "In each arm"
        return (
            f"{where}, the bridge that stands in for {outcome} is linear in {x} and in "
            f"{covariates}, with no interaction between the two."
        )
    form = (
        "The class, the proxies, the treatment and the outcome are logistic"
        if fit.estimator == "class-regression"
        else "Within a class, the proxies and each arm's outcome are linear"
    )
    slopes = (
        "" if fit.estimator == "class-regression" else f", and all classes share the slopes of {x}"
    )
    bands = f", within each of {fit.bands} bands that share their classes" if fit.bands else ""
    return f"{form} in {covariates}{slopes}{bands}. A class's effect is averaged over its members."


def _of_rows(study: Study, structure: Structure, result: ResultRecord) -> Iterator[str]:
    options = study.options
    units = f"Clusters of {options.cluster} are" if options.cluster else "Rows are"
    yield f"{units} independent, and one row's treatment does not change another's outcome."
    if options.weights:
        yield f"The weights in {options.weights} make the rows stand for the population."
    variables = study.dataset.sample.layout.variables
    if any(variables[at].blanks for at in structure.z_columns + structure.x_columns):
        also = (
            "and on the other proxies"
            if result.class_counts
            else "since complete rows are reweighted by those"
        )
        yield (
            "Blank proxies are missing at random: a blank has nothing to do with the answer that "
            f"it hides. It may depend on the treatment, the outcome and any covariates, {also}."
        )
    if study.dataset.dropped:
        yield "The rows dropped for a missing value are like those kept."
