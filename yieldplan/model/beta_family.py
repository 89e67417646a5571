"""The paper's family: a yield is beta distributed. 0 is a failed batch, and 100% is censored."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from yieldplan.model.beta_yield import BetaYield
from yieldplan.model.counting import count
from yieldplan.model.distribution import YieldDistribution
from yieldplan.model.family import Likelihood
from yieldplan.model.likelihood import censoring_threshold, observe
from yieldplan.model.options import FitOptions
from yieldplan.model.posterior import FailureRate, PosteriorSummary
from yieldplan.runs.history import History
from yieldplan.runs.values import Floats


class BetaFamily:
    precision_name = "log_precision"

    def suits(self, runs: History, options: FitOptions) -> bool:
        return True

    def failed(self, runs: History) -> NDArray[np.bool_]:
        return np.equal(_yields(runs), 0)

    def observe(self, runs: History, matrix: Floats) -> Likelihood:
        return observe(matrix, _yields(runs))

    def warnings(self, runs: History) -> Iterable[str]:
        yields = _yields(runs)
        if failed := int(np.count_nonzero(yields == 0)):
            yield (
                f"{count(failed)} yielded 0. Plans allow for a batch failing outright, with the "
                "same chance whatever its attributes, and learn the yield from the other runs."
            )
        if full := int(np.count_nonzero(yields >= 1)):
            above = int(np.count_nonzero(yields > 1))
            over = f" ({above:,} above 100%, taken as weighing error)" if above else ""
            yield (
                f"{count(full)} yielded 100% or more{over}: counted as at least "
                f"{100 * censoring_threshold(yields):.6g}%."
            )

    def distribution(
        self,
        summary: PosteriorSummary,
        means: Floats,
        precisions: Floats,
        failure: FailureRate | float,
    ) -> YieldDistribution:
        return BetaYield(means, precisions, failure, summary.past_yields)


def _yields(runs: History) -> Floats:
    return np.array(runs.yields, dtype=float)
