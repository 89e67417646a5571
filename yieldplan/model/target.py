"""The posterior density, in the coordinates in which every prior looks the same."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from yieldplan.limits import LOG_PRECISION_RANGE
from yieldplan.model.likelihood import Observations, log_likelihood
from yieldplan.runs.values import Floats

_BLOCK_CELLS = 16_000  # points times groups: a block's temporaries stay in the processor's cache


class Normal(NamedTuple):
    mean: float
    sd: float

    def log_density(self, x: Floats) -> Floats:
        """Up to a constant."""
        return -0.5 * ((x - self.mean) / self.sd) ** 2


class Points(NamedTuple):
    """Points of the parameter space, one for each row."""

    coordinates: Floats
    log_precision: Floats
    log_scale: Floats

    @classmethod
    def from_chains(cls, chains: Floats) -> "Points":
        """From an array by chain, draw and stacked field."""
        flat = chains.reshape(-1, chains.shape[-1])
        return cls(flat[:, :-2], flat[:, -2], flat[:, -1])

    def take(self, rows: np.ndarray | slice) -> "Points":
        return Points(*(field[rows] for field in self))


@dataclass(frozen=True, eq=False)
class Target:
    """A likelihood under a prior.

    The coefficients, in the user's units, are
    `centre + tilt * log_precision + basis @ coordinates + scale * unseen @ standard normals`.
    Coordinates are independent normals of mean 0 a priori, with the standard deviation `scale`
    where `scaled` is 1, and 1 elsewhere. No run says anything about the directions in `unseen`.
    Where `log_scale` has no prior, the scale is 1.
    """

    runs: Observations
    log_precision: Normal
    log_scale: Normal | None
    scaled: Floats
    centre: Floats
    tilt: Floats
    basis: Floats
    unseen: Floats
    fresh_effect_sd: float  # in units of the scale
    # The runs' design matrix times `basis`, `centre` and `tilt`.
    matrix: Floats
    offset: Floats
    offset_tilt: Floats

    @property
    def point_cost(self) -> int:
        """What proposing and evaluating one point costs, in groups of runs."""
        return len(self.matrix) + 4 * len(self.scaled) + 1

    def offsets(self, log_precision: Floats) -> Floats:
        if not self.tilt.any():
            return self.offset[None]
        return self.offset + self.offset_tilt * log_precision[:, None]

    def logits(self, points: Points) -> Floats:
        return points.coordinates @ self.matrix.T + self.offsets(points.log_precision)

    def prior_precision(self, log_scale: Floats) -> Floats:
        """Of each coordinate."""
        precision: Floats = 1 + self.scaled * np.expm1(-2 * log_scale)[:, None]
        return precision

    def log_hyperprior(self, log_precision: Floats, log_scale: Floats) -> Floats:
        """The prior of precision and scale, with the coordinates' normalising constant."""
        total = self.log_precision.log_density(log_precision)
        if self.log_scale is None:
            return total + 0 * log_scale
        return total + self.log_scale.log_density(log_scale) - float(self.scaled.sum()) * log_scale

    def log_density(self, points: Points) -> Floats:
        """Up to a constant; minus infinity outside the support, and never NaN."""
        low, high = LOG_PRECISION_RANGE
        inside = (points.log_precision >= low) & (points.log_precision <= high)
        points = points._replace(log_precision=np.clip(points.log_precision, low, high))
        with np.errstate(all="ignore"):
            total = self.log_hyperprior(points.log_precision, points.log_scale)
            total -= 0.5 * (points.coordinates**2 * self.prior_precision(points.log_scale)).sum(1)
            size = max(_BLOCK_CELLS // max(len(self.matrix), 1), 8)
            for start in range(0, len(total), size):
                block = points.take(slice(start, start + size))
                logits = self.logits(block)
                total[start : start + size] += log_likelihood(
                    self.runs, logits, block.log_precision
                )
        return np.where(inside & np.isfinite(total), total, -np.inf)

    def coefficients(self, points: Points) -> Floats:
        """In the user's units, with the unseen directions at their prior mean."""
        shift = self.centre + self.tilt * points.log_precision[:, None]
        return shift + points.coordinates @ self.basis.T

    def draws(self, points: Points, rng: np.random.Generator) -> Floats:
        """Rows of `Posterior.draws`."""
        scale = np.exp(points.log_scale)
        noise = rng.standard_normal((len(scale), self.unseen.shape[1])) * scale[:, None]
        coefficients = self.coefficients(points) + noise @ self.unseen.T
        return np.column_stack([coefficients, points.log_precision, scale * self.fresh_effect_sd])
