"""The empirical policy: the batch that would have cost least over the past yields."""

import numpy as np

from yieldplan.runs.values import Floats
from yieldplan.sizing.order import Batches, Order
from yieldplan.sizing.payoff import Gaps, Payoff


def empirical_batch(order: Order, yields: Floats) -> float:
    """Ignores attributes. The cost is piecewise linear, so the optimum is at a kink or a limit."""
    yields, allowed, payoff = np.sort(yields), Batches.of(order), Payoff.of(order)
    levels = sorted({payoff.needed, *(kink.level for kink in payoff.kinks)})
    # A hair above each, so that rounding leaves no output just short of its level.
    kinks = np.outer(levels, (1 + 1e-12) / yields[yields > 0]).ravel()
    if allowed.step:
        kinks = allowed.step * np.append(
            np.floor(kinks / allowed.step), np.ceil(kinks / allowed.step)
        )
    batches = np.append(0.0, np.clip(np.append(kinks, allowed.low), allowed.low, allowed.high))
    totals = np.append(0.0, np.cumsum(yields)) / len(yields)

    def gaps(level: float) -> Gaps:
        with np.errstate(divide="ignore"):
            count = np.searchsorted(yields, level / batches if level > 0 else 0 * batches)
        return Gaps.of(level, batches, count / len(yields), totals[count], totals[-1])

    costs, fills = payoff.expected(batches, gaps), 1 - gaps(payoff.needed).chance
    costs[fills < min(order.min_fill_probability or 0.0, fills.max())] = np.inf
    return float(batches[np.argmin(costs)])
