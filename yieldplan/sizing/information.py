"""What ignorance costs: the value of perfect information, and of one more run."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import betainc, betaincinv, ndtr

from yieldplan.errors import InvalidInputError
from yieldplan.model.distribution import Forecast
from yieldplan.model.forecast import forecast, match_attributes
from yieldplan.model.likelihood import FULL_YIELD_FLOOR
from yieldplan.model.posterior import Posterior
from yieldplan.runs.values import Floats
from yieldplan.sizing.certainty import Truths
from yieldplan.sizing.cost import CostCurve
from yieldplan.sizing.order import Order, check_order
from yieldplan.sizing.results import Candidate, RunValue, RunValues
from yieldplan.sizing.solver import best_batch, feasible_batches, nearest_to_feasible

MAX_CANDIDATES = 100
# The next run's yield is told apart into bins with these chances below their edges.
_BIN_EDGES = ndtr(np.linspace(-3.0, 3.0, 47))
_GOLDEN = (math.sqrt(5) - 1) / 2
FILL_CAVEAT = (
    "Better knowledge must meet min_fill_probability afresh, which can raise the cost as well as "
    "lower it. So the cost of input uncertainty is no strict bound here, and a loss shows as 0."
)


def input_uncertainty_cost(order: Order, outlook: Forecast, batch: float) -> float:
    """What this batch costs more, on average, than the one that each draw would choose."""
    survival = np.ones(len(outlook.mean))
    if rate := outlook.failure_rate:
        evenly = (0.5 + _GOLDEN * np.arange(len(survival))) % 1
        survival -= betaincinv(rate.failures, rate.successes, evenly)
    truths = Truths(outlook.mean, outlook.precision, survival)
    return max(float(np.mean(truths.costs(order, batch) - truths.optima(order)[1])), 0.0)


def value_next_run(
    posterior: Posterior,
    order: Order,
    candidates: Sequence[Candidate] = (),
    *,
    progress: Callable[[float], None] | None = None,
) -> RunValues:
    """The expected saving on an order from one more run, at each candidate, best first.

    Without candidates, the run is at the order's own attributes. `progress` is as in `fit`.
    """
    if len(candidates) > MAX_CANDIDATES:
        message = f"There are {len(candidates):,} candidates; the limit is {MAX_CANDIDATES}."
        raise InvalidInputError(message, "candidates")
    check_order(order)
    outlook = forecast(posterior, order.attributes)
    curve = CostCurve.of(order, outlook)
    batch = best_batch(curve, feasible_batches(curve))
    cost, perfect = curve.cost(batch), input_uncertainty_cost(order, outlook, batch)
    bound = math.inf if order.min_fill_probability else perfect

    ordered = match_attributes(posterior.summary, order.attributes)
    best_measured = _best_measured(posterior)
    values = []
    for index, candidate in enumerate(candidates or [Candidate()]):
        try:
            attributes = ordered | match_attributes(posterior.summary, candidate.attributes)
            run = forecast(posterior, attributes)
        except InvalidInputError as error:
            message = f"Candidate {index + 1}: {error.message}"
            raise InvalidInputError(message, f"candidates[{index}].{error.field}") from None
        saving = cost - _cost_after(curve, run, batch, best_measured)
        values.append(
            RunValue(
                candidate=Candidate(candidate_id=candidate.candidate_id, attributes=attributes),
                expected_saving=min(max(saving, 0.0), bound),
                warnings=tuple(w for w in run.warnings if w not in outlook.warnings),
            )
        )
        if progress:
            progress((index + 1) / max(len(candidates), 1))
    return RunValues(
        model=posterior.summary.model,
        version=posterior.summary.version,
        expected_cost=cost,
        input_uncertainty_cost=perfect,
        values=tuple(sorted(values, key=lambda value: -value.expected_saving)),
        warnings=outlook.warnings + ((FILL_CAVEAT,) if order.min_fill_probability else ()),
    )


def _best_measured(posterior: Posterior) -> float:
    """Above this yield, a run may come back as just "100%"."""
    return max([FULL_YIELD_FLOOR, *(y for y in posterior.summary.past_yields if y < 1)])


def _cost_after(curve: CostCurve, run: Forecast, batch: float, best_measured: float) -> float:
    """The order's expected cost when it is sized again after the run.

    Each result of the run reweights the draws by its likelihood, so no refit is needed.
    """

    def resolved(changed: CostCurve) -> float:
        nonlocal batch
        batch = best_batch(changed, nearest_to_feasible(changed), start=batch)
        return changed.cost(batch)

    total, failure_after = 0.0, 0.0
    if rate := run.failure_rate:
        runs = rate.failures + rate.successes + 1
        failure_after = rate.failures / runs
        failed = CostCurve(curve.order, curve.mixture, (rate.failures + 1) / runs)
        total = run.failure_probability * resolved(failed)
    for likelihood in _bin_chances(run, best_measured):
        if (chance := float(likelihood.mean())) > 1e-12:
            informed = CostCurve(curve.order, curve.mixture.reweighted(likelihood), failure_after)
            total += (1 - run.failure_probability) * chance * resolved(informed)
    return total


def _bin_chances(run: Forecast, best_measured: float) -> Floats:
    """For each bin of the run's yield, its chance under each draw."""
    a, b = run.mean * run.precision, (1 - run.mean) * run.precision
    simulated = np.random.RandomState(0).beta(a, b)
    edges = np.unique(np.minimum(np.quantile(simulated, _BIN_EDGES), best_measured))
    below = betainc(a, b, edges[:, None])
    return np.maximum(np.diff(below, axis=0, prepend=0.0, append=1.0), 0.0)
