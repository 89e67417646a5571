"""What came out of each row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from yieldplan.runs.values import Floats
from yieldplan.runs.yields import YieldUnit


@dataclass(frozen=True)
class Outcome:
    """A number for each row, with NaN for a blank. Yields are fractions."""

    yields: Floats
    started: Floats
    good: Floats
    source: str
    unit: YieldUnit = "fraction"
    unit_is_sure: bool = True

    def at(self, positions: Sequence[int]) -> "Outcome":
        columns = {
            name: vars(self)[name][list(positions)] for name in ("yields", "started", "good")
        }
        return replace(self, **columns)


def multiply(steps: Floats) -> Floats:
    """Along the first axis. After a step that failed, the others may well be blank."""
    return np.where((steps == 0).any(axis=0), 0.0, steps.prod(axis=0))
