"""The priors, each brought into the form of a `Target`. docs/method.md gives their reasons."""

import math

import numpy as np

from yieldplan.model.design import Design, check_prior_names, free_effects
from yieldplan.model.likelihood import Observations
from yieldplan.model.options import NormalPrior, PriorName
from yieldplan.model.target import Normal, Target
from yieldplan.runs.values import Floats

INTERCEPT_SD = 2.5
LOG_PRECISION = Normal(4.0, 2.0)
# Of all attributes' effects together, in logits. Each gets an equal share of the variance.
LOG_TOTAL_EFFECT = Normal(math.log(0.3), 1.3)


def build_target(design: Design, runs: Observations, prior: PriorName | NormalPrior) -> Target:
    if isinstance(prior, NormalPrior):
        order = check_prior_names(prior, design.attributes)
        covariance = np.array(prior.covariance)[np.ix_(order, order)]
        levels = [i for i, attribute in enumerate(design.owners, 1) if attribute.levels]
        fresh = math.sqrt(np.diag(covariance)[levels].mean()) if levels else 0.0
        return normal_target(runs, np.array(prior.mean)[order], covariance, fresh)
    if prior == "paper":
        size = design.matrix.shape[1] + 1
        return normal_target(runs, np.zeros(size), np.eye(size))
    varying = sum(free_effects(attribute) > 0 for attribute in design.attributes)
    return default_target(runs, design.standardiser, varying)


def log_scale_prior(varying_attributes: int) -> Normal:
    share = 0.5 * math.log(max(varying_attributes, 1))
    return Normal(LOG_TOTAL_EFFECT.mean - share, LOG_TOTAL_EFFECT.sd)


def default_target(runs: Observations, standardiser: Floats, varying_attributes: int) -> Target:
    """Effects on standardised attributes share one scale, which is learned from the runs."""
    size = len(standardiser)
    seen, unseen = _split(runs.matrix, standardiser[:, 1:])
    basis = np.column_stack([INTERCEPT_SD * standardiser[:, 0], seen])
    nothing = np.zeros(len(runs.matrix))
    return Target(
        runs=runs,
        log_precision=LOG_PRECISION,
        log_scale=log_scale_prior(varying_attributes) if size > 1 else None,
        scaled=np.append(0.0, np.ones(seen.shape[1])),
        centre=np.zeros(size),
        tilt=np.zeros(size),
        basis=basis,
        unseen=unseen,
        fresh_effect_sd=1.0,
        matrix=runs.matrix @ basis,
        offset=nothing,
        offset_tilt=nothing,
    )


def normal_target(
    runs: Observations, mean: Floats, covariance: Floats, fresh_effect_sd: float = 1.0
) -> Target:
    """A joint normal prior on the coefficients and, last, the log precision."""
    tilt = covariance[:-1, -1] / covariance[-1, -1]
    centre = mean[:-1] - tilt * mean[-1]
    root = np.linalg.cholesky(covariance[:-1, :-1] - np.outer(tilt, covariance[:-1, -1]))
    basis, unseen = _split(runs.matrix, root.astype(float))
    return Target(
        runs=runs,
        log_precision=Normal(float(mean[-1]), math.sqrt(covariance[-1, -1])),
        log_scale=None,
        scaled=np.ones(basis.shape[1]),
        centre=centre,
        tilt=tilt,
        basis=basis,
        unseen=unseen,
        fresh_effect_sd=fresh_effect_sd,
        matrix=runs.matrix @ basis,
        offset=runs.matrix @ centre,
        offset_tilt=runs.matrix @ tilt,
    )


def _split(matrix: Floats, root: Floats) -> tuple[Floats, Floats]:
    """Rotate a prior's square root into the directions that the runs can see, and the rest.

    The samplers then work in no more dimensions than there are runs, and on orthogonal columns
    however large the attributes' units are.
    """
    if not (len(matrix) and root.shape[1]):
        return root[:, :0], root
    _, singular, directions = np.linalg.svd(np.linalg.qr(matrix @ root, mode="r"))
    rotated = root @ directions.T
    return rotated[:, : len(singular)], rotated[:, len(singular) :]
