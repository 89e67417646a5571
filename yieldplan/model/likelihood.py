"""The beta regression's log-likelihood and its derivatives (Ferrari and Cribari-Neto, 2004).

Y ~ Beta(a, b), with a = mu * phi and b = (1 - mu) * phi. Every function takes the logits of mu, one
for each group of runs along the last axis, and log(phi), one for each row of logits.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln, digamma, gammaln

from yieldplan.model.values import Floats

FULL_YIELD_FLOOR = 0.995
_LARGEST_LOGIT = 300.0  # both shapes stay positive
_STIRLING_FROM = 5.0  # its four terms are then right to 5e-10
_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


@dataclass(frozen=True, eq=False)
class Observations:
    """Runs grouped by equal attributes: first the measured groups, then the censored ones.

    A censored run is only known to have reached `threshold`. `log_yield` and `log_loss` are the
    means of log(y) and log(1 - y) in each measured group.
    """

    matrix: Floats
    counts: Floats
    log_yield: Floats
    log_loss: Floats
    threshold: float = FULL_YIELD_FLOOR

    @property
    def measured(self) -> int:
        return len(self.log_yield)

    @property
    def censored(self) -> int:
        return len(self.counts) - self.measured

    def rough_logits(self) -> Floats:
        """Each group's own logit, kept moderate, from which searches start."""
        full = np.full(self.censored, math.log(self.threshold / (1 - self.threshold)) + 0.5)
        return np.append(self.log_yield - self.log_loss, full).clip(-9.0, 9.0)


def observe(matrix: Floats, yields: Floats) -> Observations:
    """Group the runs that did not fail, censoring yields of 100% or more."""
    measured, full = (yields > 0) & (yields < 1), yields >= 1
    kept = yields[measured]
    rows, index, counts = np.unique(
        matrix[measured], axis=0, return_inverse=True, return_counts=True
    )
    full_rows, full_counts = np.unique(matrix[full], axis=0, return_counts=True)
    return Observations(
        np.vstack([rows, full_rows]),
        np.append(counts, full_counts).astype(float),
        np.bincount(index.ravel(), np.log(kept)) / counts,
        np.bincount(index.ravel(), np.log1p(-kept)) / counts,
        float(kept.max(initial=FULL_YIELD_FLOOR)),
    )


def log_likelihood(runs: Observations, logits: Floats, log_precision: Floats) -> Floats:
    """The log-likelihood of each row of logits."""
    logits = np.clip(logits, -_LARGEST_LOGIT, _LARGEST_LOGIT)
    total = _measured(runs, logits[:, : runs.measured], log_precision)
    if runs.censored:
        reached = _log_reach(runs, logits[:, runs.measured :], log_precision[:, None])
        total += reached @ runs.counts[runs.measured :]
    return total


def _measured(runs: Observations, logits: Floats, log_precision: Floats) -> Floats:
    counts = runs.counts[: runs.measured]
    precision = np.exp(log_precision)
    odds = np.exp(logits)
    loss = 1 / (1 + odds)
    b = loss * precision[:, None]
    a = b * odds
    total = np.full(len(logits), -(runs.log_yield + runs.log_loss) @ counts)
    large = np.minimum(a, b).min(axis=1, initial=np.inf) >= _STIRLING_FROM

    if not large.all():
        rows = ~large if large.any() else slice(None)
        terms = a[rows] * runs.log_yield + b[rows] * runs.log_loss
        terms -= gammaln(a[rows]) + gammaln(b[rows])
        total[rows] += terms @ counts + counts.sum() * gammaln(precision[rows])
    if large.any():
        # Stirling's series costs a third of gammaln, and its huge terms cancel on paper.
        rows = slice(None) if large.all() else large
        a, b, log_loss = a[rows], b[rows], np.log(loss[rows])
        log_mean = log_loss + logits[rows]
        terms = a * (runs.log_yield - log_mean) + b * (runs.log_loss - log_loss)
        terms += 0.5 * (log_mean + log_loss) - _stirling_remainder(a) - _stirling_remainder(b)
        shared = 0.5 * log_precision[rows] - _HALF_LOG_2PI + _stirling_remainder(precision[rows])
        total[rows] += terms @ counts + counts.sum() * shared
    return total


def _stirling_remainder(x: Floats) -> Floats:
    inverse = 1 / x
    square = inverse * inverse
    series = square * (-1 / 1680)
    for coefficient in (1 / 1260, -1 / 360):
        series += coefficient
        series *= square
    series += 1 / 12
    series *= inverse
    return series


def _shapes(logits: Floats, log_precision: Floats) -> tuple[Floats, Floats]:
    odds = np.exp(np.clip(logits, -_LARGEST_LOGIT, _LARGEST_LOGIT))
    b = np.exp(log_precision) / (1 + odds)
    return b * odds, b


def _log_reach(runs: Observations, logits: Floats, log_precision: Floats) -> Floats:
    """log P(Y >= threshold)."""
    a, b = _shapes(logits, log_precision)
    t = runs.threshold
    chance = betainc(b, a, 1 - t)
    tiny = chance < 1e-280
    result: Floats = np.log(np.where(tiny, 1.0, chance))
    if tiny.any():
        # Where the chance underflows, the first step of its continued fraction is close.
        a, b = a[tiny], b[tiny]
        lead = a * math.log(t) + b * math.log1p(-t) - betaln(a, b) - np.log(b)
        result[tiny] = lead - np.log(np.maximum(1 - (a + b) * (1 - t) / (b + 1), 1e-300))
    return result


def _difference_step(logits: Floats, log_precision: Floats) -> Floats:
    a, b = _shapes(logits, log_precision)
    return 1e-3 * np.sqrt(np.minimum(1 / a + 1 / b, 1.0))


def _trigamma(x: Floats) -> Floats:
    """x**2 * trigamma(x), right to 2e-4, which curvature needs, and 20 times faster than SciPy."""
    z = 1 / (x + 2)
    return 1 + (x / (x + 1)) ** 2 + x * x * z * (1 + z * (1 / 2 + z * (1 / 6 - z * z / 30)))


def logit_slopes(
    runs: Observations, logits: Floats, log_precision: Floats, *, curvature: bool = True
) -> tuple[Floats, Floats]:
    """Each group's score in its logit, and (unless declined) its Fisher information.

    A censored group gives central differences, and its observed curvature where that is positive.
    """
    gamma = log_precision[:, None]
    score, weight = np.empty_like(logits), np.zeros_like(logits)
    measured, censored = slice(runs.measured), slice(runs.measured, None)
    a, b = _shapes(logits[:, measured], gamma)
    precision = np.exp(gamma)
    residual = runs.log_yield - runs.log_loss - digamma(a) + digamma(b)
    score[:, measured] = a * b / precision * residual
    if curvature:
        weight[:, measured] = (b * b * _trigamma(a) + a * a * _trigamma(b)) / precision**2
    if runs.censored:
        at = logits[:, censored]
        step = _difference_step(at, gamma)
        up, down = _log_reach(runs, at + step, gamma), _log_reach(runs, at - step, gamma)
        score[:, censored] = (up - down) / (2 * step)
        if curvature:
            bend = (2 * _log_reach(runs, at, gamma) - up - down) / step**2
            weight[:, censored] = np.maximum(bend, 0.0)
    return score * runs.counts, weight * runs.counts


class JointSlopes(NamedTuple):
    """Each group's score in (logit, log precision), and the three entries of its information."""

    logit: Floats
    precision: Floats
    logit_logit: Floats
    logit_precision: Floats
    precision_precision: Floats


def joint_slopes(
    runs: Observations, logits: Floats, log_precision: float
) -> tuple[JointSlopes, JointSlopes]:
    """The slopes at one point: with the observed information, and with a positive stand-in."""
    gamma = np.array([log_precision])
    (score,), (weight,) = logit_slopes(runs, logits[None], gamma)
    a, b = _shapes(logits[: runs.measured], gamma)
    counts, precision = runs.counts[: runs.measured], np.exp(gamma)
    pull = precision * digamma(precision) + a * (runs.log_yield - digamma(a))
    pull = counts * (pull + b * (runs.log_loss - digamma(b)))
    cross = counts * (b * _trigamma(a) - a * _trigamma(b)) / precision
    bend = counts * (_trigamma(a) + _trigamma(b) - _trigamma(precision))
    own = score[: runs.measured]
    observed = [pull, cross - own, bend - pull]
    expected = [pull, cross, bend]
    if runs.censored:
        step, shifts = 1e-3, np.array([[1e-3], [0.0], [-1e-3]]) + gamma
        at = np.tile(logits[runs.measured :], (3, 1))
        up, here, down = _log_reach(runs, at, shifts) * runs.counts[runs.measured :]
        scores, _ = logit_slopes(runs, np.tile(logits, (2, 1)), shifts[::2, 0], curvature=False)
        slope, curve = (up - down) / (2 * step), (2 * here - up - down) / step**2
        twist = (scores[1] - scores[0])[runs.measured :] / (2 * step)
        observed = list(map(np.append, observed, (slope, twist, curve)))
        expected = list(map(np.append, expected, (slope, 0 * twist, np.maximum(curve, 0.0))))
    skew = np.append(own * (b - a) / precision, np.zeros(runs.censored))
    return (
        JointSlopes(score, observed[0], weight - skew, observed[1], observed[2]),
        JointSlopes(score, expected[0], weight, expected[1], expected[2]),
    )
