"""The layout of `Posterior.draws`. No other module knows where a column is."""

from collections.abc import Mapping, Sequence

import numpy as np

from yieldplan.model.posterior import Posterior, PosteriorSummary
from yieldplan.runs.values import Floats


class NamedDraws:
    """A posterior's draws, by the names of its parameters.

    There is a row for each draw, chain after chain. The columns are `summary.parameters` in their
    order, and then `fresh_effect_sd`.
    """

    def __init__(self, posterior: Posterior) -> None:
        self._values = posterior.draws
        self._columns = {p.name: index for index, p in enumerate(posterior.summary.parameters)}

    @staticmethod
    def lay_out(parameters: Floats, fresh_effect_sd: Floats) -> Floats:
        """The array that a `Posterior` holds, which cannot be written to."""
        values = np.ascontiguousarray(np.column_stack([parameters, fresh_effect_sd]))
        values.flags.writeable = False
        return values

    @staticmethod
    def shape(summary: PosteriorSummary) -> tuple[int, int]:
        return summary.draw_count, len(summary.parameters) + 1

    def __getitem__(self, name: str) -> Floats:
        return self._values[:, self._columns[name]]

    def block(self, names: Sequence[str]) -> Floats:
        return self._values[:, [self._columns[name] for name in names]]

    @property
    def parameters(self) -> Floats:
        return self._values[:, : len(self._columns)]

    @property
    def fresh_effect_sd(self) -> Floats:
        """The standard deviation of the effect that an unseen level gets."""
        return self._values[:, len(self._columns)]

    def weighted_sum(self, weights: Mapping[str, float]) -> Floats:
        """Of these parameters, in each draw."""
        row = np.zeros(self._values.shape[1])
        row[[self._columns[name] for name in weights]] = list(weights.values())
        # einsum, unlike BLAS, sums in one order whatever the alignment or the number of threads.
        total: Floats = np.einsum("ij,j->i", self._values, row)
        return total
