"""The distribution of one product's yield, which is all that sizing knows of the model."""

from dataclasses import dataclass

from yieldplan.model.posterior import FailureRate
from yieldplan.runs.values import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast:
    """A batch fails with the chance `failure_rate`, and otherwise its yield is beta distributed.

    `mean` and `precision` hold one value for each draw, chain after chain, so forecasts from one
    posterior line up draw by draw. The failure rate is independent of them.
    """

    mean: Floats
    precision: Floats
    point_mean: float
    point_precision: float
    failure_rate: FailureRate | None = None
    warnings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # those of the warnings that stand beside the recommendation

    @property
    def failure_probability(self) -> float:
        """The posterior mean of the chance that a batch fails."""
        rate = self.failure_rate
        return rate.failures / (rate.failures + rate.successes) if rate else 0.0
