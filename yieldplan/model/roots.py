"""A bracketed root finder for functions whose derivatives cost far less than their values."""

import math
from collections.abc import Callable


def find_root(
    function: Callable[[float], tuple[float, float, float]],
    low: float,
    high: float,
    start: float,
    tolerance: float = 1e-9,
) -> float:
    """Where a function, given with two derivatives, rises through 0 between `low` and `high`.

    Takes Halley steps, and bisects whenever one leaves the bracket or fails to shrink. The function
    should be on a scale where 100 times the tolerance counts as 0, and may be infinite. SciPy's
    Halley method keeps no bracket, and its bracketing methods need four times the evaluations.
    """
    x = start if low < start < high else (low + high) / 2
    last = before_last = high - low
    while True:
        value, slope, curvature = map(float, function(x))  # plain floats overflow silently
        low, high = (x, high) if value < 0 else (low, x)
        step = math.nan
        if slope > 0 and math.isfinite(value):
            step = -value / slope
            # Halley's correction to Newton's step, trusted up to a factor of 2.
            step /= min(max(1 + step * curvature / (2 * slope), 0.5), 2.0)
        if value == 0 or (abs(step) < tolerance and abs(value) < 100 * tolerance):
            return x
        if high - low < 1e-14 * max(1.0, abs(x)):  # a jump, located to rounding
            return high
        if not (low < x + step < high and 2 * abs(step) < before_last):
            step = (low + high) / 2 - x
        before_last, last = last, abs(step)
        x += step
