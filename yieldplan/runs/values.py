"""What one attribute value is: a number, a category's level, or a blank."""

import math
import re
import unicodedata
from decimal import Decimal
from numbers import Real
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Value: TypeAlias = float | str | None
Floats: TypeAlias = NDArray[np.float64]

BLANK_LEVEL = "(blank)"
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def is_blank(value: object) -> bool:
    """None, empty text, and the marks of a gap in a data frame: NaN, NaT and NA."""
    if value is None:
        return True
    if isinstance(value, str):
        return not value.strip()
    if isinstance(value, float | np.floating | np.datetime64):
        return bool(value != value)
    if isinstance(value, Decimal):
        return value.is_nan()
    return type(value).__name__ in ("NAType", "NaTType", "MaskedConstant")


def is_nested(value: object) -> bool:
    """A list or an object, which no attribute can be."""
    return isinstance(value, list | dict)


def as_number(value: object) -> float | None:
    """The number that a value is or spells plainly, or None."""
    if isinstance(value, str):
        return float(value) if _NUMBER.fullmatch(value.strip()) else None
    if isinstance(value, float | Real | Decimal) and not isinstance(value, bool):
        try:
            return float(value)
        except (TypeError, ValueError):  # NumPy's durations, and a signalling NaN
            return None
        except OverflowError:
            return math.inf
    return None


def same_number(one: float, other: float) -> bool:
    """Whether only rounding parts them, as it does 0.1 + 0.2 and 0.3."""
    return math.isclose(one, other, rel_tol=1e-12, abs_tol=1e-100)


def as_level(value: object) -> str:
    """A value as a category's level, so that 7, 7.0 and " 7 " are all "7"."""
    if is_blank(value):
        return BLANK_LEVEL
    number = None if isinstance(value, str) else as_number(value)
    if number is None:
        return " ".join(str(value).split())
    return str(int(number)) if number.is_integer() and abs(number) < 1e16 else repr(number)


def fold(name: str) -> str:
    """The form in which names and levels are compared: spacing and letter case do not count."""
    return " ".join(unicodedata.normalize("NFC", name).split()).casefold()


def optional(numbers: Floats) -> list[float | None]:
    """With None for NaN."""
    listed: list[float | None] = numbers.tolist()
    for index in np.flatnonzero(np.isnan(numbers)):
        listed[index] = None
    return listed


def is_one_of(value: object, *words: str) -> bool:
    """For an optional argument, whatever a caller passes."""
    return value is None or (isinstance(value, str) and value in words)
