"""Laplace approximations of the coordinates' posterior, over a grid of precisions and scales.

The likelihood is expanded once at each node of the precision grid. Diagonalising that expansion
together with the prior gives the normal approximation, and its weight, at every scale for free.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from yieldplan.limits import LOG_PRECISION_RANGE
from yieldplan.model.likelihood import log_likelihood, logit_slopes
from yieldplan.model.target import Points, Target
from yieldplan.runs.values import Floats

_PRECISION_NODES = 14
_SCALE_NODES = 40
_NEGLIGIBLE = 9.0  # log weight below the best node's at which the grid may end
_LARGEST_MOVE = 1.5  # of any logit in one scoring step


class Axis(NamedTuple):
    """Equal cells from `low` to `high`, with a node in the middle of each."""

    low: float
    high: float
    size: int

    @property
    def width(self) -> float:
        return (self.high - self.low) / self.size

    @property
    def nodes(self) -> Floats:
        return self.low + self.width * np.arange(0.5, self.size, dtype=np.float64)

    def cell(self, x: Floats) -> NDArray[np.intp]:
        """The nearest cell."""
        return np.clip((x - self.low) / self.width, 0, self.size - 1).astype(np.intp)


FIXED_SCALE = Axis(-0.5, 0.5, 1)


@dataclass(frozen=True, eq=False)
class Approximation:
    """At each precision node, a basis `root @ rotation` in which data and prior are both diagonal.

    In it the posterior precision is `1 - prior_share + prior_share / scale**2`, and the posterior
    mean is `pull` over that.
    """

    precisions: Axis
    scales: Axis
    root: Floats
    rotation: Floats
    prior_share: Floats
    pull: Floats
    log_volume: Floats
    log_weights: Floats  # by precision node and scale node

    def _normal(
        self, log_precision: Floats, log_scale: Floats
    ) -> tuple[NDArray[np.intp], Floats, Floats]:
        node = self.precisions.cell(log_precision)
        # Within a cell, and some way past the grid, the data's information grows as 1 + phi.
        growth = ((1 + np.exp(log_precision)) / (1 + np.exp(self.precisions.nodes))[node])[:, None]
        share = self.prior_share[node]
        variance = 1 / (growth * (1 - share) + share * np.exp(-2 * log_scale)[:, None])
        return node, self.pull[node] * growth * variance, np.sqrt(variance)

    def place(
        self, standard: Floats, log_precision: Floats, log_scale: Floats
    ) -> tuple[Points, Floats]:
        """Map spherical variates to coordinates. Also gives the log Jacobian of that map."""
        node, mean, sd = self._normal(log_precision, log_scale)
        diagonal = mean + sd * standard
        coordinates = np.empty_like(standard)
        for index, basis in enumerate(self.root @ self.rotation):
            rows = node == index
            coordinates[rows] = diagonal[rows] @ basis.T
        log_jacobian = self.log_volume[node] + np.log(sd).sum(axis=1)
        return Points(coordinates, log_precision, log_scale), log_jacobian

    def chart(self, log_precision: Floats, log_scale: Floats) -> "Chart":
        """The same normals, in a form that changes little from one precision node to the next."""
        node, mean, sd = self._normal(log_precision, log_scale)
        log_jacobian = self.log_volume[node] + np.log(sd).sum(axis=1)
        return Chart(self.root[node], self.rotation[node], mean, sd, log_jacobian)


class Chart(NamedTuple):
    """For each of a few chains, an affine map from spherical variates to coordinates."""

    root: Floats
    rotation: Floats
    mean: Floats
    sd: Floats
    log_jacobian: Floats

    def place(self, standard: Floats) -> Floats:
        diagonal = self.mean + self.sd * np.vecmat(standard, self.rotation)
        coordinates: Floats = np.matvec(self.root, np.matvec(self.rotation, diagonal))
        return coordinates

    def pull_back(self, gradient: Floats) -> Floats:
        """From a gradient in the coordinates to the gradient in the variates."""
        diagonal = self.sd * np.vecmat(np.vecmat(gradient, self.root), self.rotation)
        pulled: Floats = np.matvec(self.rotation, diagonal)
        return pulled


def approximate(target: Target) -> Approximation:
    """Zoom the grid in on the posterior's mass."""
    low, high = LOG_PRECISION_RANGE
    prior = target.log_precision
    reach = 5 * prior.sd + prior.sd**2 * target.runs.counts.sum() / 2  # each run pulls by up to 1/2
    precisions = Axis(max(low, prior.mean - reach), min(high, prior.mean + reach), _PRECISION_NODES)
    scales, scale_bounds = FIXED_SCALE, (-0.5, 0.5)
    if target.log_scale:
        scale_bounds = (target.log_scale.mean - 6 * target.log_scale.sd, 6.0)
        scales = Axis(*scale_bounds, _SCALE_NODES)
    _, logits, _ = _expand(
        target, precisions, scales, np.tile(target.runs.rough_logits(), (precisions.size, 1))
    )
    for _ in range(14):
        found, logits = _settle(target, precisions, scales, logits)
        precisions = _zoom(precisions, found.log_weights.max(axis=1), (low, high))
        if precisions == found.precisions:
            scales = _zoom(scales, found.log_weights.max(axis=0), scale_bounds)
            if scales == found.scales:
                break
        logits = logits[found.precisions.cell(precisions.nodes)]
    return found


def _zoom(axis: Axis, log_weights: Floats, bounds: tuple[float, float]) -> Axis:
    """The axis fitted around its heavy nodes; the same axis where it already fits."""
    heavy = np.flatnonzero(log_weights >= log_weights.max() - _NEGLIGIBLE)
    first, last = int(heavy[0]), int(heavy[-1])
    span, cut = axis.high - axis.low, log_weights.max() - _NEGLIGIBLE / 2
    open_low = log_weights[0] > cut and axis.low > bounds[0]
    open_high = log_weights[-1] > cut and axis.high < bounds[1]
    if not (open_low or open_high) and 2 * (last - first + 1) > axis.size:
        return axis
    low = axis.low - span / 2 if open_low else axis.low + (first - 0.5) * axis.width
    high = axis.high + span / 2 if open_high else axis.low + (last + 1.5) * axis.width
    return Axis(max(low, bounds[0]), min(high, bounds[1]), axis.size)


def _settle(
    target: Target, precisions: Axis, scales: Axis, logits: Floats
) -> tuple[Approximation, Floats]:
    """Fisher scoring at all nodes at once, until the nodes that matter stand still."""
    rate = np.ones(precisions.size)
    previous = np.zeros_like(logits)
    for _ in range(30):
        found, aim, gain = _expand(target, precisions, scales, logits)
        best = found.log_weights.max(axis=1)
        shortfall = best.max() - best
        if (gain < 0.1 + 0.5 * np.maximum(shortfall - _NEGLIGIBLE / 2, 0)).all():
            break
        move = aim - logits
        rate = np.where((move * previous).sum(axis=1) < 0, rate / 2, np.minimum(1.5 * rate, 1.0))
        largest = np.abs(move).max(axis=1, initial=_LARGEST_MOVE)
        previous = move * (rate * _LARGEST_MOVE / largest)[:, None]
        logits = logits + previous
    return found, logits


def _expand(
    target: Target, precisions: Axis, scales: Axis, logits: Floats
) -> tuple[Approximation, Floats, Floats]:
    """The approximation around these logits, the logits at its mean, and how far off those are."""
    matrix, log_precision, log_scale = target.matrix, precisions.nodes, scales.nodes
    score, weight = logit_slopes(target.runs, logits, log_precision)
    offsets = target.offsets(log_precision)
    at = logits - offsets
    constant = log_likelihood(target.runs, logits, log_precision)
    constant -= (at * (score + 0.5 * weight * at)).sum(axis=1)

    information = np.stack([(matrix.T * row) @ matrix for row in weight])
    diagonal = np.arange(matrix.shape[1])
    information[:, diagonal, diagonal] *= 1 + 1e-12  # so that rounding cannot make it indefinite
    information[:, diagonal, diagonal] += 1.0
    lower = np.linalg.cholesky(information)
    root = np.linalg.inv(lower).mT
    share, rotation = np.linalg.eigh((root.mT * target.scaled) @ root)
    share = np.clip(share, 0.0, 1.0)
    pull = np.vecmat(np.vecmat((score + weight * at) @ matrix, root), rotation)
    log_volume = -np.log(lower[:, diagonal, diagonal]).sum(axis=1)

    precision = 1 + share[:, None, :] * np.expm1(-2 * log_scale)[:, None]
    means = pull[:, None, :] / precision
    log_weights = 0.5 * (means * pull[:, None, :] - np.log(precision)).sum(axis=2)
    log_weights += (constant + log_volume)[:, None]
    log_weights += target.log_hyperprior(log_precision[:, None], log_scale)

    chances = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    mean = np.vecmat(chances / chances.sum(axis=1, keepdims=True), means)
    aim = np.matvec(root, np.matvec(rotation, mean)) @ matrix.T + offsets
    found = Approximation(precisions, scales, root, rotation, share, pull, log_volume, log_weights)
    return found, aim, (weight * (aim - logits) ** 2).sum(axis=1)
