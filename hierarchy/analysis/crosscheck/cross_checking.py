"""Adding the cross-check to a result. Whatever happens here, the estimate is returned."""

from dataclasses import replace
from importlib.metadata import version
from math import inf

from hierarchy.analysis.crosscheck.agreement import judge
from hierarchy.analysis.crosscheck.model_choice import model_for
from hierarchy.analysis.crosscheck.named_figures import Asked
from hierarchy.analysis.crosscheck.posterior_fit import (
    class_order,
    diagnostic_attributes,
    first_plan,
    fit,
)
from hierarchy.analysis.routes.assembly import Answer
from hierarchy.common.errors import InputError
from hierarchy.common.wording import joined
from hierarchy.records.estimates import Check, Provenance, Status
from hierarchy.records.options.bayes_settings import BayesSettings, settings_of
from hierarchy.records.result_record import ResultRecord
from hierarchy_models.bayes.base.model import Model
from hierarchy_models.bayes.likelihoods.latent import LatentModel
from hierarchy_models.bayes.likelihoods.normal_traits import TraitsModel
from hierarchy_models.bayes.posterior import COMPILE_SECONDS, Posterior, forecast_seconds
from hierarchy_models.data.sample import Layout, Unidentified

FORECAST_LIMIT = 120
"""Unless it is asked for, a cross-check that is forecast to take more seconds is not started."""

TIME_LIMIT = 300
"""And one that has taken this many seconds is given up."""

_HOW_TO_ASK = "Ask for it with --bayes, or bayes=True in Python."


def cross_check(
    answer: Answer,
    *,
    bayes: bool | BayesSettings | None = None,
    progress: bool = False,
) -> ResultRecord:
    """Return the result with a posterior and the `bayes` check, or with the reason there is none.

    With `bayes=None` a cross-check that would take long is skipped.
    """
    result, settings = answer.result, settings_of(bayes)
    try:
        asked = Asked.by(result, answer.dataset)
        model = model_for(answer, asked.question, settings.priors)
        forecast = forecast_seconds(model, first_plan(model, asked, settings))
        minutes = (COMPILE_SECONDS + forecast) / 60
        if bayes is None and minutes > FORECAST_LIMIT / 60:
            reason = f"The cross-check would take about {minutes:.0f} minutes. {_HOW_TO_ASK}"
            return _without(result, "skipped", reason)
        posterior = fit(
            model,
            asked,
            settings,
            result.provenance.seed,
            progress=progress,
            description="Bayesian cross-check",
            seconds=TIME_LIMIT if bayes is None else inf,
        )
        return _with_posterior(answer, asked, posterior, settings)
    except (InputError, Unidentified) as unsuited:
        return _without(result, "skipped", str(unsuited))
    except TimeoutError:
        reason = f"The cross-check was given up after {TIME_LIMIT / 60:.0f} minutes. {_HOW_TO_ASK}"
        return _without(result, "skipped", reason)
    except KeyboardInterrupt:
        return _without(result, "skipped", "The cross-check was interrupted. The estimate stands.")
    except Exception as error:  # compilers and samplers raise errors of every kind
        cause = ": ".join([type(error).__name__, *str(error).strip().splitlines()[:1]])[:200]
        return _without(result, "warn", f"The cross-check failed ({cause}). The estimate stands.")


def _without(result: ResultRecord, status: Status, reason: str) -> ResultRecord:
    return replace(result, checks=(*result.checks, Check("bayes", status, None, reason)))


def _with_posterior(
    answer: Answer, asked: Asked, posterior: Posterior, settings: BayesSettings
) -> ResultRecord:
    result, model = answer.result, posterior.model
    order = class_order(answer, model, asked, posterior.figures)
    draws, prior = (one.with_classes(order) for one in (posterior.figures, posterior.prior))
    after, before = (asked.summary(one, result.confidence) for one in (draws, prior))
    record, check = judge(result, after, before, posterior.diagnostics, _approximation(model))
    remark = _weighting(answer.dataset.sample.layout, model.survey.layout)
    detail = " ".join(filter(None, [record.detail, remark, posterior.chains.remark]))
    record, check = replace(record, detail=detail), replace(check, detail=detail)
    attributes = {"agrees": int(record.agrees), **diagnostic_attributes(posterior.diagnostics)}
    return replace(
        result,
        checks=(*result.checks, check),
        provenance=_with_sampling(result.provenance, settings),
        cross_check=record,
        bayes=asked.to_arviz(draws, posterior.chains, attributes),
    )


def _with_sampling(provenance: Provenance, settings: BayesSettings) -> Provenance:
    """Add what the posterior depends on: the libraries, and any settings in the call."""
    libraries = tuple((name, version(name)) for name in ("pymc", "pytensor", "nutpie", "arviz"))
    command = provenance.command
    if settings != BayesSettings():
        written = repr(settings).replace("Priors(", "hierarchy.Priors(")
        command = f"{command.removesuffix(')')}, bayes=hierarchy.{written})"
    return replace(provenance, versions=(*provenance.versions, *libraries), command=command)


def _weighting(given: Layout, used: Layout) -> str:
    """Say how weights and clusters were allowed for. At level 4, blanks bring weights too."""
    design = ["weights"] * given.weighted + ["clusters"] * bool(given.clusters)
    design += ["weights that make up for blanks"] * (used.weighted and not given.weighted)
    kind = "a weighted posterior" if used.weighted else "the posterior of independent rows"
    said = f"It is {kind}, with a design-based correction of its spread for the {joined(design)}."
    return said if design else ""


def _approximation(model: Model) -> str:
    """Say where the routes assume different things, as the end of a sentence, if they do."""
    if isinstance(model, TraitsModel):
        return "the outcome or the proxies follow the traits along curves, which one route misses"
    if model.question.has_dose:
        return "the two routes smooth the curve differently, and the data leave it open"
    if not isinstance(model, LatentModel):
        return "the covariates act in a way that one of the two routes misses, and it may be either"
    if model.has_slopes:
        return "the covariates act in a way that one of the two routes' linear forms misses"
    if model.amounts:
        form = "one trait" if model.is_trait else "a few classes"
        return (
            f"the hidden cause is not {form}, or a few extreme outcomes sway the two routes "
            "differently"
        )
    return ""
