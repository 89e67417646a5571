"""Choosing a kernel, and running it for as long as the posterior needs."""

import math
import time
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from yieldplan.model.diagnostics import Diagnostics, diagnose
from yieldplan.model.options import CHAINS, SamplerName
from yieldplan.model.samplers import hamiltonian, independence, laplace, paper
from yieldplan.model.target import Points, Target
from yieldplan.runs.values import Floats

_MOST_INDEPENDENT_THINNING = 150
_FEW_DIMENSIONS = 12  # up to here, heavier tails can make up for a poor approximation
_MOST_LOCAL_THINNING = 8
_MOST_LOCAL_SWEEPS = 25_000
# Steps times runs that one attempt may spend: half a minute for independent proposals.
_MOST_CELLS = 1e9


class Sample(NamedTuple):
    points: Points
    draws: Floats
    diagnostics: Diagnostics
    seconds: float  # in the kernels, over all attempts


def sample_posterior(
    target: Target,
    sampler: SamplerName,
    draws: int,
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> Sample:
    """The first attempt that converges, or else the best."""
    length, seconds, done = math.ceil(draws / CHAINS), 0.0, 0.0
    fixed = np.append(~np.hstack([target.basis, target.unseen]).any(axis=1), False)
    best: Sample | None = None

    def report(fraction: float) -> None:
        progress(done + 0.8 * (1 - done) * fraction)  # leaves room for another attempt

    started = time.perf_counter()
    attempts = _attempts(target, sampler, length, rng, report)
    points = next(attempts)
    while True:
        values = target.draws(points, rng)
        seconds += time.perf_counter() - started
        done += 0.8 * (1 - done)
        diagnostics = diagnose(values[:, :-1], fixed)
        if best is None or diagnostics.shortfall < best.diagnostics.shortfall:
            best = Sample(points, values, diagnostics, seconds)
        if diagnostics.shortfall < 1:
            return best
        started = time.perf_counter()
        try:
            points = attempts.send(diagnostics.shortfall)
        except StopIteration:
            return best._replace(seconds=seconds)


def _attempts(
    target: Target,
    sampler: SamplerName,
    length: int,
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> Generator[Points, float, None]:
    """Ever costlier samples. Each is answered with how many times too short it was."""
    if sampler == "paper":
        yield paper.sample(target, CHAINS, length, rng, progress)
        return
    approximation = laplace.approximate(target)
    proposal = independence.Proposal.build(target, approximation)
    cells = CHAINS * length * target.point_cost
    # One sweep of the local kernel costs about ten proposals, and 20,000 cells of overhead.
    most = min(
        _MOST_INDEPENDENT_THINNING, 12 + 20_000 * length / cells, max(_MOST_CELLS / cells, 2)
    )
    thinning = 1
    while 0 < thinning <= most:
        shortfall = yield independence.sample(proposal, CHAINS, length, thinning, rng, progress)
        if len(target.scaled) <= _FEW_DIMENSIONS:
            proposal = independence.Proposal.build(target, approximation, independence.WARY)
        elif thinning * shortfall > most:
            break
        thinning = _longer(thinning, 3 * shortfall, most)

    if target.runs.censored and len(target.scaled) <= _FEW_DIMENSIONS and most >= 1:
        # An effect that only censored runs see is its prior, cut off at a wall. A normal fitted at
        # the wall is far too narrow, but one that ignores those runs covers it.
        counts = np.where(
            np.arange(len(target.matrix)) < target.runs.measured, target.runs.counts, 0
        )
        blind = laplace.approximate(replace(target, runs=replace(target.runs, counts=counts)))
        covering = independence.Proposal.build(target, blind)
        yield independence.sample(covering, CHAINS, length, int(most), rng, progress)

    start, _ = proposal.draw(1000, rng)
    most = min(_MOST_LOCAL_THINNING, _MOST_LOCAL_SWEEPS / length, _MOST_CELLS / cells / 4)
    thinning = 1
    while thinning:
        start = hamiltonian.sample(
            target, approximation, start, CHAINS, length, thinning, rng, progress
        )
        thinning = _longer(thinning, 1.5 * (yield start), most)


def _longer(thinning: int, factor: float, most: float) -> int:
    """The next thinning, or 0 where there is no room for a longer one."""
    longer = min(math.ceil(thinning * factor), int(most))
    return longer if longer > thinning else 0
