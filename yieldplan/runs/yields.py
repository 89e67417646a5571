"""Yields as users state them: their unit, and the range that makes sense."""

import sys
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from yieldplan.errors import InvalidInputError, quote
from yieldplan.runs.values import Floats, as_number, is_blank

YieldUnit: TypeAlias = Literal["fraction", "percent"]

SCALES: dict[YieldUnit, int] = {"fraction": 1, "percent": 100}
HIGHEST = 1.05  # weighing error puts real yields slightly above 100%
_SET_UNIT = "Correct it, or set yield_unit (--yield-unit) to fraction or percent."


def parse_amounts(
    values: Sequence[object],
    rows: Sequence[int],
    column: str,
    what: str = "yield",
    field: str = "yields",
    most: float = sys.float_info.max,
) -> Floats:
    """Numbers from 0 up, with NaN for a blank."""
    kinds = set(map(type, values))
    if all(issubclass(kind, float | None) for kind in kinds):  # as files and the store give them
        parsed = np.array(values, dtype=float)
        if not ((parsed < 0) | (parsed > most)).any():
            return parsed
    parsed = np.full(len(values), np.nan)
    for index, value in enumerate(values):
        if is_blank(value):
            continue
        number = as_number(value)
        if number is None or not 0 <= number <= most:
            problem = "is negative" if number is not None and number < 0 else "is not a number"
            raise refuse(rows[index], column, f"the {what} {quote(value)} {problem}.", field)
        parsed[index] = number
    return parsed


def parse_yields(
    values: Sequence[object], unit: YieldUnit | None, rows: Sequence[int], column: str
) -> tuple[Floats, YieldUnit]:
    """The yields as fractions, and the unit that they were in."""
    numbers = parse_amounts(values, rows, column)
    unit = unit or detect_unit(numbers, rows, column)
    return to_fractions(numbers, unit, rows, column), unit


def with_losses(
    fractions: Floats, losses: Sequence[object], unit: YieldUnit | None, rows: Sequence[int]
) -> Floats:
    """The yields, with those filled in that were given as a loss.

    A loss of 0.5 is as likely a percent as a fraction, so its unit is never detected.
    """
    lost, whole = parse_amounts(losses, rows, "loss", "loss", "losses"), SCALES[unit or "percent"]
    for wrong, problem, field in (
        ((lost >= 0) & (unit is None), "needs yield_unit: fraction or percent", "yield_unit"),
        ((lost >= 0) & (fractions >= 0), "stands beside a yield. Give one of the two", "losses"),
        (lost > whole, f"is above 100%, read as a {unit}", "losses"),
    ):
        if wrong.any():
            at = int(np.argmax(wrong))
            raise refuse(rows[at], "loss", f"the loss {lost[at]:g} {problem}.", field)
    return np.where(np.isnan(lost), fractions, (whole - lost) / whole)


def detect_unit(yields: Floats, rows: Sequence[int], column: str) -> YieldUnit:
    """Fraction where nothing exceeds 1.05, and percent where the values leave no doubt.

    A real yield below 1.05% has neighbours of a few percent. Without them, or without any value
    above 2, the small values look like fractions and the large ones like slips.
    """
    large = yields > HIGHEST
    if not large.any():
        return "fraction"
    small = (yields > 0) & ~large
    neighbours = np.count_nonzero(large & (yields <= 10))
    if np.nanmax(yields) > (10 if small.any() else 2) and np.count_nonzero(small) <= neighbours:
        return "percent"
    if np.nanmax(yields) > 100 * HIGHEST:
        return "percent"  # wrong in either unit, as the range check will say
    if np.count_nonzero(small) >= np.count_nonzero(large) or not small.any():
        index, problem = (
            int(np.argmax(large)),
            "is above 105% as a fraction, and doubtful as a percent",
        )
    else:
        index, problem = int(np.argmax(small)), "looks like a fraction among percentages"
    message = f"the yield's unit is unclear: {yields[index]:g} {problem}. {_SET_UNIT}"
    raise refuse(rows[index], column, message, "yield_unit")


def check_follows_unit(yields: Floats, unit: YieldUnit, rows: Sequence[int], column: str) -> None:
    """Refuse new yields that look like another unit than the history that they join."""
    if unit == "percent" and (yields > 0).any() and not (yields > HIGHEST).any():
        index, other = int(np.argmax(yields > 0)), "a fraction"
    elif unit == "fraction" and (yields > 2).any():
        index, other = int(np.argmax(yields > 2)), "a percent"
    else:
        if unit == "percent" and (yields <= HIGHEST).any() and (yields > 10).any():
            detect_unit(yields, rows, column)
        return
    message = f"{yields[index]:g} looks like {other}, but the model's unit is {unit}. {_SET_UNIT}"
    raise refuse(rows[index], column, message, "yield_unit")


def to_fractions(yields: Floats, unit: YieldUnit, rows: Sequence[int], column: str) -> Floats:
    """Divide out the unit, and refuse a yield above 105%."""
    fractions = yields / SCALES[unit]
    if (too_high := fractions > HIGHEST).any():
        index = int(np.argmax(too_high))
        message = f"the yield {yields[index]:g}, read as a {unit}, is above 105%."
        raise refuse(rows[index], column, message)
    return fractions


def refuse(row: int, column: str, problem: str, field: str = "yields") -> InvalidInputError:
    return InvalidInputError(f"Row {row}, column {quote(column)}: {problem}", field)
