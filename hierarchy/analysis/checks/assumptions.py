"""What an answer rests on that the data cannot confirm, in the user's names."""

from collections.abc import Iterable, Iterator

from hierarchy.analysis.inputs.study import Study
from hierarchy.common.wording import MOST_NAMES, count, joined
from hierarchy.records.result_record import PEOPLE, ResultRecord, has_factors, has_learner
from hierarchy_models.data.structure import Structure
from hierarchy_models.estimators.fit import Fit

_CURVES = " (with squares, products, splines or steps, which the data call for)"
WITH_CURVES = " (with any curves, steps and products that the data call for)"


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
    whose = study.options.estimand
    kind = "Every kind of row" + f" among {PEOPLE[whose]}" * (whose != "ate")
    yield f"{kind} could have been {study.arms.either}."
    if fit.estimator == "doubly-robust" and not study.dataset.dose:
        covariates += _CURVES * fit.curved
        form = study.dataset.sample.layout.outcome.family.form
        yield (
            f"The chance of treatment is logistic in {covariates}, or each arm's mean outcome is "
            f"{form} in them. One of the two is enough, but each row's own effect needs the second."
        )


def _of_proxies(
    study: Study, structure: Structure, fit: Fit, result: ResultRecord
) -> Iterator[str]:
    roles = study.verdict.roles
    treatment, outcome, hidden = roles.treatment, roles.outcome, joined(roles.latent)
    x = named(study, structure.x_columns, "X proxies")
    covariates = named(study, structure.covariates, "covariates")
    beside = f", with {covariates}," if covariates else ""
    yield (
        f"The graph is right: {hidden}{beside} account{'s' * (len(roles.latent) < 2)} for all that "
        f"causes both {treatment} and {outcome}. Data can refute a graph but never confirm it."
    )
    if has_factors(result):
        yield from _of_factors(study, structure, fit, result)
        return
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
    elif covariates and fit.estimator in ("likelihood", "class-regression"):
        form = study.dataset.sample.layout.outcome.family.form
        yield (
            f"{hidden}, {treatment} and the proxies follow logistic forms in {covariates}"
            f"{_CURVES * fit.curved}, and each arm's mean outcome a {form} one. Each effect is "
            "averaged over the covariates of those whom it describes."
        )
    elif covariates and not fit.stratified:
        yield _of_moments(fit, x, covariates, outcome)


def _of_factors(
    study: Study, structure: Structure, fit: Fit, result: ResultRecord
) -> Iterator[str]:
    roles, given = study.verdict.roles, " and the covariates" * bool(structure.covariates)
    ends = {
        roles.treatment: [at for own in structure.z if structure.depends_on_arm(own) for at in own],
        roles.outcome: [at for own in structure.x if structure.affects_outcome(own) for at in own],
    }
    but = [f"{named(study, own, 'proxies')} to {end}" for end, own in ends.items() if own]
    yield (
        f"Given the hidden causes{given}, the proxies are unrelated to each other except as the "
        f"graph draws, and to {roles.treatment} and {roles.outcome}."
        + f" These may be related: {'; '.join(but)}."
        * bool(but)
    )
    yield (
        f"The hidden causes act through {count((result.k or 1) - 1, 'trait')}, and any value "
        f"of them could have been {study.arms.either}."
        + (
            f" Either each arm's mean of {roles.outcome} or the log odds of {roles.treatment} is a "
            f"straight line in the proxies' factor scores{given}{_CURVES * fit.curved}, "
            "and in any of the scores' products that clearly bear on both."
        )
        * (not study.dataset.dose)
    )
    if result.causes:
        is_left = not structure.apart_from_covariates.issuperset(
            structure.z_columns + structure.x_columns
        )
        yield (
            "Imbalance, moderation and each row's effect take the proxies and the effect to follow "
            "the traits in straight lines, and their intervals take the loadings as known."
            + " A trait is what the covariates leave of it."
            * (is_left and bool(given))
        )
        is_drawn = {one.name for one in result.causes} <= set(roles.latent)
        yield "Each trait's sign makes the cubes of its loadings sum to a positive number." + (
            " Traits that the graph does not tell apart are uncorrelated with any that it does, or "
            "else rotated by promax. Imbalance and moderation depend on that choice, and the "
            "average effect does not."
        ) * (not is_drawn)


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
            f"it could have been {study.arms.either}."
        )
        yield (
            "Beyond the graph: the proxies and the treatment follow the trait logistically, and "
            "each arm's mean outcome along a curve with one bend. Yes/no items identify the "
            "effect only through these forms."
        )
    elif structure.level == 4 and not all(variables[at].categories for at in structure.x_columns):
        yield (
            f"{hidden} is {count(k - 1, 'trait')} that the proxies and the outcome follow in "
            f"straight lines, or else takes only {k} values. Any value of it could have been "
            f"{study.arms.either}."
        )
    else:
        yield f"There are {k} classes in {hidden}, and each could have been {study.arms.either}."
        if not any(check.name == "continuum" for check in result.checks):
            yield (
                f"{hidden} comes in classes, and is not a trait. These proxies do "
                "not tell the two apart, and under a trait the estimate could be biased."
            )


def _of_moments(fit: Fit, x: str, covariates: str, outcome: str) -> str:
    covariates += _CURVES * fit.curved
    if not fit.split:
        where = f"In each arm, and each of {fit.bands} bands" if fit.bands else "In each arm"
        return (
            f"{where}, the bridge that stands in for {outcome} is linear in {x} and in "
            f"{covariates}, with no interaction between the two."
        )
    bands = f", within each of {fit.bands} bands that share their classes" if fit.bands else ""
    return (
        f"Within a class, the proxies and each arm's outcome are linear in {covariates}, and all "
        f"classes share the slopes of {x}{bands}. A class's effect is averaged over its members."
    )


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
            if result.class_counts or has_factors(result)
            else "since complete rows are reweighted by those"
        )
        yield (
            "Blank proxies are missing at random: a blank has nothing to do with the answer that "
            f"it hides. It may depend on the treatment, the outcome and any covariates, {also}."
        )
    if has_learner(result):
        yield (
            "The learner's scores catch whatever shape the covariates act in. They are not stored, "
            "so a new row's effect does without them."
        )
    if study.dataset.made_up:
        yield (
            "Outcomes are missing at random: given the treatment, the covariates and the proxies, "
            f"the chance of being seen is logistic{WITH_CURVES * options.curves}, and has nothing "
            "to do with the outcome or the hidden cause. Errors take the weights as known, and so "
            "are a little large."
        )
    if study.dataset.dropped > study.dataset.made_up:
        yield "The rows dropped for a missing value are like those kept."
