"""The result of a fit. The records mirror the messages of `protos/yieldplan/v1/model.proto`."""

from dataclasses import dataclass, field
from datetime import datetime

from yieldplan.model.options import FitOptions
from yieldplan.runs.origin import Origin
from yieldplan.runs.values import Floats
from yieldplan.runs.yields import YieldUnit


@dataclass(frozen=True, kw_only=True)
class Attribute:
    """What a posterior knows of one attribute: a category's levels, or a number's range."""

    name: str
    levels: tuple[str, ...] = ()
    minimum: float | None = None
    maximum: float | None = None
    mean: float | None = None


@dataclass(frozen=True, kw_only=True)
class Parameter:
    """One parameter in the user's own units. `lower` and `upper` bound the central 90%."""

    name: str
    mean: float
    sd: float
    lower: float
    upper: float
    mle: float | None
    point_estimate: float
    ess: float
    rhat: float


@dataclass(frozen=True, kw_only=True)
class FailureRate:
    """The chance that a batch fails outright is Beta(`failures`, `successes`)."""

    failures: float
    successes: float
    point_estimate: float


@dataclass(frozen=True, kw_only=True)
class PosteriorSummary:
    """All of a posterior but its draws. Yields are fractions."""

    model: str = ""
    version: int = 0
    create_time: datetime | None = None
    run_count: int
    failed_run_count: int
    full_yield_run_count: int
    skipped_run_count: int
    yield_unit: YieldUnit
    attributes: tuple[Attribute, ...]
    parameters: tuple[Parameter, ...]
    mle_log_likelihood: float | None
    failure_rate: FailureRate | None
    mean_yield: float | None
    past_yields: tuple[float, ...] = field(repr=False)
    options: FitOptions
    chain_count: int
    draw_count: int
    converged: bool
    sampling_seconds: float
    warnings: tuple[str, ...]
    origin: Origin = field(default_factory=Origin)


@dataclass(frozen=True, eq=False)
class Posterior:
    """A fitted model.

    `draws` has a row for each draw, chain after chain. Its columns are `summary.parameters`, then
    the standard deviation of the fresh effect that an unseen level gets.
    """

    summary: PosteriorSummary
    draws: Floats = field(repr=False)
