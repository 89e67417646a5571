"""The beta regression's log-likelihood and its derivatives (Ferrari and Cribari-Neto, 2004).

Y ~ Beta(a, b), with a = mu * phi and b = (1 - mu) * phi. Every function takes the logits of mu, one
for each group of runs along the last axis, and log(phi), one for each row of logits.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln, digamma, gammaln

from yieldplan.runs.values import Floats

FULL_YIELD_FLOOR = 0.995
_LARGEST_LOGIT = 300.0  # both shapes stay positive
_STIRLING_FROM = 4.0  # from this ab / (a + b) on, four terms of its series are right to 3e-9
_DENOMINATORS = (12.0, -360.0, 1260.0, -1680.0)
_ODD_POWERS = np.array([1.0, 3.0, 5.0, 7.0])
# Column k is that series' term in 1 / phi**(2k + 1), by power of the spread (Newton's identities).
_REMAINDERS = (
    np.array(
        [
            [1, 0, 0, 0, 0, 0, 0],
            [0, -3, 1, 0, 0, 0, 0],
            [0, 0, 5, -5, 1, 0, 0],
            [0, 0, 0, -7, 14, -7, 1],
        ]
    ).T
    / _DENOMINATORS
)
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
    total = _measured(runs, logits[:, : runs.measured], log_precision)
    if runs.censored:
        reached = _log_reach(runs, logits[:, runs.measured :], log_precision[:, None])
        total += reached @ runs.counts[runs.measured :]
    return total


def _measured(runs: Observations, logits: Floats, log_precision: Floats) -> Floats:
    """Sampling spends most of its time here.

    With Stirling's formula for the three gamma functions, their huge terms cancel on paper, and a
    run costs one exponential and one logarithm. The remainders of a and b add up to a polynomial in
    spread = 1 / (mu (1 - mu)), so each of its powers is summed over the runs before phi enters.
    """
    counts, precision = runs.counts[: runs.measured], np.exp(log_precision)
    logits = logits.clip(-_LARGEST_LOGIT, _LARGEST_LOGIT)
    mean = np.exp(logits)
    inverse_loss = mean + 1
    mean /= inverse_loss
    spread = inverse_loss / mean
    total = np.full(len(logits), -(runs.log_yield + runs.log_loss) @ counts)

    small = np.flatnonzero(spread > (precision / _STIRLING_FROM)[:, None])
    if 5 * len(small) > spread.size:
        a, b = mean * precision[:, None], precision[:, None] / inverse_loss
        terms = a * runs.log_yield + b * runs.log_loss - _log_gamma(a) - _log_gamma(b)
        total += terms @ counts + counts.sum() * gammaln(precision)
        return total
    if len(small):
        rows, groups = np.divmod(small, runs.measured)
        a, b = precision[rows] * mean.flat[small], precision[rows] / inverse_loss.flat[small]
        exact = _remainder(a) + _remainder(b)
        total -= np.bincount(rows, exact * counts[groups], len(total))
        spread.flat[small] = 0.0

    log_loss = -(np.log(inverse_loss, out=inverse_loss) @ counts)
    total += 0.5 * (logits @ counts) + log_loss
    logits -= runs.log_yield - runs.log_loss
    mean *= logits
    total -= precision * (mean @ counts + log_loss - runs.log_loss @ counts)

    sums, power = np.empty((len(_REMAINDERS), len(total))), spread.copy()
    for index in range(len(sums)):
        if index:
            power *= spread
        sums[index] = power @ counts
    total -= np.vecdot(sums.T @ _REMAINDERS, precision[:, None] ** -_ODD_POWERS)
    total += counts.sum() * (0.5 * log_precision - _HALF_LOG_2PI + _remainder(precision))
    return total


def _log_gamma(x: Floats) -> Floats:
    """Right to 3e-9, and twice as fast as SciPy's: Stirling's series at x + 4, and back down."""
    shifted, product = x + 4, x * (x + 3)
    product *= product + 2
    inverse = 1 / shifted
    square = inverse * inverse
    series = square * (1 / _DENOMINATORS[3])
    for denominator in _DENOMINATORS[2:0:-1]:
        series += 1 / denominator
        series *= square
    series += 1 / _DENOMINATORS[0]
    series *= inverse
    series += (x + 3.5) * np.log(shifted) - np.log(product, out=product)
    series -= shifted - _HALF_LOG_2PI
    return series


def _remainder(x: Floats) -> Floats:
    """log Gamma(x), less Stirling's formula."""
    exact = gammaln(x) - (x - 0.5) * np.log(x) + x - _HALF_LOG_2PI
    return np.where(x < 1000, exact, 1 / (12 * np.maximum(x, 1000)))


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
