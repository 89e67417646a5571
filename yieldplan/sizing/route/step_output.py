"""What one step gives for what is put in, under its whole posterior."""

from collections import defaultdict
from typing import Protocol

import numpy as np

from yieldplan.model.distribution import YieldDistribution
from yieldplan.runs.values import Floats
from yieldplan.sizing.tabulated.condensing import Condenser, Sample
from yieldplan.sizing.tabulated.outputs import Outputs, Start
from yieldplan.sizing.tabulated.table import Table, Tails

_DRAWS = 128
_TOLERANCE = 0.02
_FEW_PIECES = 6  # good ones or bad ones in a batch, on average


class StepOutput(Protocol):
    whole: bool
    ceiling: float

    def mean(self, sizes: Floats) -> Floats:
        """The output of each size."""

    def tails(self, sizes: Floats, levels: Floats) -> Tails:
        """P(output < level) and the mean units short of it, by size and level."""


def step_output(yields: YieldDistribution, batch: float) -> StepOutput:
    """`batch` is about what will be put in."""
    sample = Condenser(yields, batch, alone=True).sample(_DRAWS)
    return _Scaled(sample) if sample.scales else _BySize(sample)


class _Drawn:
    def __init__(self, sample: Sample) -> None:
        self._sample, self.whole, self.ceiling = sample, sample.known.whole, sample.known.ceiling
        self._mean_yields: dict[float, float] = {}

    def mean(self, sizes: Floats) -> Floats:
        known, weights = self._sample
        batches = sizes.tolist() if known.depends_on_batch else [1.0]
        for batch in set(batches) - self._mean_yields.keys():
            self._mean_yields[batch] = float(known.mean(batch) @ weights)
        means: Floats = sizes * [self._mean_yields[batch] for batch in batches]
        return means


class _Scaled(_Drawn):
    """One table serves every size."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self._table = Table.of_batch(sample, 1.0, _TOLERANCE, pooled=True)

    def tails(self, sizes: Floats, levels: Floats) -> Tails:
        chance, short = self._table.tails(levels, sizes[:, None])
        return chance[..., 0], short[..., 0]


class _BySize(_Drawn):
    """From tables on a grid of sizes, but exactly where so few pieces are lost that each counts."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self._tabulated = Outputs(sample, rough=True, pooled=True)
        self._known: dict[float, dict[float, tuple[float, float]]] = defaultdict(dict)

    def tails(self, sizes: Floats, levels: Floats) -> Tails:
        means = self.mean(sizes)
        exactly = np.minimum(means, sizes - means) < _FEW_PIECES * self.whole
        chance, short = np.empty((2, len(sizes), len(levels)))
        chance[exactly], short[exactly] = self._exactly(sizes[exactly], levels)
        found = self._tabulated.tails([Start(1, size) for size in sizes[~exactly].tolist()], levels)
        chance[~exactly], short[~exactly] = found[0][..., 0], found[1][..., 0]
        return chance, short

    def _exactly(self, sizes: Floats, levels: Floats) -> Tails:
        """Each pair of a level and a size is computed once. Searches meet the same ones again."""
        chance = np.ones((len(sizes), len(levels)))
        short = levels - self.mean(sizes)[:, None]
        for column, level in enumerate(
            levels[levels <= self.ceiling * sizes.max(initial=0)].tolist()
        ):
            rows, known = np.flatnonzero(level <= self.ceiling * sizes), self._known[level]
            if new := [size for size in sizes[rows].tolist() if size not in known]:
                found = np.array(self._sample.tails(level, np.array(new))) @ self._sample.weights
                known.update(zip(new, map(tuple, found.T.tolist()), strict=True))
            found = np.array([known[size] for size in sizes[rows].tolist()])
            chance[rows, column], short[rows, column] = found.T
        return chance, short


class Steady:
    """A step that always gives its mean. A part of a piece is the chance of one more."""

    def __init__(self, real: StepOutput) -> None:
        self.whole, self.ceiling, self.mean = real.whole, real.ceiling, real.mean

    def tails(self, sizes: Floats, levels: Floats) -> Tails:
        outputs = self.mean(sizes)[:, None]
        if not self.whole:
            return (outputs < levels).astype(float), np.maximum(levels - outputs, 0.0)
        short = np.maximum(np.ceil(levels) - outputs, 0.0)
        chance = np.minimum(short, 1.0)
        return chance, short - (np.ceil(levels) - levels) * chance
