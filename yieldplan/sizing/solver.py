"""The feasible batch of least expected cost."""

import heapq
import itertools
import math
from dataclasses import replace

from yieldplan.errors import InfeasibleError
from yieldplan.sizing.cost import CostCurve, Point, surplus_value
from yieldplan.sizing.order import Batches
from yieldplan.sizing.roots import find_root

SMALLEST_YIELD = 1e-12  # a fill probability that hangs on less than this is out of reach
_MOST_POINTS = 300
_COST_TOLERANCE = 1e-5  # of the search; each minimum that it brackets is then solved exactly


def best_batch(curve: CostCurve, batches: Batches, start: float | None = None) -> float:
    """The global optimum among these batches and, unless the order must be filled, 0."""
    if curve.convex:
        candidates = batches.around(stationary_batch(curve, curve.order.unit_cost, start))
    else:
        candidates = _search(curve, batches)
    if not curve.order.min_fill_probability:
        candidates = [0.0, *candidates]
    return min(candidates, key=curve.cost)


def stationary_batch(curve: CostCurve, unit_cost: float, start: float | None = None) -> float:
    """The minimum of a convex curve at this unit cost, without limits or setup cost."""
    full_gain = sum(drop for _, drop in curve.kinks) * curve.mixture.mean
    if full_gain <= unit_cost:
        return 0.0
    if not start:
        # A unit pays until the output passes the first level at which it is worth too little.
        level, drop = curve.kinks[-1]
        share = unit_cost / (drop * curve.mixture.mean)
        if share >= 1:
            share = (share - 1) * drop / curve.kinks[0][1]
            level = curve.kinks[0][0]
        start = level / curve.mixture.rough_quantile(share, size_biased=True)
    low = curve.kinks[0][0]
    return _root(curve, unit_cost, low, curve.largest_useful_batch(unit_cost), start)


def _root(curve: CostCurve, unit_cost: float, low: float, high: float, start: float) -> float:
    """Where a unit's gain falls to its cost. In logarithms the equation is nearly linear."""

    def excess(x: float) -> tuple[float, float, float]:
        gain, first, second = curve.gain(low * math.exp(x))
        if gain <= 0:
            return math.inf, 0.0, 0.0
        slope = -first / gain
        return math.log(unit_cost) - math.log(gain), slope, slope * slope - second / gain

    return low * math.exp(find_root(excess, 0.0, math.log(high / low), math.log(start / low)))


def _search(curve: CostCurve, batches: Batches) -> list[float]:
    """Branch and bound for a cost that is not convex. Returns the batches that may be best."""
    order = curve.order
    unit_cost = order.unit_cost
    # Up to the last kink the cost is concave, so only that stretch's ends can be best.
    edges = [batches.low, *batches.around(curve.kinks[-1][0])]
    # The convex part alone turns upwards later than the whole, so no minimum lies past its own.
    rising = replace(order, demand=curve.kinks[-1][0], shortage_cost=surplus_value(order), price=0)
    furthest = stationary_batch(
        CostCurve(rising, curve.mixture, curve.failure_probability), unit_cost
    )
    first, last = max(edges), max(batches.around(furthest))
    if last <= first:
        return edges
    points = [curve.point(first), curve.point(last)]
    best = min(min(map(curve.cost, edges)), points[1].cost)
    if not order.min_fill_probability:
        best = min(best, curve.idle_cost)
    heap = [(-math.inf, points[0], points[1])]
    while heap and len(points) < _MOST_POINTS:
        bound, left, right = heapq.heappop(heap)
        if bound >= best - _COST_TOLERANCE * (abs(best) + unit_cost * left.batch):
            break
        inside = batches.around(math.sqrt(left.batch * right.batch))
        if inside := [batch for batch in inside if left.batch < batch < right.batch]:
            points.append(middle := curve.point(inside[0]))
            best = min(best, middle.cost)
            for ends in ((left, middle), (middle, right)):
                heapq.heappush(heap, (_lower_bound(*ends, unit_cost), *ends))

    candidates = [*edges, min(points, key=lambda point: point.cost).batch]
    for left, right in itertools.pairwise(sorted(points)):
        if left.slope < 0 < right.slope and _lower_bound(left, right, unit_cost) <= best:
            start = left.batch + (right.batch - left.batch) / (1 - right.slope / left.slope)
            root = _root(curve, unit_cost, left.batch, right.batch, start)
            candidates += batches.around(root)
    return candidates


def _lower_bound(left: Point, right: Point, unit_cost: float) -> float:
    """The least that the cost can be between two points."""
    (a, falling), (b, rising) = left.tangent(left, right), right.tangent(left, right)
    bound = min(left.cost, right.cost)
    if falling < 0 < rising:
        bound = min(bound, a + falling * (a - b) / (rising - falling))
    # Apart from production, no part of the cost rises with the batch.
    return max(bound, right.cost - unit_cost * (right.batch - left.batch))


def feasible_batches(curve: CostCurve) -> Batches:
    """The batches above 0 that meet all the order's terms. Raises where there are none."""
    order, batches = curve.order, Batches.of(curve.order)
    if batches.low > batches.high:
        raise _no_batch(curve)
    if not (wanted := order.min_fill_probability):
        return batches
    least = _least_filling_batch(curve, wanted)
    if least > batches.high and math.isfinite(batches.high):
        if curve.fill_probability(batches.high) >= wanted:
            return batches._replace(low=batches.high)
    elif math.isfinite(least):
        return batches._replace(low=max(batches.low, batches.above(least)))
    raise _no_fill(curve, batches, wanted, least)


def nearest_to_feasible(curve: CostCurve) -> Batches:
    """The feasible batches or, where the fill probability is out of reach, what comes closest."""
    try:
        return feasible_batches(curve)
    except InfeasibleError:
        batches = Batches.of(curve.order)
        return batches._replace(low=batches.high) if math.isfinite(batches.high) else batches


def _least_filling_batch(curve: CostCurve, wanted: float) -> float:
    if wanted >= curve.survival:
        return math.inf
    # The margin keeps rounding from leaving the fill probability a hair below the wanted one.
    miss = 1 - wanted / curve.survival
    least_yield = curve.mixture.quantile(miss * (1 - 1e-8), tolerance=1e-11)
    if least_yield < SMALLEST_YIELD:
        return math.inf
    return curve.order.demand / least_yield * (1 + 1e-12)


def _no_batch(curve: CostCurve) -> InfeasibleError:
    order = curve.order
    most = order.max_batch or math.inf
    if order.min_batch > most:
        field, conflict = "min_batch", f"min_batch {order.min_batch:g} is above max_batch {most:g}"
    else:
        field = "batch_multiple"
        conflict = (
            f"no multiple of batch_multiple {order.batch_multiple:g} above 0 lies between "
            f"min_batch {order.min_batch:g} and max_batch {most:g}"
        )
    return InfeasibleError(
        f"The terms conflict: {conflict}. A batch of {most:g} would have a fill probability of "
        f"{curve.fill_probability(most):.4f}.",
        field,
    )


def _no_fill(curve: CostCurve, batches: Batches, wanted: float, least: float) -> InfeasibleError:
    order, causes = curve.order, []
    if math.isfinite(batches.high):
        multiple = (
            f" and batch_multiple {batches.step:g}" if batches.high != order.max_batch else ""
        )
        needs = f" (it needs a batch of {batches.above(least):.6g})" if math.isfinite(least) else ""
        causes.append(f"max_batch {order.max_batch:g}{multiple}{needs}")
    if wanted >= curve.survival and curve.failure_probability:
        causes.append(
            f"the chance of {curve.failure_probability:.4f} that the batch fails outright"
        )
    reach = curve.fill_probability(min(batches.high, order.demand / SMALLEST_YIELD))
    best = f"{math.floor(reach * 1e4) / 1e4:.4f}" if reach < 1 else "just under 1"
    return InfeasibleError(
        f"min_fill_probability {wanted:g} conflicts with "
        f"{' and with '.join(causes) or 'a random yield, which no batch makes certain'}. "
        f"The best fill probability within reach is {best}.",
        "min_fill_probability",
    )
