"""What the kernels share: the sample that is wanted, and the Metropolis rule."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from yieldplan.runs.values import Floats


class Chains(NamedTuple):
    """A kernel returns `length` draws of each of `number` chains, chain after chain.

    It calls `progress` now and then with the share of its work that is done.
    """

    number: int
    length: int
    rng: np.random.Generator
    progress: Callable[[float], None] = lambda _: None


def metropolis(log_ratio: Floats, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Whether each move is accepted, which has the chance min(1, ratio). NaN is rejected."""
    return log_ratio > -rng.standard_exponential(len(log_ratio))  # the log of a uniform


def where_rows(mask: NDArray[np.bool_], new: Floats, old: Floats) -> Floats:
    """The rows of `new` where the mask holds, and elsewhere those of `old`."""
    return np.where(mask, new.T, old.T).T
