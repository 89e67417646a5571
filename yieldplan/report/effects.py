"""Each attribute's effect in points of yield, which a manager can read where a logit is opaque."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from yieldplan.model.posterior import PosteriorSummary
from yieldplan.report.wording import number


class Effect(NamedTuple):
    """In percentage points, with the ends of the central 90% interval."""

    attribute: str
    change: str
    mean: float
    lower: float
    upper: float


def effects(summary: PosteriorSummary, at_yield: float) -> list[Effect]:
    """Around this yield: a number's effect over its whole range, and a level's against none."""
    centre = logit(min(max(at_yield, 1e-4), 1 - 1e-4))
    parameters, found = iter(summary.parameters[1:]), []
    for attribute in summary.attributes:
        for level in attribute.levels or [None]:
            parameter = next(parameters)
            logits = np.array([parameter.mean, parameter.lower, parameter.upper])
            low, high = attribute.minimum, attribute.maximum
            if level is not None:
                change, points = level, expit(centre + logits) - expit(centre)
            elif low is None or high is None:
                change, points = (
                    "one unit more",
                    expit(centre + logits / 2) - expit(centre - logits / 2),
                )
            elif low < high:
                half = logits * (high - low) / 2
                change = f"{number(low, 3)} to {number(high, 3)}"
                points = expit(centre + half) - expit(centre - half)
            else:
                continue
            found.append(Effect(attribute.name, change, *(100 * points).tolist()))
    return found
