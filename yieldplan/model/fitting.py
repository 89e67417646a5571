"""From a history to a posterior: the one path that the command line and the workers share."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from yieldplan.limits import LOG_PRECISION_RANGE
from yieldplan.model import findings, paper_sampler
from yieldplan.model.beta_family import BetaFamily
from yieldplan.model.design import DesignMatrix, build_design, choose_structure
from yieldplan.model.draws import NamedDraws
from yieldplan.model.forecast import NO_MLE_WARNING, NOT_CONVERGED_WARNING
from yieldplan.model.modes import PointEstimate, maximum_likelihood, posterior_mode
from yieldplan.model.options import CHAINS, FitOptions, NormalPrior
from yieldplan.model.posterior import FailureRate, Parameter, Posterior, PosteriorSummary
from yieldplan.model.priors import build_target, check_prior_names
from yieldplan.model.target import Target
from yieldplan.runs.history import History, amend
from yieldplan.runs.values import Floats
from yieldplan.sampling.chains import Chains
from yieldplan.sampling.density import Points
from yieldplan.sampling.escalation import ATTEMPTS, Attempt, Sample, sample_until_converged

_PAST_YIELDS_KEPT = 500  # enough for a chart
_LEAST_RELIABLE_ESS = 400  # as Vehtari et al. (2021) advise
_NEAR_PRECISION_BOUND = LOG_PRECISION_RANGE[1] - 0.7  # within a factor of 2


def check_fit(history: History, options: FitOptions) -> None:
    """Raise at once whatever `fit` would raise about its input."""
    structure, _ = choose_structure(history, options)
    if isinstance(options.prior, NormalPrior):
        check_prior_names(options.prior, structure)


def fit(
    history: History,
    options: FitOptions | None = None,
    *,
    progress: Callable[[float], None] | None = None,
) -> Posterior:
    """Learn the yield model from past runs, by Bayesian beta regression.

    The same history and options give the same posterior. A fit that has not converged is returned
    all the same, with `summary.converged` false and a warning in every plan.

    Args:
        history: the past runs. Those with a blank yield are left out, with a warning.
        options: the prior, the sampler and their settings. None means `FitOptions()`.
        progress: is called now and then with the share of the work done, and may raise to abandon
            the fit.

    Returns:
        The posterior, for `size_order` and the other decisions.

    Raises:
        InvalidInputError: no run has a yield and no `NormalPrior` is given; a `NormalPrior` does
            not name just the model's parameters; or the fit has too many runs, parameters or draws.

    Example:
        >>> history = History([0.62, 0.48, 0.71, 0.55, 0.39], {"heat": [30, 34, 28, 31, 36]})
        >>> summary = fit(history, FitOptions(seed=1)).summary
        >>> [parameter.name for parameter in summary.parameters]
        ['intercept', 'heat', 'log_precision']
        >>> summary.converged, round(summary.parameters[1].mle, 2)
        (True, -0.16)
    """
    options, report = options or FitOptions(), progress or (lambda _: None)
    # One thread is as fast on these small matrices, and sums in the same order in every process.
    with _thread_pools().limit(limits=1, user_api="blas"):
        design = build_design(history, options)
        if design.structure.family == BetaFamily():
            return _fit(history, design, options, report)
        plain_history = amend(history, origin=replace(history.origin, yield_ceiling=None))
        plain_options = replace(options, structure="plain")
        plain_design = build_design(plain_history, plain_options)
        plain = _fit(plain_history, plain_design, plain_options, lambda done: report(done / 2))
        full = _fit(history, design, options, lambda done: report((1 + done) / 2))
        return replace(full, plain=plain)


def _fit(
    history: History, design: DesignMatrix, options: FitOptions, progress: Callable[[float], None]
) -> Posterior:
    family = design.structure.family
    likelihood = family.observe(design.runs, design.matrix)
    target = build_target(design, likelihood, options.prior)
    sample = _sample(target, options, progress)
    mle = maximum_likelihood(likelihood, design.standardiser)
    point = mle or posterior_mode(target, sample.points)
    tangled = findings.collinear_terms(design)
    warnings = (
        *history.warnings,
        *findings.yield_warnings(history, design),
        *findings.attribute_warnings(history, design, tangled),
        *_fit_warnings(sample, mle),
    )
    yields = design.yields
    failed = len(yields) - len(design.informative)
    shown = np.linspace(0, len(yields) - 1, min(len(yields), _PAST_YIELDS_KEPT)).round()
    summary = PosteriorSummary(
        run_count=len(yields),
        failed_run_count=int(np.count_nonzero(yields == 0)),
        full_yield_run_count=int(np.count_nonzero(yields >= family.ceiling)),
        skipped_run_count=len(history) - len(yields),
        yield_unit=history.yield_unit,
        attributes=design.structure.attributes,
        parameters=_parameters(design, sample, point, tangled),
        mle_log_likelihood=point.log_likelihood,
        failure_rate=_failure_rate(failed, len(yields) - failed, options),
        mean_yield=float(np.minimum(yields, family.ceiling).mean()) if len(yields) else None,
        past_yields=tuple(yields[shown.astype(int)].tolist()),
        options=options,
        chain_count=CHAINS,
        draw_count=len(sample.parameters),
        converged=sample.diagnostics.converged,
        sampling_seconds=sample.seconds,
        warnings=warnings,
        origin=history.origin,
    )
    fresh_effect_sd = np.exp(sample.points.log_scale) * target.fresh_effect_sd
    return Posterior(
        family.recorded(summary), NamedDraws.lay_out(sample.parameters, fresh_effect_sd)
    )


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _sample(target: Target, options: FitOptions, progress: Callable[[float], None]) -> Sample:
    """Its parameters are in the order of `Structure.parameter_names`."""
    rng = np.random.default_rng(options.seed)
    chains = Chains(CHAINS, math.ceil(options.draws / CHAINS), rng, progress)
    papers: list[Attempt] = [lambda effort: [paper_sampler.sample(target, effort.chains)]]

    def to_parameters(points: Points) -> Floats:
        return np.vstack([target.draw_coefficients(points, rng).T, points.log_precision]).T

    attempts = papers if options.sampler == "paper" else ATTEMPTS
    constant = np.append(target.constant, False)
    return sample_until_converged(target, attempts, chains, to_parameters, constant)


def _failure_rate(failed: int, good: int, options: FitOptions) -> FailureRate | None:
    rate = options.failure_rate
    if not failed and not rate:
        return None
    if rate is None:  # Jeffreys's prior
        return FailureRate(
            failures=failed + 0.5, successes=good + 0.5, point_estimate=failed / (failed + good)
        )
    weight = options.failure_rate_weight
    failures, successes = failed + rate * weight, good + (1 - rate) * weight
    return FailureRate(
        failures=failures, successes=successes, point_estimate=failures / (failures + successes)
    )


def _determined(design: DesignMatrix, tangled: list[str]) -> list[bool]:
    """Whether the runs give each parameter just one value at the likelihood's maximum."""
    _, varying = findings.varying_columns(design)
    columns = zip(design.structure.owners, varying, strict=True)
    _, *effects = (varies and term.label not in tangled for term, varies in columns)
    return [not tangled, *effects, True]


def _parameters(
    design: DesignMatrix, sample: Sample, point: PointEstimate, tangled: list[str]
) -> tuple[Parameter, ...]:
    draws, names = sample.parameters, design.structure.parameter_names
    is_mle = point.log_likelihood is not None
    determined = _determined(design, tangled) if is_mle else [False] * len(names)
    estimates = np.append(point.coefficients, point.log_precision)
    columns = zip(
        draws.mean(axis=0).tolist(),
        draws.std(axis=0, ddof=1).tolist(),
        *_quantiles(draws, 0.05, 0.95),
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


def _quantiles(draws: Floats, *chances: float) -> list[list[float]]:
    """`np.quantile` of each column, for chances below 1. One sort is faster than its partitions."""
    ordered = np.sort(draws, axis=0)
    places = (divmod(chance * (len(draws) - 1), 1) for chance in chances)
    return [np.dot([1 - part, part], ordered[int(row) :][:2]).tolist() for row, part in places]


def _fit_warnings(sample: Sample, mle: PointEstimate | None) -> list[str]:
    warnings = [] if mle else [NO_MLE_WARNING]
    if not sample.diagnostics.converged:
        warnings.append(NOT_CONVERGED_WARNING)
    elif (ess := sample.diagnostics.ess.min()) < _LEAST_RELIABLE_ESS:
        warnings.append(
            f"Only {ess:.0f} effective draws: ask for more draws before you rely on it."
        )
    if np.mean(sample.points.log_precision > _NEAR_PRECISION_BOUND) > 0.5:
        warnings.append(
            "The yields show almost no scatter, so the precision sits at the model's upper bound."
        )
    return warnings
