"""One order's whole answer: the three policies' batches, and batches that the caller names."""

import math
from collections.abc import Sequence

from yieldplan.errors import InfeasibleError, InvalidInputError
from yieldplan.model.distribution import YieldDistribution
from yieldplan.model.forecast import forecast
from yieldplan.model.posterior import Posterior
from yieldplan.sizing.certainty import evpi
from yieldplan.sizing.cost import CostCurve, Output
from yieldplan.sizing.information import FILL_CAVEAT
from yieldplan.sizing.order import Batches, Order, check_number, check_order, require_one_batch
from yieldplan.sizing.results import (
    CostQuantile,
    Decision,
    Evaluation,
    Evaluations,
    Plan,
    PredictedYield,
)
from yieldplan.sizing.solver import (
    SMALLEST_YIELD,
    best_batch,
    feasible_batches,
    nearest_to_feasible,
)

MAX_BATCH_SIZES = 1000
MAX_QUANTILES = 20
_DEFAULT_QUANTILES = (0.05, 0.5, 0.95)
_ERROR_BLOCKS = 40  # few enough that each is far longer than a chain's autocorrelation
_NOTABLE_ERROR = 0.03  # of a batch size; a converged fit seldom leaves as much
_MORE_BATCHES = "If more batches can start together, raise max_batches (--max-batches)."


def size_order(
    posterior: Posterior, order: Order, *, include_input_uncertainty: bool = False
) -> Plan:
    """The feasible batch of least expected cost (JEO), beside those of PE and the flat rule.

    This is a newsvendor problem with random yield. JEO (joint estimation and optimisation) averages
    the cost over the posterior, and PE takes the point estimate for the truth.

    Args:
        posterior: from `fit`.
        order: the terms, and a value for each of the model's attributes.
        include_input_uncertainty: also find what knowing the true parameters would save, which
            takes about ten times as long.

    Raises:
        InvalidInputError: a term or an attribute is missing, unknown or out of range.
        InfeasibleError: no batch meets all the terms.

    Example:
        >>> from yieldplan import History, Order, fit, size_order
        >>> posterior = fit(History([0.62, 0.48, 0.71, 0.55, 0.39]))
        >>> plan = size_order(posterior, Order(demand=20, unit_cost=1, shortage_cost=50))
        >>> round(plan.flat.batch_size), plan.jeo.batch_size > plan.pe.batch_size
        (36, True)
    """
    check_order(order)
    require_one_batch(order, "A plan")
    outlook = forecast(posterior, order.attributes)
    curve = CostCurve(order, outlook.predictive)
    if curve.payoff.needed <= 0:
        jeo = pe = flat = curve.decision(0.0)
        error = 0.0
    else:
        batches = _feasible_batches(curve)
        jeo = curve.decision(best_batch(curve, batches))
        error = _batch_size_error(curve, batches, jeo.batch_size)
        believed = CostCurve(curve.order, outlook.point_estimate)
        pe = curve.decision(best_batch(believed, nearest_to_feasible(believed)))
        flat = curve.decision(flat_batch(curve, posterior))
    warnings = [*outlook.warnings, *order_warnings(curve, jeo), *_held_back(curve, jeo)]
    if error > _NOTABLE_ERROR * jeo.batch_size:
        warnings.append(
            f"The batch size has a Monte Carlo error of {error / jeo.batch_size:.0%}. "
            "A fit with more draws would narrow it."
        )
    uncertainty = None
    if include_input_uncertainty:
        uncertainty = evpi(order, curve.yields, jeo.batch_size) if curve.payoff.needed > 0 else 0.0
        warnings += [FILL_CAVEAT] if order.min_fill_probability else []
    return Plan(
        order_id=order.order_id,
        model=posterior.summary.model,
        version=posterior.summary.version,
        jeo=jeo,
        pe=pe,
        flat=flat,
        pe_extra_cost=pe.expected_cost - jeo.expected_cost,
        flat_extra_cost=flat.expected_cost - jeo.expected_cost,
        predicted_yield=predicted_yield(curve.yields, jeo.batch_size or _usual_batch(curve)),
        batch_size_error=error,
        input_uncertainty_cost=uncertainty,
        warnings=tuple(warnings),
        doubts=outlook.doubts,
        yield_source=posterior.summary.origin.yield_source,
    )


def flat_batch(curve: CostCurve, posterior: Posterior) -> float:
    """What is needed over the mean past yield or, where that is unknown or 0, the predicted one.

    It is rounded up to the lot rules, as an ERP does.
    """
    mean_yield = posterior.summary.mean_yield or curve.mean_yield
    return Batches.of(curve.order).covering(curve.payoff.needed / max(mean_yield, SMALLEST_YIELD))


def _usual_batch(curve: CostCurve) -> float:
    """The batch whose yield is shown where none is started."""
    return curve.payoff.needed if curve.payoff.needed > 0 else curve.order.demand or 1.0


def _feasible_batches(curve: CostCurve) -> Batches:
    try:
        return feasible_batches(curve)
    except InfeasibleError as error:
        if error.field != "min_fill_probability" or curve.order.max_batch is None:
            raise
        raise InfeasibleError(
            error.message.replace(". ", f". {_MORE_BATCHES} ", 1), error.field
        ) from None


def _held_back(curve: CostCurve, best: Decision) -> list[str]:
    """A warning, if the order would start more without its `max_batch`."""
    order, batches = curve.order, Batches.of(curve.order)
    at_limit = best.batch_size == batches.high and best.batch_count == order.max_batches
    if order.max_batch is None or curve.payoff.needed <= 0 or (best.batch_size and not at_limit):
        return []
    free = best_batch(curve, batches._replace(high=math.inf))
    if free <= batches.high * order.max_batches:
        return []
    return [f"max_batch {order.max_batch:g} holds this order back. {_MORE_BATCHES}"]


def predicted_yield(yields: YieldDistribution, batch: float) -> PredictedYield:
    lower, upper = yields.interval(batch)
    return PredictedYield(
        mean=yields.average(yields.mean(batch)),
        lower=lower,
        upper=upper,
        failure_probability=yields.failure_probability,
    )


def _batch_size_error(curve: CostCurve, batches: Batches, batch: float) -> float:
    """By the delta method, on the equation that fixes the batch, with batch means over the draws.

    A batch that a limit fixes has no error. For a multiple it is the error before rounding.
    """
    payoff, yields = curve.payoff, curve.yields
    if batch * yields.ceiling <= payoff.needed or batch in (
        Batches.of(curve.order).low,
        batches.high,
    ):
        return 0.0
    by_draw = Output(yields, batch)
    if batch == batches.low:  # the fill probability fixes it
        values, rate = by_draw.tail(payoff.needed)[0], yields.density(payoff.needed, batch)[0]
    else:
        # The slope without the unit cost, beside which a small gain would round away.
        values = payoff.slopes[-1] * by_draw.mean_yield - by_draw.gain(payoff.kinks)
        rate = abs(curve.gain(batch, payoff.kinks)[1])
    blocks = values[: len(values) - len(values) % _ERROR_BLOCKS].reshape(_ERROR_BLOCKS, -1)
    spread = float(blocks.mean(axis=1).std(ddof=1)) / math.sqrt(_ERROR_BLOCKS)
    return float(batch * min(spread / rate, 1.0)) if rate > 0 else 0.0


def order_warnings(curve: CostCurve, best: Decision) -> list[str]:
    order, warnings = curve.order, []
    if curve.payoff.needed <= 0:
        warnings.append(
            "Stock covers demand, so nothing is started."
            if order.demand
            else "Demand is 0, so nothing is started."
        )
    elif best.batch_size == 0:
        per_good_unit = order.unit_cost / curve.mean_yield
        reason = (
            f"a good unit costs {per_good_unit:.4g} to make, and a missing one only "
            f"{order.shortage_cost:g}"
            if per_good_unit >= order.shortage_cost
            else "with its setup cost and batch limits, every batch costs more than the shortage"
        )
        warnings.append(f"The order is not worth producing: {reason}.")
    if curve.yields.whole and (needed := max(curve.payoff.needed, 0)) % 1:
        stock = " after stock" if order.on_hand else ""
        warnings.append(
            f"The model counts pieces, so a demand of {needed:g}{stock} is only met by "
            f"{math.ceil(needed)}. If the quantities are not pieces, fit with --no-pieces."
        )
    if (multiple := curve.stated.batch_multiple) and multiple != order.batch_multiple:
        warnings.append(
            f"The model counts pieces, so batch_multiple {multiple:g} gives whole batches only in "
            f"steps of {order.batch_multiple:g}."
        )
    if order.price and not order.surplus_limit:
        warnings.append("price has no effect while surplus_limit is 0: no surplus is sold.")
    if order.surplus_limit and not order.price and not order.disposal_cost:
        warnings.append("surplus_limit has no effect while price is 0: surplus earns nothing.")
    if order.retry_cost and order.max_tries == 1:
        warnings.append("retry_cost has no effect while max_tries is 1: there is no second try.")
    if not curve.payoff.convex:
        warnings.append(
            "A surplus unit earns more than a missing one costs. Check that shortage_cost "
            "includes the lost revenue."
        )
    return warnings


def evaluate_batch_sizes(
    posterior: Posterior,
    order: Order,
    batch_sizes: Sequence[float],
    quantiles: Sequence[float] = (),
) -> Evaluations:
    """Expected cost, cost quantiles and fill probability of each batch size, feasible or not.

    Args:
        posterior: from `fit`.
        order: the terms, and a value for each of the model's attributes.
        batch_sizes: from 1 to 1,000 of them. For a model of pieces they are rounded down.
        quantiles: up to 20 probabilities, strictly between 0 and 1. By default 0.05, 0.5 and 0.95.

    Raises:
        InvalidInputError: a term, an attribute, a batch size or a quantile is missing or out of
            range, or there are too many.

    Example:
        >>> from yieldplan import History, Order, evaluate_batch_sizes, fit
        >>> posterior = fit(History([0.62, 0.48, 0.71, 0.55, 0.39]))
        >>> order = Order(demand=20, unit_cost=1, shortage_cost=50, max_batch=60)
        >>> nothing, ample = evaluate_batch_sizes(posterior, order, [0, 80], [0.5]).evaluations
        >>> nothing.decision.expected_cost, ample.cost_quantiles[0].cost, ample.feasible
        (1000.0, 80.0, False)
    """
    quantiles = quantiles if len(quantiles) else _DEFAULT_QUANTILES
    check_order(order)
    require_one_batch(order, "A plan")
    if not 1 <= len(batch_sizes) <= MAX_BATCH_SIZES:
        message = f"batch_sizes must hold from 1 to {MAX_BATCH_SIZES:,} values."
        raise InvalidInputError(message, "batch_sizes")
    if len(quantiles) > MAX_QUANTILES:
        raise InvalidInputError(f"quantiles may hold {MAX_QUANTILES} values at most.", "quantiles")
    for batch in batch_sizes:
        check_number("batch_sizes", batch, 0.0, 1e30)
    for probability in quantiles:
        check_number("quantiles", probability, 1e-9, 1 - 1e-9)

    outlook = forecast(posterior, order.attributes)
    curve = CostCurve(order, outlook.predictive)
    allowed, evaluations, warnings = Batches.of(curve.order), {}, outlook.warnings
    if curve.yields.whole and any(batch % 1 for batch in batch_sizes):
        batch_sizes = [math.floor(batch) for batch in batch_sizes]
        warnings += ("The model counts pieces, so batch sizes were rounded down to whole ones.",)
    for batch in sorted(set(batch_sizes), reverse=True):
        decision = curve.decision(batch)
        fills = decision.fill_probability >= (order.min_fill_probability or 0.0)
        evaluations[batch] = Evaluation(
            decision=decision,
            cost_quantiles=tuple(
                CostQuantile(probability=float(p), cost=curve.cost_quantile(batch, p))
                for p in quantiles
            ),
            feasible=bool(fills and (batch == 0 or allowed.allows(batch))),
        )
    return Evaluations(
        model=posterior.summary.model,
        version=posterior.summary.version,
        evaluations=tuple(evaluations[batch] for batch in batch_sizes),
        warnings=warnings,
    )
