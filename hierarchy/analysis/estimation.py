"""From a study to its answer: the level to start from, and the route that takes it."""

from hierarchy.analysis.inputs.study import Study
from hierarchy.analysis.routes.adjusting import by_adjustment
from hierarchy.analysis.routes.assembly import Answer
from hierarchy.analysis.routes.many_proxies import by_likelihood
from hierarchy.analysis.routes.two_sides import by_two_sides
from hierarchy.common.errors import InputError, NotIdentifiable
from hierarchy.common.wording import option
from hierarchy.records.verdict_record import VerdictRecord
from hierarchy_models.core.features import MAX_CLASS_COVARIATES
from hierarchy_models.core.fit import Unidentified
from hierarchy_models.core.structure import Structure
from hierarchy_models.routing import has_many_blocks


def route(study: Study) -> Answer:
    """Run the strongest method that the graph permits and the data support."""
    level, options = _starting_level(study), study.options
    if not study.verdict.roles.z:
        return by_adjustment(study, level)
    structure = study.sides(study.structure(level))
    widened = study.with_spares(structure)
    wants_trait = options.hidden == "trait"
    takes = level < 4 and options.refine and not options.features
    takes = takes and (wants_trait or has_many_blocks(widened))
    try:
        if takes and (answer := by_likelihood(study, widened)):
            return answer
        if wants_trait:
            _require_linear_proxies(study, structure)
        return by_two_sides(study, structure)
    except Unidentified as error:
        raise NotIdentifiable(str(error)) from error


def _require_linear_proxies(study: Study, structure: Structure) -> None:
    """The bridge of level 4 is right for a trait only if the proxies are numbers."""
    if structure.level < 4:
        raise NotIdentifiable(
            f"A trait is fitted with at most {MAX_CLASS_COVARIATES} covariate features unless the "
            f"level is pinned. Pin it with {option('level')}, or use fewer covariates."
        )
    variables = study.dataset.sample.layout.variables
    if categorical := [at for at in structure.x_columns if variables[at].categories]:
        raise NotIdentifiable(
            f"At level 4 a trait needs X to be numbers that follow it in a straight line, and "
            f"{study.columns[categorical[0]]!r} is categorical. Name it in {option('numeric')} if "
            f"that holds, or leave out {option('hidden')}."
        )


def _starting_level(study: Study) -> int:
    verdict, pinned = study.verdict, study.options.level
    permitted = [int(one.level) for one in verdict.levels if one.permitted]
    if not verdict.roles.z:
        permitted = sorted({min(permitted), 4})
    if pinned is not None and pinned not in permitted:
        raise NotIdentifiable(
            f"The graph does not permit level {pinned}. {_why_not(verdict, pinned)} Leave out "
            f"{option('level')}, or choose {' or '.join(map(str, permitted))}."
        )
    level = int(pinned or permitted[0])
    if study.options.by and level != 1:
        raise InputError(
            f"{option('by')} names observed classes, at level 1, and this analysis is level "
            f"{level}. Leave it out, or analyse each group's rows separately."
        )
    return level


def _why_not(verdict: VerdictRecord, level: int) -> str:
    failed = next((one for one in verdict.levels[level - 1].conditions if not one.holds), None)
    if failed is None:
        return verdict.reason
    path = f", but {failed.path} is open" if failed.path else ""
    return f"It needs that {failed.words.removesuffix('.')}{path}."
