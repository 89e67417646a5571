"""What sizing answers. The records mirror `protos/yieldplan/v1/optimizer.proto`, which explains
each field."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from yieldplan.runs.values import Value
from yieldplan.sizing.rows import record_frame


@dataclass(frozen=True, kw_only=True, slots=True)
class CostParts:
    """An expected cost is the first three less `surplus_revenue`."""

    setup_cost: float
    production_cost: float
    shortage_cost: float
    surplus_revenue: float


@dataclass(frozen=True, kw_only=True, slots=True)
class Decision:
    """A batch size and what to expect of it, judged under the whole posterior."""

    batch_size: float
    expected_cost: float
    fill_probability: float
    expected_output: float
    expected_shortage: float
    expected_surplus: float
    cost_parts: CostParts


@dataclass(frozen=True, kw_only=True, slots=True)
class PredictedYield:
    """One batch's yield as a fraction, failures included, with its central 90% interval."""

    mean: float
    lower: float
    upper: float
    failure_probability: float


@dataclass(frozen=True, kw_only=True, slots=True)
class Plan:
    """The answer to one order. `jeo` is the recommendation; `pe` and `flat` are for comparison."""

    order_id: str
    model: str
    version: int
    jeo: Decision
    pe: Decision
    flat: Decision
    pe_extra_cost: float
    flat_extra_cost: float
    predicted_yield: PredictedYield
    batch_size_error: float
    input_uncertainty_cost: float | None
    warnings: tuple[str, ...]
    possibly_stale: bool = False
    doubts: tuple[str, ...] = ()
    yield_source: str = ""


@dataclass(frozen=True, kw_only=True, slots=True)
class OrderError:
    """The `code`, `message` and `field` of the error that sizing the order alone would raise."""

    code: str
    message: str
    field: str


@dataclass(frozen=True, kw_only=True, slots=True)
class FailedOrder:
    """Stands in a list of plans for an order that has none."""

    order_id: str
    model: str
    error: OrderError


@dataclass(frozen=True, kw_only=True)
class Plans:
    """One entry for each order, and the warnings of the posteriors used."""

    plans: tuple[Plan | FailedOrder, ...]
    warnings: tuple[str, ...]

    def to_frame(self, library: Literal["pandas", "polars"] = "pandas") -> Any:
        """A data frame with a row for each order, and the columns that `plan --output` writes.

        Args:
            library: whose frame to make. It must be installed.

        Raises:
            InvalidInputError: the library is unknown or not installed.

        Example:
            >>> from yieldplan import History, Order, fit, size_orders
            >>> order = Order(order_id="A", demand=20, unit_cost=1, shortage_cost=50)
            >>> frame = size_orders(fit(History([0.62, 0.48, 0.71])), [order]).to_frame()
            >>> frame["order_id"][0], bool(frame["jeo_batch_size"][0] > 20)
            ('A', True)
        """
        return record_frame(self.plans, library)


@dataclass(frozen=True, kw_only=True, slots=True)
class CostQuantile:
    """The realised cost is at most `cost` with this `probability`."""

    probability: float
    cost: float


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """What to expect of one named batch size, and whether it meets the order's terms."""

    decision: Decision
    cost_quantiles: tuple[CostQuantile, ...]
    feasible: bool


@dataclass(frozen=True, kw_only=True)
class Evaluations:
    """One evaluation for each batch size."""

    model: str
    version: int
    evaluations: tuple[Evaluation, ...]
    warnings: tuple[str, ...]
    possibly_stale: bool = False


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """A development run that could be made. Attributes that it leaves out are the order's."""

    candidate_id: str = ""
    attributes: Mapping[str, Value] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class RunValue:
    """A candidate run is worth making if it costs less than `expected_saving`."""

    candidate: Candidate
    expected_saving: float
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class RunValues:
    """The candidates, best first, beside the order's cost without another run."""

    model: str
    version: int
    expected_cost: float
    input_uncertainty_cost: float
    values: tuple[RunValue, ...]
    warnings: tuple[str, ...]
    possibly_stale: bool = False


@dataclass(frozen=True, kw_only=True)
class Share:
    """One order's share of a capacity."""

    order_id: str
    model: str
    version: int
    decision: Decision
    unconstrained_batch_size: float
    capacity_used: float
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Allocation:
    """Batches under one capacity. `capacity_value` is what one more unit of it would save."""

    shares: tuple[Share, ...]
    expected_cost: float
    capacity_used: float
    capacity_value: float
    gap: float
    time_limit_reached: bool
    warnings: tuple[str, ...]
    possibly_stale: bool = False
