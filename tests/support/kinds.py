"""Simulated plants of each kind that the plain model misses, whose true yields are known.

None is made by the model's own formulas: effects are in points of yield, and scatter is normal.
"""

from collections.abc import Callable
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from yieldplan import History, Order


class Plant(NamedTuple):
    """`truth` gives so many yields of a batch of the order, from a generator."""

    history: History
    order: Order
    truth: Callable


def _around(mean, sd):
    return lambda rng, batch, size: rng.normal(mean, sd, size).clip(0.001, 0.999)


def _order(demand=1000, **attributes):
    return Order(demand=demand, unit_cost=1, shortage_cost=10, attributes=attributes)


def _over_time(rng, means, sd):
    """The last of the means is the order's."""
    dates = [date(2025, 1, 6) + timedelta(days=7 * week) for week in range(len(means) - 1)]
    yields = _around(means[:-1], sd)(rng, None, None)
    return Plant(History(yields, dates=dates), _order(), _around(means[-1], sd))


def steady(rng):
    return _over_time(rng, np.full(rng.integers(12, 50), rng.uniform(0.6, 0.92)), 0.02)


def straight(rng):
    """Two attributes that act as the plain model has it."""
    heat, line = rng.uniform(20, 40, 30), rng.choice(["a", "b", "c"], 30)
    means = 1 / (
        1 + np.exp(-1 - 0.03 * (np.append(heat, 33) - 30) - 0.4 * (np.append(line, "a") == "a"))
    )
    yields = rng.beta(200 * means[:-1], 200 * (1 - means[:-1]))

    def truth(rng, batch, size):
        return rng.beta(200 * means[-1], 200 * (1 - means[-1]), size)

    return Plant(History(yields, {"heat": heat, "line": line}), _order(heat=33, line="a"), truth)


def fall(rng):
    before, since = rng.integers(12, 40), rng.integers(4, 12)
    level = np.append(np.zeros(before), np.full(since + 1, rng.uniform(0.08, 0.25)))
    return _over_time(rng, rng.uniform(0.85, 0.93) - level, 0.018)


def learning(rng):
    runs = np.arange(rng.integers(20, 45))
    return _over_time(rng, 0.92 - rng.uniform(0.25, 0.5) * np.exp(-runs / rng.uniform(4, 9)), 0.018)


def swings(rng):
    angles = 2 * np.pi * (np.arange(61) / rng.uniform(25, 50) + rng.random())
    return _over_time(rng, 0.8 + 0.08 * np.sin(angles), 0.018)


def fixed_loss(rng):
    loss = rng.uniform(30, 60)

    def truth(rng, batch, size):
        return (0.97 * (1 - loss / batch) + rng.normal(0, 0.008, size)).clip(0.001, 0.999)

    started = rng.choice([100, 200, 400, 1000, 2000, 4000], 24) + 0.5
    history = History(truth(rng, started, 24), started=started)
    return Plant(history, _order(rng.choice([100, 300, 1000])), truth)


def small_lots(rng):
    def truth(rng, batch, size):
        return rng.binomial(np.int64(batch), rng.beta(135, 15, size)) / batch

    started = rng.choice([1, 2, 3, 5, 50, 200, 500], 30)
    history = History(started=started, good=(truth(rng, started, 30) * started).round())
    return Plant(history, _order(rng.choice([3, 20, 1000])), truth)


def optimum(rng):
    heat, best = np.append(rng.uniform(20, 40, 30), rng.choice([22, 30, 38])), rng.uniform(28, 32)
    means = 0.93 - 0.003 * (heat - best) ** 2
    history = History(_around(means[:-1], 0.015)(rng, None, None), {"heat": heat[:-1]})
    return Plant(history, _order(heat=heat[-1]), _around(means[-1], 0.015))


def interaction(rng):
    heat, line = np.append(rng.uniform(20, 40, 40), 37), np.append(rng.choice(["a", "b"], 40), "b")
    means = 0.78 + np.where(line == "a", 0.01, -0.012) * (heat - 30)
    yields = _around(means[:-1], 0.018)(rng, None, None)
    history = History(yields, {"heat": heat[:-1], "line": line[:-1]})
    return Plant(history, _order(heat=37, line="b"), _around(means[-1], 0.018))


def _products(rng, truths, counts):
    names = rng.permutation(np.repeat(list(truths), counts))
    yields = [truths[name](rng, None, 1)[0] for name in names]
    ordered = str(rng.choice(list(truths)))
    history = History(yields, {"product": names}, yield_unit="fraction")
    return Plant(history, _order(product=ordered), truths[ordered])


def two_scatters(rng):
    return _products(rng, {"old": _around(0.9, 0.01), "new": _around(0.76, 0.08)}, [35, 15])


def failures(rng):
    def risky(rng, batch, size):
        return _around(0.9, 0.015)(rng, batch, size) * (rng.random(size) > 0.35)

    return _products(rng, {"safe": _around(0.9, 0.015), "risky": risky}, [35, 30])


def upset(rng):
    def truth(rng, batch, size):
        usual = _around(0.91, 0.013)(rng, batch, size)
        return np.where(rng.random(size) < 0.04, rng.uniform(0.01, 0.5, size), usual)

    yields = _around(0.91, 0.013)(rng, None, 25)
    yields[rng.integers(25)] = rng.uniform(0.01, 0.5)
    return Plant(History(yields, yield_unit="fraction"), _order(), truth)


def above_100(rng):
    def truth(rng, batch, size):
        return rng.normal(1.025, 0.006, size).clip(None, 1.049)

    return Plant(History(100 * truth(rng, None, 16)), _order(), truth)


KINDS = {
    kind.__name__: kind
    for kind in (
        *(steady, straight, fall, learning, swings, fixed_loss, small_lots, optimum),
        *(interaction, two_scatters, failures, upset, above_100),
    )
}


def true_cost_and_fill(plant, batch):
    """By plain simulation, with the same random numbers at every batch."""
    order, yields = plant.order, plant.truth(np.random.default_rng(0), batch, 20_000)
    short = np.maximum(order.demand - batch * yields - 1e-9, 0)
    return order.unit_cost * batch + order.shortage_cost * short.mean(), (short == 0).mean()


def best_cost(plant, whole):
    """By ever finer grids."""
    low, high = 0.9 * plant.order.demand, 3.0 * plant.order.demand
    for _ in range(3):
        grid = np.linspace(low, high, 12)
        grid = np.unique(grid.round()) if whole else grid
        best = np.argmin(costs := [true_cost_and_fill(plant, batch)[0] for batch in grid])
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return min(costs)
