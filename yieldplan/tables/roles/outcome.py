"""What came out of each row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from yieldplan.runs.values import Floats
from yieldplan.runs.yields import YieldUnit


class StepOutcomes(NamedTuple):
    """Each step's own yield and quantity started, by row and step.

    `other_routes` counts the runs whose steps are not just these.
    """

    names: list[str]
    yields: Floats
    started: Floats
    are_columns: bool = False
    other_routes: int = 0


@dataclass(frozen=True)
class Outcome:
    """A number for each row, with NaN for a blank. Yields are fractions."""

    yields: Floats
    started: Floats
    good: Floats
    source: str
    unit: YieldUnit = "fraction"
    unit_is_sure: bool = True
    steps: StepOutcomes | None = None

    def at(self, positions: Sequence[int]) -> "Outcome":
        columns = {
            name: vars(self)[name][list(positions)] for name in ("yields", "started", "good")
        }
        if steps := self.steps:
            rows = list(positions)
            columns["steps"] = steps._replace(
                yields=steps.yields[rows], started=steps.started[rows]
            )
        return replace(self, **columns)


def multiply(steps: Floats) -> Floats:
    """Along the first axis. After a step that failed, the others may well be blank."""
    return np.where((steps == 0).any(axis=0), 0.0, steps.prod(axis=0))
