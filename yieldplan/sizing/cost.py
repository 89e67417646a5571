"""The exact expected cost of a batch.

    cost(q, y) = c q + s max(d - q y, 0) - v min(max(q y - d, 0), M),    v = price (1 - discount)

With G(t) = E[Y; Y <= t] and a failure probability p, its mean has the slope

    c - (1 - p) ((s - v) G(d / q) + v G((d + M) / q)).
"""

import math
from typing import NamedTuple

from yieldplan.model.distribution import Forecast
from yieldplan.runs.values import Floats
from yieldplan.sizing.mixture import Mixture
from yieldplan.sizing.order import Order
from yieldplan.sizing.results import CostParts, Decision


def surplus_value(order: Order) -> float:
    """What a unit of surplus earns, up to the limit."""
    return order.price * (1 - order.discount) if order.surplus_limit > 0 else 0.0


def realised_cost(order: Order, batch: float, realised_yield: float) -> float:
    excess = batch * realised_yield - order.demand
    sold = min(max(excess, 0.0), order.surplus_limit)
    making = order.unit_cost * batch + (order.setup_cost if batch > 0 else 0.0)
    return making + order.shortage_cost * max(-excess, 0.0) - surplus_value(order) * sold


class Point(NamedTuple):
    """The cost curve at one batch size, setup cost included even at 0.

    The cost is a convex function plus `concave`, which is 0 unless surplus earns more than
    shortage costs. Lower bounds take the two apart.
    """

    batch: float
    cost: float
    slope: float
    concave: float
    concave_slope: float

    def tangent(self, left: "Point", right: "Point") -> tuple[float, float]:
        """Intercept and slope of a line that the cost stays above from `left` to `right`."""
        width = right.batch - left.batch
        chord = (right.concave - left.concave) / width if width else 0.0
        slope = self.slope - self.concave_slope
        convex = self.cost - self.concave - slope * self.batch
        return convex + left.concave - chord * left.batch, slope + chord


class CostCurve:
    """One order's expected cost as a function of its batch size."""

    def __init__(self, order: Order, mixture: Mixture, failure_probability: float = 0.0) -> None:
        self.order, self.mixture, self.failure_probability = order, mixture, failure_probability
        self.survival = 1 - failure_probability
        value = surplus_value(order)
        # The output levels at which a further good unit becomes worth less, and by how much.
        kinks = [
            (order.demand, order.shortage_cost - value),
            (order.demand + order.surplus_limit, value),
        ]
        self.kinks = [(level, self.survival * drop) for level, drop in kinks if drop]
        self.convex = order.shortage_cost >= value
        self.idle_cost = order.shortage_cost * order.demand

    @classmethod
    def of(cls, order: Order, forecast: Forecast) -> "CostCurve":
        return cls(order, Mixture(forecast.mean, forecast.precision), forecast.failure_probability)

    def _below(self, level: float, batch: float) -> tuple[float, float]:
        """P(output < level) and E[Y; output < level], for a batch that does not fail."""
        if batch <= level:
            return 1.0, self.mixture.mean
        chance, partial_mean = self.mixture.tail(level / batch)
        return min(max(self.mixture.average(chance), 0.0), 1.0), self.mixture.average(partial_mean)

    def _gaps(self, level: float, batch: float) -> tuple[float, float, float]:
        """The chance of reaching a level, and the expected output short of it and beyond it."""
        chance, partial_mean = self._below(level, batch)
        short = max(level * chance - batch * partial_mean, 0.0)
        beyond = max(batch * (self.mixture.mean - partial_mean) - level * (1 - chance), 0.0)
        return self.survival * (1 - chance), short, beyond

    def fill_probability(self, batch: float) -> float:
        return self._gaps(self.order.demand, batch)[0]

    def decision(self, batch: float) -> Decision:
        order, survival = self.order, self.survival
        fill, short, surplus = self._gaps(order.demand, batch)
        sold = 0.0
        if value := surplus_value(order):
            unsold = self._gaps(order.demand + order.surplus_limit, batch)[2]
            sold = survival * min(max(surplus - unsold, 0.0), order.surplus_limit)
        shortage = self.failure_probability * order.demand + survival * short
        parts = CostParts(
            setup_cost=float(order.setup_cost) if batch > 0 else 0.0,
            production_cost=float(order.unit_cost * batch),
            shortage_cost=order.shortage_cost * shortage,
            surplus_revenue=value * sold,
        )
        spent = parts.setup_cost + parts.production_cost + parts.shortage_cost
        return Decision(
            batch_size=float(batch),
            expected_cost=spent - parts.surplus_revenue,
            fill_probability=fill,
            expected_output=survival * batch * self.mixture.mean,
            expected_shortage=shortage,
            expected_surplus=survival * surplus,
            cost_parts=parts,
        )

    def cost(self, batch: float) -> float:
        return self.decision(batch).expected_cost

    def point(self, batch: float) -> Point:
        cost = self.cost(batch) + (0.0 if batch > 0 else self.order.setup_cost)
        slope, concave, concave_slope = self.order.unit_cost, 0.0, 0.0
        for level, drop in self.kinks:
            chance, partial_mean = self._below(level, batch)
            slope -= drop * partial_mean
            if drop < 0:
                concave = drop * (level * chance - batch * partial_mean)
                concave_slope = -drop * partial_mean
        return Point(batch, cost, slope, concave, concave_slope)

    def gain(self, batch: float) -> tuple[float, float, float]:
        """What one more unit started saves, and two derivatives of that in log(batch)."""
        gain = first = second = 0.0
        for level, drop in self.kinks:
            gain += drop * self._below(level, batch)[1]
            if (t := level / batch) < 1:
                density, rise = self.mixture.density(t)
                first -= drop * density * t / (1 - t)
                second += drop * (density + rise) * t / (1 - t) ** 2
        return gain, first, second

    def gains_by_draw(self, batch: float) -> Floats:
        tails = (drop * self.mixture.tail(level / batch).partial_mean for level, drop in self.kinks)
        return sum(tails, 0 * self.mixture.means)

    def largest_useful_batch(self, unit_cost: float) -> float:
        """Beyond this the cost only rises, since G(t) <= t."""
        return math.fsum(level * drop for level, drop in self.kinks if drop > 0) / unit_cost
