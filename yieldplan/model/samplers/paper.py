"""Algorithm 1 of Akcay and Martagan, corrected: see docs/method.md for the three corrections."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from yieldplan.model.target import Points, Target
from yieldplan.runs.values import Floats

BURN_IN = 2000
THINNING = 10


class _Normal(NamedTuple):
    """For each chain, a normal given by its mean and the Cholesky factor of its precision."""

    mean: Floats
    lower: Floats

    def draw(self, rng: np.random.Generator) -> Floats:
        noise = rng.standard_normal((*self.mean.shape, 1))
        return self.mean + np.linalg.solve(self.lower.mT, noise)[..., 0]

    def log_density(self, x: Floats) -> Floats:
        volume = np.log(np.diagonal(self.lower, axis1=1, axis2=2)).sum(axis=1)
        density: Floats = volume - 0.5 * (np.vecmat(x - self.mean, self.lower) ** 2).sum(axis=1)
        return density


def _working(target: Target, state: Points) -> tuple[Floats, Floats, Floats]:
    """The logits, the means, and each group's typical yield."""
    runs = target.runs
    logits = np.clip(target.logits(state), -20.0, 20.0)
    yields = np.append(expit(runs.log_yield - runs.log_loss), np.ones(runs.censored))
    return logits, expit(logits), yields


def _coefficient_proposal(target: Target, state: Points) -> _Normal:
    """q1, from the working response of equation 7."""
    logits, mean, yields = _working(target, state)
    response = logits - target.offsets(state.log_precision) + (yields - mean) / (mean * (1 - mean))
    weight = target.runs.counts * mean * (1 - mean) * (1 + np.exp(state.log_precision))[:, None]
    precision = (target.matrix.T * weight[:, None, :]) @ target.matrix
    diagonal = np.arange(len(target.scaled))
    precision[:, diagonal, diagonal] *= 1 + 1e-12
    precision[:, diagonal, diagonal] += target.prior_precision(state.log_scale)
    centre = np.linalg.solve(precision, ((weight * response) @ target.matrix)[..., None])
    return _Normal(centre[..., 0], np.linalg.cholesky(precision))


def _precision_proposal(target: Target, state: Points) -> _Normal:
    """q2, from the working response of equation 8."""
    _, mean, yields = _working(target, state)
    log_precision, prior = state.log_precision[:, None], target.log_precision
    weight = target.runs.counts * mean * (1 + np.exp(log_precision)) / (1 - mean)
    precision = prior.sd**-2 + weight.sum(axis=1)
    pull = prior.mean / prior.sd**2 + (weight * (log_precision + yields / mean - 1)).sum(axis=1)
    return _Normal((pull / precision)[:, None], np.sqrt(precision)[:, None, None])


def _scale_proposal(target: Target, state: Points) -> _Normal:
    """A random walk for the default prior's scale, which the paper does not have."""
    lower = np.full((len(state.log_scale), 1, 1), np.sqrt(0.2 + 0.4 * target.scaled.sum()))
    return _Normal(state.log_scale[:, None], lower)


def sample(
    target: Target,
    chains: int,
    length: int,
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> Points:
    """`length` draws from each chain, chain after chain, started at the prior's means."""
    state = Points(
        np.zeros((chains, len(target.scaled))),
        np.full(chains, target.log_precision.mean),
        np.full(chains, target.log_scale.mean if target.log_scale else 0.0),
    )
    blocks = [("coordinates", _coefficient_proposal), ("log_precision", _precision_proposal)]
    blocks += [("log_scale", _scale_proposal)] if target.log_scale else []
    density = target.log_density(state)
    kept = np.empty((chains, length, len(target.scaled) + 2))
    for step in range(-BURN_IN, length * THINNING):
        for name, proposal in blocks:
            old, forward = getattr(state, name), proposal(target, state)
            new = forward.draw(rng)
            moved = state._replace(**{name: new.reshape(old.shape)})
            moved_density = target.log_density(moved)
            possible = np.isfinite(moved_density)
            backward = proposal(target, _where(possible, moved, state))
            hastings = backward.log_density(old.reshape(new.shape)) - forward.log_density(new)
            with np.errstate(invalid="ignore"):
                accept = moved_density - density + hastings > -rng.standard_exponential(chains)
            state, density = _where(accept, moved, state), np.where(accept, moved_density, density)
        if step >= 0 and step % THINNING == 0:
            kept[:, step // THINNING] = np.column_stack(state)
        progress((step + BURN_IN + 1) / (BURN_IN + length * THINNING))
    return Points.from_chains(kept)


def _where(mask: np.ndarray, new: Points, old: Points) -> Points:
    return Points(*(np.where(mask, n.T, o.T).T for n, o in zip(new, old, strict=True)))
