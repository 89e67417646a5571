"""Costs and optima under many known beta distributions at once, each taken as the truth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaincinv

from yieldplan.runs.values import Floats
from yieldplan.sizing.cost import surplus_value
from yieldplan.sizing.mixture import beta_shapes, lower_tail
from yieldplan.sizing.order import Batches, Order
from yieldplan.sizing.solver import SMALLEST_YIELD


@dataclass(frozen=True, eq=False)
class Truths:
    """Each entry is one beta distribution of the yield, with its chance of not failing."""

    mean: Floats
    precision: Floats
    survival: Floats

    @cached_property
    def _shapes(self) -> Floats:
        return beta_shapes(self.mean, self.precision)

    def costs(self, order: Order, batch: Floats | float) -> Floats:
        """The expected cost of a batch, or of a batch each, under each distribution."""

        def beyond(level: float) -> Floats:
            chance, partial_mean = lower_tail(self._shapes, level / np.maximum(batch, level))
            return np.where(
                batch > level, batch * (self.mean - partial_mean) - level * (1 - chance), 0.0
            )

        surplus = beyond(order.demand)
        earned = order.shortage_cost * (batch * self.mean - surplus)
        if value := surplus_value(order):
            earned += value * (surplus - beyond(order.demand + order.surplus_limit))
        making = order.unit_cost * batch + order.setup_cost * (np.asarray(batch) > 0)
        costs: Floats = making + order.shortage_cost * order.demand - self.survival * earned
        return costs

    def optima(self, order: Order) -> tuple[Floats, Floats]:
        """Under each distribution, the best feasible batch and its cost."""
        batches = Batches.of(order)
        low = np.full(len(self.mean), batches.low)
        candidates = [np.zeros_like(low)]
        if wanted := order.min_fill_probability:
            low, candidates = np.maximum(low, self._least_filling(order, batches, wanted)), []
        best = np.clip(self._local_minimum(order), low, batches.high)
        if batches.step:
            count = best / batches.step
            rounded = batches.step * np.array([np.floor(count), np.ceil(count)])
            candidates += list(np.clip(rounded, low, batches.high))
        else:
            candidates.append(best)
        if order.shortage_cost < surplus_value(order) and low.any():
            candidates.append(low)
        costs = np.array([self.costs(order, batch) for batch in candidates])
        return np.choose(costs.argmin(axis=0), candidates), costs.min(axis=0)

    def _least_filling(self, order: Order, batches: Batches, wanted: float) -> Floats:
        """Where the fill probability is out of reach, as `solver.nearest_to_feasible`."""
        a, b, _ = self._shapes
        least_yield = betaincinv(a, b, 1 - wanted / np.maximum(self.survival, wanted))
        least = order.demand / np.maximum(least_yield, SMALLEST_YIELD)
        if batches.step:
            least = batches.step * np.ceil(least / batches.step)
        fallback = batches.high if np.isfinite(batches.high) else 0.0
        return np.where(least_yield > SMALLEST_YIELD, np.minimum(least, batches.high), fallback)

    def _local_minimum(self, order: Order) -> Floats:
        """The one batch at which the cost turns upwards, or 0 where it never falls."""
        from scipy.optimize import elementwise  # slow to import, and a plain plan needs none of it

        value, top = surplus_value(order), order.demand + order.surplus_limit
        first = order.shortage_cost - value
        kinks = [(level, drop) for level, drop in ((order.demand, first), (top, value)) if drop]

        def slope(
            log_batch: Floats, a: Floats, b: Floats, log_beta: Floats, survival: Floats
        ) -> Floats:
            gain = np.zeros_like(log_batch)
            for level, drop in kinks:
                t = np.minimum(level * np.exp(-log_batch), 1.0)
                gain += drop * lower_tail((a, b, log_beta), t).partial_mean
            return order.unit_cost - survival * gain

        a, b, _ = self._shapes
        low = np.full(len(a), np.log(order.demand) - 1e-9)
        if first < 0:
            # The slope first falls and then rises. It turns where the two kinks' densities balance.
            stretch = np.log(top / order.demand)
            log_ratio = (np.log(-first / value) - (a + 1) * stretch) / np.maximum(b - 1, 1e-9)
            low = (
                np.log(
                    order.demand + order.surplus_limit / -np.expm1(np.minimum(log_ratio, -1e-300))
                )
                - 1e-14
            )
        high = np.log(max(order.shortage_cost, value, order.unit_cost) * top / order.unit_cost) + 1
        found = elementwise.find_root(
            slope,
            (np.minimum(low, high - 0.5), np.full(len(a), high)),
            args=(*self._shapes, self.survival),
            tolerances={"xatol": 1e-8, "xrtol": 0.0},
        )
        return np.where(found.success, np.exp(np.where(found.success, found.x, 0.0)), 0.0)
