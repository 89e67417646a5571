"""The yield's predictive distribution: a mixture of one beta distribution for each draw."""

import copy
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, gammaln

from yieldplan.runs.values import Floats
from yieldplan.sizing.roots import find_root

# Gauss-Legendre rules, each with the widest interval, in standard deviations of a draw's logit,
# that it integrates to 1e-11.
_RULES = [
    (reach, *np.polynomial.legendre.leggauss(nodes))
    for nodes, reach in ((2, 0.02), (4, 0.4), (8, 2.0), (16, 6.0))
]
_BETAINC_COST = 50  # in evaluations of a density
_FEW_DRAWS = 64  # below this, quadrature's overhead outweighs its saving
_REMEMBERED = 4
_LOGIT_RANGE = (-60.0, 36.0)


class Tail(NamedTuple):
    """For each draw, P(Y <= t) and E[Y; Y <= t]."""

    chance: Floats
    partial_mean: Floats


class _Known(NamedTuple):
    logit: float
    tail: Tail
    largest: float  # partial mean on the way here from an exact value, which bounds the error


def lower_tail(shapes: Iterable[Floats], t: Floats | float) -> Tail:
    """Both from one incomplete beta function, by its recurrence in `a`. Needs 0 < t <= 1."""
    a, b, log_beta = shapes
    upper = betainc(a + 1, b, t)
    with np.errstate(divide="ignore"):
        step = np.exp(a * np.log(t) + b * np.log1p(-t) - log_beta) / a
    return Tail(upper + step, a / (a + b) * upper)


def beta_shapes(mean: Floats, precision: Floats) -> Floats:
    """Rows of a, b and log B(a, b)."""
    a, b = mean * precision, (1 - mean) * precision
    return np.stack([a, b, gammaln(a) + gammaln(b) - gammaln(a + b)])


class Mixture:
    """The yield of a batch that does not fail.

    An incomplete beta function costs as much as 50 densities. So the mixture remembers its last few
    tails, and reaches a point near one of them by integrating the density from there.
    """

    def __init__(self, mean: Floats, precision: Floats) -> None:
        self.means, self.precisions = mean, precision
        self._shapes = beta_shapes(mean, precision)
        self._known: list[_Known] = []
        self._weights: Floats | None = None
        self.mean = self.average(mean)

    def reweighted(self, weights: Floats) -> "Mixture":
        """The same draws, and the same memory of their tails, under other weights."""
        other = copy.copy(self)
        other._weights = weights / weights.sum()
        other.mean = other.average(self.means)
        return other

    def average(self, values: Floats) -> float:
        if self._weights is None:
            return float(np.add.reduce(values)) / len(values)
        return float(np.add.reduce(values * self._weights))

    def tail(self, t: float) -> Tail:
        if t >= 1:
            return Tail(np.ones_like(self.means), self.means)
        logit = math.log(t) - math.log1p(-t)
        nearest = min(self._known, key=lambda known: abs(known.logit - logit), default=None)
        if nearest and nearest.logit == logit:
            return nearest.tail
        found = self._integrate(nearest, logit, t) if nearest else None
        if found is None:
            tail = lower_tail(self._shapes, t)
            found = _Known(logit, tail, self.average(tail.partial_mean))
        # A new point replaces a close neighbour, so that a root's last steps evict nothing else.
        if len(self._known) == _REMEMBERED:
            close = nearest and abs(nearest.logit - logit) < 0.01
            self._known[:] = (
                [k for k in self._known if k is not nearest] if close else self._known[1:]
            )
        self._known.append(found)
        return found.tail

    def _integrate(self, start: _Known, logit: float, t: float) -> _Known | None:
        """None where the incomplete beta function is cheaper or more exact."""
        size, span = len(self.means), logit - start.logit
        if size < _FEW_DRAWS:
            return None
        central = 0.0 if logit * start.logit < 0 else min(abs(logit), abs(start.logit))
        curvature = 0.25 / math.cosh(central / 2) ** 2  # of a log density, for a precision of 1
        options = []
        for reach, nodes, weights in _RULES:
            too_narrow = self.precisions > ((reach / span) ** 2 - 2) / curvature
            count = np.count_nonzero(too_narrow)
            options.append(
                (len(nodes) * size + _BETAINC_COST * count, count, too_narrow, nodes, weights)
            )
            if not count:
                break
        cost, count, too_narrow, nodes, weights = min(options, key=lambda option: option[0])
        if cost > _BETAINC_COST * size:
            return None

        at = start.logit + span / 2 * (nodes + 1)
        logs = np.full((len(at), 3), -1.0)
        logs[:, 0] = -np.logaddexp(0.0, -at)
        logs[:, 1] = logs[:, 0] - at
        densities = logs @ self._shapes
        np.exp(densities, out=densities)  # a second array of this size costs more than the exp
        weights = span / 2 * weights
        chance, partial_mean = np.array([weights, weights * np.exp(logs[:, 0])]) @ densities
        chance += start.tail.chance
        partial_mean += start.tail.partial_mean
        if count:
            chance[too_narrow], partial_mean[too_narrow] = lower_tail(
                self._shapes[:, too_narrow], t
            )
        reached = self.average(partial_mean)
        if reached < 1e-3 * start.largest:
            return None  # too many digits have cancelled
        return _Known(logit, Tail(chance, partial_mean), max(reached, start.largest))

    def density(self, t: float) -> tuple[float, float]:
        """The density of the yield's logit at the yield t, and its derivative in that logit."""
        if t >= 1:
            return 0.0, 0.0
        each = np.exp(np.array([math.log(t), math.log1p(-t), -1.0]) @ self._shapes)
        return self.average(each), self.average(each * (self._shapes[0] - t * self.precisions))

    def rough_quantile(self, chance: float, *, size_biased: bool = False) -> float:
        """The quantile of the one beta distribution that has the mixture's mean and variance."""
        mean, scatter = self.mean, self.means * (1 - self.means) / (1 + self.precisions)
        variance = self.average(scatter + (self.means - mean) ** 2)
        precision = max(mean * (1 - mean) / variance - 1, 1e-3)
        t = betaincinv(mean * precision + size_biased, (1 - mean) * precision, chance)
        return min(max(float(t), 1e-15), 1 - 1e-15)

    def quantile(self, chance: float, tolerance: float = 1e-9) -> float:
        """The yield that a batch stays at or below with this chance."""
        if chance <= 0:
            return 0.0
        goal = math.log(chance) - math.log1p(-chance) if chance < 1 else math.inf

        def excess(logit: float) -> tuple[float, float, float]:
            t = 1 / (1 + math.exp(-logit))
            below = self.average(self.tail(t).chance)
            if not 0 < below < 1:
                return math.copysign(math.inf, below - 0.5), 0.0, 0.0
            density, rise = self.density(t)
            spread = below * (1 - below)
            slope = density / spread
            bend = rise / spread - slope * slope * (1 - 2 * below)
            return math.log(below / (1 - below)) - goal, slope, bend

        start = self.rough_quantile(chance)
        logit = find_root(excess, *_LOGIT_RANGE, math.log(start / (1 - start)), tolerance)
        return 1 / (1 + math.exp(-logit))


def yield_quantile(
    mixture: Mixture, failure_probability: float, chance: float, tolerance: float = 1e-9
) -> float:
    """A quantile of the yield with failed batches included."""
    if chance <= failure_probability:
        return 0.0
    return mixture.quantile((chance - failure_probability) / (1 - failure_probability), tolerance)
