"""The beta log density, summed over groups of runs. Sampling spends most of its time here.

With the shapes a = mu phi and b = (1 - mu) phi, a run's log density is

    (a - 1) log y + (b - 1) log(1 - y) + log Gamma(phi) - log Gamma(a) - log Gamma(b)

`plain` computes just that. `by_stirling` equals it to 3e-9 a run, is several times faster, and
keeps its digits at a large phi. Arrays have a row for each group and a column for each point.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from yieldplan.runs.values import Floats

_LARGEST_LOGIT = 300.0  # its exponential is finite, so both shapes stay positive
_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)

# Stirling: log Gamma(x) = (x - 1/2) log x - x + log(2 pi) / 2 + R(x). The remainder R(x) is about
# the sum of 1 / (denominator * x**power) for the powers 1, 3, 5 and 7, to 3e-9 from x = 4 on.
_DENOMINATORS = (12.0, -360.0, 1260.0, -1680.0)
_SERIES_FROM = 4.0
# With s = 1 / (mu (1 - mu)), the sum and the product of phi / a and phi / b are both s. Newton's
# identities then make (phi / a)**power + (phi / b)**power a polynomial in s. Each row holds one's
# coefficients, of s to s**7, over its denominator.
_POLYNOMIALS = (
    np.array(
        [
            [1, 0, 0, 0, 0, 0, 0],
            [0, -3, 1, 0, 0, 0, 0],
            [0, 0, 5, -5, 1, 0, 0],
            [0, 0, 0, -7, 14, -7, 1],
        ]
    )
    / np.array(_DENOMINATORS)[:, None]
)
_MOST_SMALL_SHAPES = 0.2  # of all; with more exceptions to the series, the plain formula is faster
_FACTORS_A_LOG = 8  # a logarithm costs as much as a dozen products


class Measured(NamedTuple):
    """Each group's runs, and their means of log(y) and log(1 - y), which are sufficient."""

    counts: Floats
    log_yield: Floats
    log_loss: Floats


def shapes(logits: Floats, log_precision: Floats | float) -> tuple[Floats, Floats]:
    odds = np.exp(logits.clip(-_LARGEST_LOGIT, _LARGEST_LOGIT))
    b = np.exp(log_precision) / (1 + odds)
    return b * odds, b


class Means(NamedTuple):
    logits: Floats
    mean: Floats  # mu
    inverse_loss: Floats  # 1 / (1 - mu)
    s: Floats
    small: NDArray[np.intp]  # flat positions at which a shape may be too small for the series

    @classmethod
    def of(cls, logits: Floats, precision: Floats) -> "Means":
        logits = np.ascontiguousarray(logits.clip(-_LARGEST_LOGIT, _LARGEST_LOGIT))
        mean = np.exp(logits)
        inverse_loss = mean + 1
        mean /= inverse_loss
        s = inverse_loss / mean
        small = (s > precision / _SERIES_FROM).ravel().nonzero()[0]  # phi / s < min(a, b)
        return cls(logits, mean, inverse_loss, s, small)


def log_density(groups: Measured, logits: Floats, log_precision: Floats) -> Floats:
    """For each point, by the faster of the two formulas."""
    precision = np.exp(log_precision)
    means = Means.of(logits, precision)
    if len(means.small) > _MOST_SMALL_SHAPES * logits.size:
        return plain(groups, means, precision)
    return by_stirling(groups, means, precision)


def plain(groups: Measured, means: Means, precision: Floats) -> Floats:
    counts, log_yield, log_loss = groups
    a, b = means.mean * precision, precision / means.inverse_loss
    kernel = (counts * log_yield) @ (a - 1) + (counts * log_loss) @ (b - 1)
    total: Floats = kernel - counts @ (log_gamma(a) + log_gamma(b))
    total += counts.sum() * gammaln(precision)
    return total


def by_stirling(groups: Measured, means: Means, precision: Floats) -> Floats:
    """With Stirling's formula for the three gamma functions, their huge terms cancel on paper:

        log(phi mu (1 - mu) / (2 pi)) / 2 - log(y (1 - y)) - phi D + R(phi) - R(a) - R(b)

    D = mu (logit mu - logit y) + log((1 - mu) / (1 - y)) is half the binomial deviance.
    """
    counts, log_yield, log_loss = groups
    sum_log_loss = -_sum_of_logs(counts, means.inverse_loss)  # of log(1 - mu)
    residuals = means.logits - (log_yield - log_loss)[:, None]
    residuals *= means.mean
    half_deviance = counts @ residuals + sum_log_loss - counts @ log_loss
    total: Floats = counts.sum() * (0.5 * np.log(precision) - _HALF_LOG_2PI + _remainder(precision))
    total += 0.5 * (counts @ means.logits) + sum_log_loss - counts @ (log_yield + log_loss)
    total -= precision * half_deviance + _sum_of_remainders(counts, means, precision)
    return total


def _sum_of_logs(counts: Floats, factors: Floats) -> Floats:
    """`counts @ log(factors)`. Where each group is one run, several factors share a logarithm."""
    whole = len(counts) - len(counts) % _FACTORS_A_LOG
    if not whole or (counts != 1).any() or factors.max() > 1e300 ** (1 / _FACTORS_A_LOG):
        return counts @ np.log(factors)
    products = factors[:whole].reshape(_FACTORS_A_LOG, -1, factors.shape[1]).prod(axis=0)
    total: Floats = np.log(np.concatenate([products, factors[whole:]])).sum(axis=0)
    return total


def _sum_of_remainders(counts: Floats, means: Means, precision: Floats) -> Floats:
    """`counts @ (R(a) + R(b))`. Each power of s is summed over the groups before phi enters."""
    s, small = means.s.copy(), means.small
    s.put(small, 0.0)
    sums, power = [counts @ s], s * s
    for _ in range(_POLYNOMIALS.shape[1] - 2):
        sums.append(counts @ power)
        power *= s
    first, third, fifth, seventh = _POLYNOMIALS @ np.array([*sums, counts @ power])
    square = precision * precision
    total: Floats = (first + (third + (fifth + seventh / square) / square) / square) / precision
    if len(small):
        group, point = np.divmod(small, len(precision))
        both = precision[point] * (means.mean.take(small), 1 / means.inverse_loss.take(small))
        total += np.bincount(point, _remainder(both).sum(axis=0) * counts[group], len(total))
    return total


def _remainder(x: Floats) -> Floats:
    """R(x). From 1,000 on the subtraction has lost more digits than the series' first term."""
    exact = gammaln(x) - (x - 0.5) * np.log(x) + x - _HALF_LOG_2PI
    return np.where(x < 1000, exact, 1 / (12 * np.maximum(x, 1000)))


def log_gamma(x: Floats) -> Floats:
    """SciPy's `gammaln` to 3e-9, and twice as fast: Stirling's series at x + 4, and back down."""
    shifted, product = x + 4, x * (x + 3)
    product *= product + 2  # x (x + 1) (x + 2) (x + 3)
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


def scaled_trigamma(x: Floats) -> Floats:
    """x**2 trigamma(x) to 2e-4, which is enough for a curvature, and 20 times faster than SciPy.

    It is the recurrence up to x + 2, and the asymptotic series there.
    """
    z = 1 / (x + 2)
    return 1 + (x / (x + 1)) ** 2 + x * x * z * (1 + z * (1 / 2 + z * (1 / 6 - z * z / 30)))
