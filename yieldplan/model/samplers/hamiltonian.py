"""The local kernel, for posteriors too far from their Laplace approximation to propose from it.

Chains live in the approximation's standardised variates, which removes the funnels of precision and
scale. Each sweep moves the variates by Hamiltonian Monte Carlo (Neal, 2011), and then precision and
scale by Metropolis steps that carry the coordinates along.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from yieldplan.limits import LOG_PRECISION_RANGE
from yieldplan.model.likelihood import logit_slopes
from yieldplan.model.samplers.laplace import Approximation, Chart
from yieldplan.model.target import Points, Target
from yieldplan.runs.values import Floats

_WARM_UP = 300
_MOST_LEAPS = 24
_FREEDOM = 5.0  # of the t that proposes precision and scale


class _State(NamedTuple):
    standard: Floats
    hyper: Floats  # log precision and log scale
    log_density: Floats


class _Spread(NamedTuple):
    """Where the warm-up found precision and scale."""

    mean: Floats
    root: Floats

    @classmethod
    def of(cls, hyper: Floats, free: int) -> "_Spread":
        covariance = np.atleast_2d(np.cov(hyper[:, :free].T)) + 1e-8 * np.eye(free)
        return cls(hyper[:, :free].mean(axis=0), 1.2 * np.linalg.cholesky(covariance).astype(float))

    def log_density(self, hyper: Floats) -> Floats:
        free = len(self.mean)
        radius = (np.linalg.solve(self.root, (hyper[:, :free] - self.mean).T) ** 2).sum(axis=0)
        density: Floats = -(_FREEDOM + free) / 2 * np.log1p(radius / _FREEDOM)
        return density


def sample(
    target: Target,
    approximation: Approximation,
    start: Points,
    chains: int,
    length: int,
    thinning: int,
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> Points:
    """`length` draws from each chain, chain after chain. `start` is a rough posterior sample."""
    free = 2 if target.log_scale else 1
    seen = np.column_stack([start.log_precision, start.log_scale])
    spread = _Spread.of(seen, free)
    state = _at(
        target,
        approximation,
        0.3 * rng.standard_normal((chains, len(target.scaled))),
        seen[rng.choice(len(seen), chains)],
    )
    log_step = math.log(0.5)
    trail: list[Floats] = []
    kept = np.empty((chains, length, len(target.scaled) + 2))
    for sweep in range(-_WARM_UP, length * thinning):
        chart = approximation.chart(*state.hyper.T)
        with np.errstate(all="ignore"):
            state, acceptance = _leap(target, chart, state, math.exp(log_step), rng)
        state = _shift(target, approximation, state, spread, rng, independent=False)
        state = _shift(target, approximation, state, spread, rng, independent=True)
        if sweep < 0:
            log_step += (acceptance - 0.8) * 2 / math.sqrt(len(trail) + 10)
            log_step = min(log_step, 0.0)
            trail.append(state.hyper)
            if len(trail) % 100 == 0:
                spread = _Spread.of(np.vstack(trail[len(trail) // 3 :]), free)
        elif sweep % thinning == 0:
            coordinates = approximation.chart(*state.hyper.T).place(state.standard)
            kept[:, sweep // thinning] = np.hstack([coordinates, state.hyper])
        progress((sweep + _WARM_UP + 1) / (_WARM_UP + length * thinning))
    return Points.from_chains(kept)


def _at(target: Target, approximation: Approximation, standard: Floats, hyper: Floats) -> _State:
    chart = approximation.chart(np.clip(hyper[:, 0], *LOG_PRECISION_RANGE), hyper[:, 1])
    return _on_chart(target, chart, standard, hyper)


def _on_chart(target: Target, chart: Chart, standard: Floats, hyper: Floats) -> _State:
    density = target.log_density(Points(chart.place(standard), *hyper.T))
    return _State(standard, hyper, density + chart.log_jacobian)


def _choose(old: _State, new: _State, log_ratio: Floats, rng: np.random.Generator) -> _State:
    accept = log_ratio > -rng.standard_exponential(len(log_ratio))  # NaN rejects
    return _State(*(np.where(accept, n.T, o.T).T for n, o in zip(new, old, strict=True)))


def _leap(
    target: Target, chart: Chart, state: _State, step: float, rng: np.random.Generator
) -> tuple[_State, float]:
    log_precision, log_scale = state.hyper.T
    prior_precision = target.prior_precision(log_scale)

    def force(standard: Floats) -> Floats:
        points = Points(chart.place(standard), log_precision, log_scale)
        score, _ = logit_slopes(target.runs, target.logits(points), log_precision, curvature=False)
        return chart.pull_back(score @ target.matrix - prior_precision * points.coordinates)

    leaps = min(math.ceil(rng.uniform(1.0, 2.4) / step), _MOST_LEAPS)
    steps = step * rng.uniform(0.6, 1.2, (len(state.hyper), 1))
    first = rng.standard_normal(state.standard.shape)
    position, momentum = state.standard, first + steps / 2 * force(state.standard)
    for leap in range(leaps):
        position = position + steps * momentum
        momentum = momentum + (steps if leap < leaps - 1 else steps / 2) * force(position)
    moved = _on_chart(target, chart, position, state.hyper)
    log_ratio = moved.log_density - state.log_density + 0.5 * (first**2 - momentum**2).sum(axis=1)
    acceptance = float(np.nan_to_num(np.exp(np.minimum(log_ratio, 0.0))).mean())
    return _choose(state, moved, log_ratio, rng), acceptance


def _shift(
    target: Target,
    approximation: Approximation,
    state: _State,
    spread: _Spread,
    rng: np.random.Generator,
    *,
    independent: bool,
) -> _State:
    """A random-walk step in precision and scale, or a fresh proposal of both."""
    chains, free = len(state.hyper), len(spread.mean)
    noise = rng.standard_normal((chains, free)) @ spread.root.T
    hyper = state.hyper.copy()
    hastings: Floats | float = 0.0
    if independent:
        stretch = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (chains, 1)))
        hyper[:, :free] = spread.mean + noise * stretch
        hastings = spread.log_density(state.hyper) - spread.log_density(hyper)
    else:
        hyper[:, :free] += noise
    with np.errstate(all="ignore"):
        moved = _at(target, approximation, state.standard, hyper)
        return _choose(state, moved, moved.log_density - state.log_density + hastings, rng)
