"""Independence Metropolis-Hastings (Tierney, 1994), proposing from the Laplace grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from yieldplan.limits import LOG_PRECISION_RANGE
from yieldplan.model.samplers.laplace import Approximation, Axis
from yieldplan.model.target import Points, Target
from yieldplan.runs.values import Floats

_WARM_UP = 25  # steps; the chain forgets its start at the first accepted proposal
_SUBCELLS = 4  # of a precision cell, between which the weights are interpolated
_STRAY_SHARE = 0.01  # of proposals whose precision and scale may lie anywhere
_BLOCK_CELLS = 4_000_000  # proposals times runs between two reports of progress


class Caution(NamedTuple):
    """How far the proposal distrusts the approximation."""

    flattening: float  # the power to which the grid's weights are raised
    wide_share: float  # of the variates that come from a heavy-tailed t
    wide_freedom: float
    wide_scale: float


TRUSTING = Caution(0.9, 0.03, 4.0, 1.4)
WARY = Caution(0.6, 0.5, 3.0, 1.7)


@dataclass(frozen=True, eq=False)
class Proposal:
    """Picks a grid cell, a precision and scale in it, and coordinates from a mixture of t."""

    target: Target
    approximation: Approximation
    precisions: Axis
    chances: Floats  # by precision subcell and scale cell
    caution: Caution

    @classmethod
    def build(
        cls, target: Target, approximation: Approximation, caution: Caution = TRUSTING
    ) -> "Proposal":
        coarse = approximation.precisions
        fine = coarse._replace(size=coarse.size * _SUBCELLS)
        position = (fine.nodes - coarse.nodes[0]) / coarse.width
        left = np.clip(np.floor(position).astype(int), 0, coarse.size - 2)
        weights = np.maximum(approximation.log_weights - approximation.log_weights.max(), -60.0)
        weights = weights[left] + (position - left)[:, None] * (weights[left + 1] - weights[left])
        chances = np.exp(caution.flattening * (weights - weights.max()))
        return cls(target, approximation, fine, chances / chances.sum(), caution)

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Points, Floats]:
        """Proposals, and the log density with which each was proposed."""
        log_precision, log_scale, hyper_density = self._draw_hyperparameters(size, rng)
        standard, density = _draw_spherical(size, len(self.target.scaled), self.caution, rng)
        points, log_jacobian = self.approximation.place(standard, log_precision, log_scale)
        return points, hyper_density + density - log_jacobian

    def _draw_hyperparameters(
        self, size: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        precisions, scales = self.precisions, self.approximation.scales
        cumulative = np.cumsum(self.chances)
        cells = np.searchsorted(cumulative, rng.random(size) * cumulative[-1])
        row, column = np.divmod(cells, scales.size)
        stray = np.flatnonzero(rng.random(size) < _STRAY_SHARE)

        low, high = LOG_PRECISION_RANGE
        log_precision = precisions.low + precisions.width * (row + rng.random(size))
        log_precision[stray] = rng.uniform(low, high, len(stray))
        inside = (precisions.low <= log_precision) & (log_precision <= precisions.high)
        stray_density = np.full(size, 1 / (high - low))
        log_scale = np.zeros(size)
        if prior := self.target.log_scale:
            log_scale = scales.low + scales.width * (column + rng.random(size))
            log_scale[stray] = rng.normal(prior.mean, prior.sd, len(stray))
            inside &= (scales.low <= log_scale) & (log_scale <= scales.high)
            stray_density *= np.exp(prior.log_density(log_scale)) / (prior.sd * math.sqrt(math.tau))
        on_grid = inside * self.chances[precisions.cell(log_precision), scales.cell(log_scale)]
        density = (1 - _STRAY_SHARE) * on_grid / (precisions.width * scales.width)
        return log_precision, log_scale, np.log(density + _STRAY_SHARE * stray_density)


def _draw_spherical(
    size: int, dimension: int, caution: Caution, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Nearly normal variates with a few heavy-tailed ones among them, and their log density."""
    freedom = 10.0 + 6 * dimension  # more dimensions tolerate less spread in the radius
    _, wide_share, wide_freedom, wide_scale = caution
    wide = rng.random(size) < wide_share
    stretch = np.sqrt(freedom / rng.chisquare(freedom, size))
    stretch[wide] = wide_scale * np.sqrt(wide_freedom / rng.chisquare(wide_freedom, wide.sum()))
    standard = rng.standard_normal((size, dimension)) * stretch[:, None]
    radius = np.einsum("ij,ij->i", standard, standard)

    def log_t(share: float, freedom: float, scale: float) -> Floats:
        power, spread = (freedom + dimension) / 2, freedom * scale**2
        constant = gammaln(power) - gammaln(freedom / 2) - dimension / 2 * math.log(spread)
        density: Floats = math.log(share) + constant - power * np.log1p(radius / spread)
        return density

    narrow = log_t(1 - wide_share, freedom, 1.0)
    return standard, np.logaddexp(narrow, log_t(wide_share, wide_freedom, wide_scale))


def sample(
    proposal: Proposal,
    chains: int,
    length: int,
    thinning: int,
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> Points:
    """`length` draws from each chain, chain after chain, keeping every `thinning`-th step."""
    target = proposal.target
    steps = _WARM_UP + length * thinning
    cost = chains * target.point_cost
    block = min(steps, max(_BLOCK_CELLS // cost, _WARM_UP))
    kept = np.empty((chains, length, len(target.scaled) + 2))
    current, current_weight = np.zeros_like(kept[:, 0]), np.full(chains, -np.inf)
    for start in range(0, steps, block):
        size = min(block, steps - start)
        points, log_proposal = proposal.draw(chains * size, rng)
        # Dividing by the proposal's density is the Hastings ratio.
        weights = (target.log_density(points) - log_proposal).reshape(chains, size)
        bars = weights + rng.standard_exponential((chains, size))
        step = np.arange(start, start + size) - _WARM_UP
        wanted = (step >= 0) & (step % thinning == 0)
        for chain, rows in enumerate(np.column_stack(points).reshape(chains, size, -1)):
            states, current_weight[chain] = _accept(
                weights[chain], bars[chain], current_weight[chain]
            )
            pool = np.vstack([current[chain], rows])
            kept[chain, step[wanted] // thinning] = pool[states[wanted]]
            current[chain] = pool[states[-1]]
        progress((start + size) / steps)
    return Points.from_chains(kept)


def _accept(weights: Floats, bars: Floats, current: float) -> tuple[NDArray[np.intp], float]:
    """After each step, which proposal the chain stands on: from 1, or 0 for where it began."""
    pool, state = [float(current), *weights.tolist()], 0
    states = [
        state := step if bar > pool[state] else state for step, bar in enumerate(bars.tolist(), 1)
    ]
    return np.array(states, dtype=np.intp), pool[state]
