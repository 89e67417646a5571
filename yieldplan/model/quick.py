"""A fit without diagnostics or a summary, for simulation studies that need many thousands."""

from typing import NamedTuple

import numpy as np

from yieldplan.model.modes import maximum_likelihood, posterior_mode
from yieldplan.model.samplers import independence, laplace
from yieldplan.model.target import Target
from yieldplan.runs.values import Floats


class QuickFit(NamedTuple):
    """The draws, a row for each, and the point estimate that PE would use."""

    coefficients: Floats
    log_precision: Floats
    point_coefficients: Floats
    point_log_precision: float


def quick_fit(target: Target, draws: int, rng: np.random.Generator) -> QuickFit:
    """One chain of the default sampler's first attempt."""
    proposal = independence.Proposal.build(target, laplace.approximate(target))
    points = independence.sample(proposal, 1, draws, 1, rng, lambda _: None)
    point = maximum_likelihood(target.runs, np.eye(len(target.centre)))
    point = point or posterior_mode(target, points)
    values = target.draws(points, rng)
    return QuickFit(values[:, :-2], values[:, -2], point.coefficients, point.log_precision)
