"""The empirical policy: the batch that would have cost least over the past yields."""

import numpy as np

from yieldplan.runs.values import Floats
from yieldplan.sizing.cost import surplus_value
from yieldplan.sizing.order import Batches, Order


def empirical_batch(order: Order, yields: Floats) -> float:
    """Ignores attributes. The cost is piecewise linear, so the optimum is at a kink or a limit."""
    yields, allowed = np.sort(yields), Batches.of(order)
    top = order.demand + order.surplus_limit
    kinks = np.outer([order.demand, top], (1 + 1e-12) / yields[yields > 0]).ravel()
    if allowed.step:
        kinks = allowed.step * np.append(
            np.floor(kinks / allowed.step), np.ceil(kinks / allowed.step)
        )
    batches = np.append(0.0, np.clip(np.append(kinks, allowed.low), allowed.low, allowed.high))
    totals = np.append(0.0, np.cumsum(yields))

    def below(level: float) -> tuple[Floats, Floats]:
        """The share of yields that leave the output below a level, and the mean gap to it."""
        with np.errstate(divide="ignore"):
            count = np.searchsorted(yields, level / batches)
        return count / len(yields), (level * count - batches * totals[count]) / len(yields)

    (missed, short), value = below(order.demand), surplus_value(order)
    costs = order.unit_cost * batches + order.setup_cost * (batches > 0)
    costs += (order.shortage_cost - value) * short + value * below(top)[1]
    fills = 1 - missed
    costs[fills < min(order.min_fill_probability or 0.0, fills.max())] = np.inf
    return float(batches[np.argmin(costs)])
