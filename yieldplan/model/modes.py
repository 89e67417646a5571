"""Point estimates: the maximum of the likelihood, and the mode of the posterior."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from yieldplan.limits import LOG_PRECISION_RANGE
from yieldplan.model.design import RANK_TOLERANCE
from yieldplan.model.likelihood import JointSlopes, Observations, joint_slopes, log_likelihood
from yieldplan.model.target import Points, Target
from yieldplan.runs.values import Floats

# A likelihood that still rises at a precision of 1e10 fits the runs exactly, and has no maximum.
_MLE_RANGE = (math.log(1e-6), math.log(1e10))


class Estimate(NamedTuple):
    coefficients: Floats
    log_precision: float
    log_likelihood: float


def maximum_likelihood(runs: Observations, standardiser: Floats) -> Estimate | None:
    """The MLE, or None where the likelihood has no maximum.

    Where many coefficients give the same maximum, this takes the smallest standardised effects. So
    a category's effects sum to 0, and no order of columns or levels is preferred.
    """
    if runs.counts[: runs.measured].sum() < 2:
        return None
    effects = runs.matrix @ standardiser[:, 1:]
    centre = effects.mean(axis=0)
    left, singular, directions = np.linalg.svd(effects - centre, full_matrices=False)
    rank = np.count_nonzero(singular > RANK_TOLERANCE * max(singular.max(initial=0.0), 1.0))
    matrix = np.column_stack([np.ones(len(left)), left[:, :rank]])
    start, _, measured_rank, _ = np.linalg.lstsq(
        matrix[: runs.measured], runs.rough_logits()[: runs.measured], rcond=RANK_TOLERANCE
    )
    if measured_rank <= rank or runs.counts[: runs.measured].sum() <= measured_rank:
        return None  # an effect that only censored runs see, or as many parameters as runs
    mean = 1 / (1 + np.exp(-matrix[: runs.measured] @ start))
    spread = np.mean((np.exp(runs.log_yield) - mean) ** 2 / (mean * (1 - mean)))
    problem = _Problem(runs, matrix, 0.0, 0.0, np.zeros(rank + 2), np.zeros(rank + 2), _MLE_RANGE)
    best, converged = problem.climb(np.append(start, np.clip(-np.log(spread + 1e-12), 0.0, 12.0)))
    if not converged or not _MLE_RANGE[0] < best[-1] < _MLE_RANGE[1]:
        return None
    slopes = directions[:rank].T @ (best[1:-1] / singular[:rank])
    standard = np.append(best[0] - centre @ slopes, slopes)
    return Estimate(standardiser @ standard, float(best[-1]), problem.height(best))


def posterior_mode(target: Target, sample: Points) -> Estimate:
    """The mode at the sample's median effect scale. (Over all scales, it has no effects at all.)"""
    log_scale = np.array([np.median(sample.log_scale)])
    problem = _Problem(
        target.runs,
        target.matrix,
        target.offset,
        target.offset_tilt,
        np.append(0 * target.scaled, target.log_precision.mean),
        np.append(target.prior_precision(log_scale), target.log_precision.sd**-2),
        LOG_PRECISION_RANGE,
    )
    best, _ = problem.climb(np.append(sample.coordinates.mean(0), np.median(sample.log_precision)))
    (coefficients,) = target.coefficients(Points(best[None, :-1], best[-1:], log_scale))
    return Estimate(coefficients, float(best[-1]), math.nan)


@dataclass(frozen=True, eq=False)
class _Problem:
    """A log-likelihood, less a quadratic penalty, in (coordinates, log precision)."""

    runs: Observations
    matrix: Floats
    offset: Floats | float
    tilt: Floats | float
    prior_mean: Floats
    prior_precision: Floats
    bounds: tuple[float, float]

    def logits(self, point: Floats) -> Floats:
        logits: Floats = self.matrix @ point[:-1] + self.offset + self.tilt * point[-1]
        return logits

    def height(self, point: Floats) -> float:
        (fit,) = log_likelihood(self.runs, self.logits(point)[None], point[-1:])
        return float(fit - 0.5 * self.prior_precision @ (point - self.prior_mean) ** 2)

    def climb(self, point: Floats) -> tuple[Floats, bool]:
        """Newton's method with step halving.

        SciPy's optimisers stop once the height stops changing, which leaves only half the digits.
        """
        height = self.height(point)
        for _ in range(200):
            step, gain = self._newton_step(point)
            step /= max(1.0, abs(step[-1]) / 2)
            rounding = 1e-14 * self.runs.counts.sum() * (100 + math.exp(point[-1]))
            for _ in range(40):
                trial = point + step
                trial[-1] = np.clip(trial[-1], *self.bounds)
                if (reached := self.height(trial)) >= height - rounding:
                    break
                step /= 2
            else:
                return point, gain < 1e-4
            point, height = trial, reached
            if gain < rounding:
                return point, True
        return point, False

    def _newton_step(self, point: Floats) -> tuple[Floats, float]:
        observed, expected = joint_slopes(self.runs, self.logits(point), point[-1])
        pull = (observed.precision + observed.logit * self.tilt).sum()
        gradient = np.append(observed.logit @ self.matrix, pull)
        gradient -= self.prior_precision * (point - self.prior_mean)
        at_bound = point[-1] == self.bounds[int(gradient[-1] > 0)]
        free = slice(len(point) - int(at_bound))
        step = np.zeros_like(point)
        try:
            information = self._information(observed)[free, free]
            np.linalg.cholesky(information)
            step[free] = np.linalg.solve(information, gradient[free])
        except np.linalg.LinAlgError:
            information = self._information(expected)[free, free]
            step[free] = np.linalg.lstsq(information, gradient[free], rcond=1e-15)[0]
        return step, float(step @ gradient)

    def _information(self, slopes: JointSlopes) -> Floats:
        cross = slopes.logit_precision + slopes.logit_logit * self.tilt
        information = np.diag(self.prior_precision)
        information[:-1, :-1] += (self.matrix.T * slopes.logit_logit) @ self.matrix
        information[-1, :-1] = information[:-1, -1] = cross @ self.matrix
        bend = slopes.precision_precision + self.tilt * (slopes.logit_precision + cross)
        information[-1, -1] += bend.sum()
        return information
