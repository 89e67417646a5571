"""The simulation study of Akcay and Martagan: their Tables 1 and 2, and their Figure 1.

A policy's mean cost is Opt's mean, from many cheap worlds, plus the policy's mean regret, from
fewer worlds with a fit. Regret varies far less than cost, so this needs far fewer fits.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from yieldplan.evaluation.replications import (
    Block,
    Case,
    Design,
    optimal_outcomes,
    policy_outcomes,
    quick_sample,
)
from yieldplan.evaluation.simulation import simulate_runs
from yieldplan.model.forecast import mean_from_logit
from yieldplan.model.priors import normal_target
from yieldplan.parallel import map_on_cores
from yieldplan.runs.values import Floats

_Z = 1.96
_BLOCK, _BLOCKS_A_ROUND = 18, 28  # precision is checked every 504 replications
_CHEAP_BLOCK, _CHEAP_WORLDS = 9000, 25  # for each replication allowed


@dataclass(frozen=True)
class Estimate:
    """A mean, and the half-width of its 95% confidence interval."""

    mean: float
    half_width: float


@dataclass(frozen=True, kw_only=True)
class Cell:
    """`precise` says whether all three costs reached the half-width that was asked for."""

    unit_cost: float
    shortage_cost: float
    runs: int
    attributes: int
    costs: dict[str, Estimate]
    batch_sizes: dict[str, Estimate]
    jeo_saving: Estimate  # PE's cost less JEO's, in the same worlds
    replications: int
    precise: bool


@dataclass(frozen=True, kw_only=True)
class Study:
    design: Design
    table_1: list[Cell]
    table_2: list[Cell]


def _estimate(values: Floats, base: Estimate | None = None) -> Estimate:
    mean, half_width = float(values.mean()), _Z * float(values.std(ddof=1)) / math.sqrt(len(values))
    if base is None:
        return Estimate(mean, half_width)
    return Estimate(base.mean + mean, math.hypot(base.half_width, half_width))


def _cell(design: Design, case: Case, optimal: list[Estimate], parts: list[Floats]) -> Cell:
    regrets = np.concatenate(parts)
    costs, batch_sizes = (
        {
            "opt": base,
            "pe": _estimate(regrets[:, 0, i], base),
            "jeo": _estimate(regrets[:, 1, i], base),
        }
        for i, base in enumerate(optimal)
    )
    return Cell(
        **case._asdict(),
        costs=costs,
        batch_sizes=batch_sizes,
        jeo_saving=_estimate(regrets[:, 0, 0] - regrets[:, 1, 0]),
        replications=len(regrets),
        precise=all(c.half_width <= design.half_width * abs(c.mean) for c in costs.values()),
    )


def run_study(design: Design, progress: Callable[[float], None]) -> Study:
    """Replicate each case until its costs are precise enough, or the cap is reached."""
    cases = list(dict.fromkeys(design.table_1 + design.table_2))
    optimal = _optimal(design, cases, lambda share: progress(0.05 * share))
    parts: dict[Case, list[Floats]] = {case: [] for case in cases}
    cells: dict[Case, Cell] = {}
    blocks = math.ceil(design.max_replications / _BLOCK)
    for first in range(0, blocks, _BLOCKS_A_ROUND):
        numbers = range(first, min(first + _BLOCKS_A_ROUND, blocks))
        tasks = (Block(design, cases, number, _BLOCK) for number in numbers)
        for number, outcomes in zip(numbers, map_on_cores(policy_outcomes, tasks), strict=True):
            for case, values in outcomes.items():
                parts[case].append(values[: design.max_replications - number * _BLOCK])
            progress(0.05 + 0.95 * (number + 1) / blocks)
        cells |= {case: _cell(design, case, optimal[case], parts[case]) for case in cases}
        if not (cases := [case for case in cases if not cells[case].precise]):
            break
    tables = ([cells[case] for case in table] for table in (design.table_1, design.table_2))
    return Study(design=design, table_1=next(tables), table_2=next(tables))


def _optimal(
    design: Design, cases: list[Case], progress: Callable[[float], None]
) -> dict[Case, list[Estimate]]:
    count = min(math.ceil(_CHEAP_WORLDS * design.max_replications / _CHEAP_BLOCK), 100)
    blocks = []
    for block in map_on_cores(
        optimal_outcomes, (Block(design, cases, n, _CHEAP_BLOCK) for n in range(count))
    ):
        blocks.append(block)
        progress(len(blocks) / count)
    return {
        case: list(map(_estimate, np.concatenate([b[case] for b in blocks]).T)) for case in cases
    }


class Belief(NamedTuple):
    """Draws of the yield's mean and standard deviation after some runs, and the true pair."""

    runs: int
    mean: Floats
    sd: Floats
    truth: tuple[float, float]


def figure_1(seed: int) -> Iterator[Belief]:
    """The example of the paper's Section 4.1, under its prior, after 0, 2, 5 and 10 runs."""
    coefficients, log_precision = np.array([0.275, -0.035, 0.025]), 2.125
    product = np.array([1.0, 0.870, -0.062])

    def moments(draws: Floats) -> tuple[Floats, Floats]:
        mean = mean_from_logit(draws[:, :3] @ product)
        return mean, np.sqrt(mean * (1 - mean) / (1 + np.exp(draws[:, 3])))

    (true_mean,), (true_sd,) = moments(np.append(coefficients, log_precision)[None])
    for runs in (0, 2, 5, 10):
        rng = np.random.default_rng(seed)
        matrix = np.column_stack([np.ones(10), rng.uniform(-1, 1, (10, 2))])[:runs]
        observed = simulate_runs(matrix, coefficients, log_precision, rng)
        target = normal_target(observed, np.zeros(4), np.eye(4))
        draws = target.draws(quick_sample(target, 20_000, rng), rng)
        yield Belief(runs, *moments(draws), (float(true_mean), float(true_sd)))
