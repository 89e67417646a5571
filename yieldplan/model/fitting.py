"""From a history to a posterior: the one path that the command line and the workers share."""

from collections.abc import Callable
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from yieldplan.limits import LOG_PRECISION_RANGE
from yieldplan.model import findings
from yieldplan.model.design import Design, build_design, check_prior_names, describe_attributes
from yieldplan.model.forecast import NO_MLE_WARNING, NOT_CONVERGED_WARNING
from yieldplan.model.likelihood import observe
from yieldplan.model.modes import Estimate, maximum_likelihood, posterior_mode
from yieldplan.model.options import CHAINS, FitOptions, NormalPrior
from yieldplan.model.posterior import FailureRate, Parameter, Posterior, PosteriorSummary
from yieldplan.model.priors import build_target
from yieldplan.model.sampling import Sample, sample_posterior
from yieldplan.runs.history import History
from yieldplan.runs.values import Floats

_PAST_YIELDS_KEPT = 500


def check_fit(history: History, options: FitOptions) -> None:
    """Raise at once whatever `fit` would raise about its input."""
    attributes = describe_attributes(history, options)
    if isinstance(options.prior, NormalPrior):
        check_prior_names(options.prior, attributes)


def fit(
    history: History,
    options: FitOptions | None = None,
    *,
    progress: Callable[[float], None] | None = None,
) -> Posterior:
    """Learn the yield model from past runs.

    The same history and options give the same posterior. `progress` is called now and then with
    the share of the work done, and may raise to abandon the fit.
    """
    options = options or FitOptions()
    # One thread is as fast on these small matrices, and sums in the same order in every process.
    with _thread_pools().limit(limits=1, user_api="blas"):
        design = build_design(history, options)
        runs = observe(design.matrix, design.yields)
        target = build_target(design, runs, options.prior)
        rng = np.random.default_rng(options.seed)
        sample = sample_posterior(
            target, options.sampler, options.draws, rng, progress or (lambda _: None)
        )
        mle = maximum_likelihood(runs, design.standardiser)
        point = mle or posterior_mode(target, sample.points)
        tangled = findings.collinear_attributes(design)
        warnings = (
            *history.warnings,
            *findings.yield_warnings(history, design, runs),
            *findings.attribute_warnings(history, design, tangled),
            *_fit_warnings(sample, mle),
        )
        parameters = _parameters(design, sample, point, mle is not None, tangled)

    yields = design.yields
    shown = np.linspace(0, len(yields) - 1, min(len(yields), _PAST_YIELDS_KEPT)).round()
    summary = PosteriorSummary(
        run_count=len(yields),
        failed_run_count=int(np.count_nonzero(yields == 0)),
        full_yield_run_count=int(np.count_nonzero(yields >= 1)),
        skipped_run_count=len(history) - len(yields),
        yield_unit=history.yield_unit,
        attributes=design.attributes,
        parameters=parameters,
        mle_log_likelihood=mle.log_likelihood if mle else None,
        failure_rate=_failure_rate(yields, options),
        mean_yield=float(np.minimum(yields, 1.0).mean()) if len(yields) else None,
        past_yields=tuple(yields[shown.astype(int)].tolist()),
        options=options,
        chain_count=CHAINS,
        draw_count=len(sample.draws),
        converged=sample.diagnostics.shortfall < 1,
        sampling_seconds=sample.seconds,
        warnings=warnings,
        origin=history.origin,
    )
    return Posterior(summary, sample.draws)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _failure_rate(yields: Floats, options: FitOptions) -> FailureRate | None:
    failed, rate = int(np.count_nonzero(yields == 0)), options.failure_rate
    if not failed and not rate:
        return None
    good = len(yields) - failed
    if rate is None:  # Jeffreys's prior
        return FailureRate(
            failures=failed + 0.5, successes=good + 0.5, point_estimate=failed / len(yields)
        )
    weight = options.failure_rate_weight
    failures, successes = failed + rate * weight, good + (1 - rate) * weight
    return FailureRate(
        failures=failures, successes=successes, point_estimate=failures / (failures + successes)
    )


def _parameters(
    design: Design, sample: Sample, point: Estimate, is_mle: bool, tangled: list[str]
) -> tuple[Parameter, ...]:
    draws = sample.draws[:, :-1]
    names = [*design.names, "log_precision"]
    determined = [is_mle] * len(names)
    if is_mle:
        varies = np.ptp(design.matrix[design.yields > 0] @ design.standardiser, axis=0)[1:] > 0
        effects = zip(design.owners, varies, strict=True)
        determined[:-1] = [not tangled, *(v and a.name not in tangled for a, v in effects)]
    estimates = np.append(point.coefficients, point.log_precision)
    columns = zip(
        draws.mean(axis=0).tolist(),
        draws.std(axis=0, ddof=1).tolist(),
        *np.quantile(draws, [0.05, 0.95], axis=0).tolist(),
        estimates.tolist(),
        sample.diagnostics.ess.tolist(),
        sample.diagnostics.rhat.tolist(),
        strict=True,
    )
    return tuple(
        Parameter(
            name=name,
            mean=mean,
            sd=sd,
            lower=lower,
            upper=upper,
            mle=estimate if known else None,
            point_estimate=estimate,
            ess=ess,
            rhat=rhat,
        )
        for name, known, (mean, sd, lower, upper, estimate, ess, rhat) in zip(
            names, determined, columns, strict=True
        )
    )


def _fit_warnings(sample: Sample, mle: Estimate | None) -> list[str]:
    warnings = [] if mle else [NO_MLE_WARNING]
    if sample.diagnostics.shortfall >= 1:
        warnings.append(NOT_CONVERGED_WARNING)
    elif (ess := sample.diagnostics.ess.min()) < 400:
        warnings.append(
            f"Only {ess:.0f} effective draws: ask for more draws before you rely on it."
        )
    if np.median(sample.points.log_precision) > LOG_PRECISION_RANGE[1] - 0.7:
        warnings.append(
            "The yields show almost no scatter, so the precision sits at the model's upper bound."
        )
    return warnings
