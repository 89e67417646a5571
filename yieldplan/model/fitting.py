"""From a history to a posterior: the one path that the command line and the workers share."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from yieldplan.limits import LOG_PRECISION_RANGE
from yieldplan.model import findings, paper_sampler
from yieldplan.model.beta_family import BetaFamily
from yieldplan.model.design import DesignMatrix, build_design, choose_terms
from yieldplan.model.draws import NamedDraws
from yieldplan.model.failures import failure_rate
from yieldplan.model.forecast import NO_MLE_WARNING, NOT_CONVERGED_WARNING
from yieldplan.model.likelihood import Observations
from yieldplan.model.modes import maximum_likelihood, posterior_mode
from yieldplan.model.options import CHAINS, FitOptions, NormalPrior
from yieldplan.model.posterior import Parameter, Posterior, PosteriorSummary
from yieldplan.model.priors import build_target, check_prior_names
from yieldplan.model.target import Target
from yieldplan.runs.history import History, amend
from yieldplan.runs.values import Floats
from yieldplan.sampling.chains import Chains
from yieldplan.sampling.density import Points
from yieldplan.sampling.escalation import (
    ATTEMPTS,
    ATTEMPTS_AT_WALLS,
    Attempt,
    Sample,
    sample_until_converged,
)

_PAST_YIELDS_KEPT = 500  # enough for a chart
_LEAST_RELIABLE_ESS = 400  # as Vehtari et al. (2021) advise
_NEAR_PRECISION_BOUND = LOG_PRECISION_RANGE[1] - 0.7  # within a factor of 2


class _Estimates(NamedTuple):
    values: list[tuple[float, bool]]  # each parameter's, and whether that is its one MLE
    log_likelihood: float | None


def check_fit(history: History, options: FitOptions) -> None:
    """Raise at once whatever `fit` would raise about its input."""
    structure, _ = choose_terms(history, options)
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
        plain_history = amend(
            history, origin=replace(history.origin, yield_ceiling=None, pieces=None)
        )
        plain_options = replace(options, structure="plain")
        plain_design = build_design(plain_history, plain_options)
        plain = _fit(plain_history, plain_design, plain_options, lambda done: report(done / 2))
        full = _fit(history, design, options, lambda done: report((1 + done) / 2), plain.summary)
        return replace(full, plain=plain)


def _fit(
    history: History,
    design: DesignMatrix,
    options: FitOptions,
    progress: Callable[[float], None],
    plain: PosteriorSummary | None = None,
) -> Posterior:
    """`plain` lends its point estimates to a family that is not the paper's."""
    family = design.structure.family
    likelihood = family.observe(design.runs, design.matrix)
    target = build_target(design, likelihood, options.prior)
    sample = _sample(target, options, progress)
    tangled = findings.collinear_terms(design)
    if isinstance(likelihood, Observations):
        point = _estimate(design, likelihood, target, sample, tangled)
    else:
        assert plain
        estimates = [(p.point_estimate, p.mle is not None) for p in plain.parameters]
        point = _Estimates(estimates, plain.mle_log_likelihood)
    warnings = (
        *history.warnings,
        *findings.yield_warnings(history, design),
        *findings.attribute_warnings(history, design, tangled),
        *_fit_warnings(sample, point),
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
        parameters=_parameters(design, sample, point),
        mle_log_likelihood=point.log_likelihood,
        failure_rate=failure_rate(failed, len(yields), options),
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
    if not isinstance(target.likelihood, Observations):
        attempts = ATTEMPTS_AT_WALLS
    constant = np.append(target.constant, False)
    return sample_until_converged(target, attempts, chains, to_parameters, constant)


def _estimate(
    design: DesignMatrix, runs: Observations, target: Target, sample: Sample, tangled: list[str]
) -> _Estimates:
    mle = maximum_likelihood(runs, design.standardiser)
    point = mle or posterior_mode(target, sample.points)
    values = np.append(point.coefficients, point.log_precision).tolist()
    determined = _determined(design, tangled) if mle else [False] * len(values)
    return _Estimates(list(zip(values, determined, strict=True)), point.log_likelihood)


def _determined(design: DesignMatrix, tangled: list[str]) -> list[bool]:
    """Whether the runs give each parameter just one value at the likelihood's maximum."""
    _, varying = findings.varying_columns(design)
    columns = zip(design.structure.owners, varying, strict=True)
    _, *effects = (varies and term.label not in tangled for term, varies in columns)
    return [not tangled, *effects, True]


def _parameters(design: DesignMatrix, sample: Sample, point: _Estimates) -> tuple[Parameter, ...]:
    draws, names = sample.parameters, design.structure.parameter_names
    columns = zip(
        draws.mean(axis=0).tolist(),
        draws.std(axis=0, ddof=1).tolist(),
        *_quantiles(draws, 0.05, 0.95),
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
        for name, (estimate, known), (mean, sd, lower, upper, ess, rhat) in zip(
            names, point.values, columns, strict=True
        )
    )


def _quantiles(draws: Floats, *chances: float) -> list[list[float]]:
    """`np.quantile` of each column, for chances below 1. One sort is faster than its partitions."""
    ordered = np.sort(draws, axis=0)
    places = (divmod(chance * (len(draws) - 1), 1) for chance in chances)
    return [np.dot([1 - part, part], ordered[int(row) :][:2]).tolist() for row, part in places]


def _fit_warnings(sample: Sample, point: _Estimates) -> list[str]:
    warnings = [NO_MLE_WARNING] if point.log_likelihood is None else []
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
