"""What an answer rests on that the data cannot confirm, in the user's names."""

from collections.abc import Iterable, Iterator

from hierarchy.analysis.inputs.study import Study
from hierarchy.common.wording import joined
from hierarchy_models.core.fit import Fit
from hierarchy_models.core.structure import Structure

_MOST_NAMED = 6
_CURVES = " (with squares, products, splines or steps, which the data call for)"


def assumptions(study: Study, structure: Structure, fit: Fit, k: int | None) -> tuple[str, ...]:
    """Return one or two sentences for each assumption, the graph's first."""
    of_method = (
        _of_proxies(study, structure, fit, k)
        if structure.z
        else _of_adjustment(study, structure, fit)
    )
    return (*of_method, *_of_rows(study))


def named(study: Study, columns: Iterable[int], plural: str = "columns") -> str:
    """List some columns' names, or count them if they are many."""
    names = [study.columns[at] for at in columns]
    if len(names) > _MOST_NAMED:
        return f"the {len(names)} {plural}"
    return joined(names)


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


def _of_proxies(study: Study, structure: Structure, fit: Fit, k: int | None) -> Iterator[str]:
    roles = study.verdict.roles
    treatment, outcome, hidden = roles.treatment, roles.outcome, " and ".join(roles.latent)
    z, x = (
        named(study, structure.z_columns, "Z proxies"),
        named(study, structure.x_columns, "X proxies"),
    )
    covariates = named(study, structure.covariates, "covariates")
    beside = f", with {covariates}," if covariates else ""
    yield (
        f"The graph is right: {hidden}{beside} accounts for all that causes both {treatment} and "
        f"{outcome}. Data can refute a graph but never confirm it."
    )
    links = {
        2: f"neither is related to {treatment} or {outcome}",
        3: f"{z} may be related to {treatment} but not otherwise to {outcome}, and {x} to neither",
        4: f"{z} may be related to {treatment} but not otherwise to {outcome}, and {x} to "
        f"{outcome} but not to {treatment}",
    }
    given = " and given the covariates" if covariates else ""
    yield (
        f"Within a class{given}, {z} on one side and {x} on the other are unrelated; "
        f"{links[structure.level]}."
    )
    if structure.level < 4:
        yield (
            f"In particular {x} must not affect {outcome} directly. Data where that fails can fit "
            "perfectly and give wrong class effects."
        )
    yield f"There are {k} classes in {hidden}, and each could have been in either arm."
    if fit.stratified and structure.level < 4:
        yield (
            f"The strata of {covariates} share their classes, which are matched by their proxy "
            "profiles. A class's effect is averaged over the strata of its members."
        )
    elif covariates and not fit.stratified:
        yield _of_covariates(fit, x, covariates, outcome)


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


def _of_rows(study: Study) -> Iterator[str]:
    options = study.options
    units = f"Clusters of {options.cluster} are" if options.cluster else "Rows are"
    yield f"{units} independent, and one row's treatment does not change another's outcome."
    if options.weights:
        yield f"The weights in {options.weights} make the rows stand for the population."
    if study.dataset.dropped:
        yield "The rows dropped for a missing value are like those kept."
