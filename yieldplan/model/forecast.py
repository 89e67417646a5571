"""From a posterior and a product's attributes to the distribution of that product's yield."""

import hashlib
from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from yieldplan import limits
from yieldplan.errors import InvalidInputError, listing, quote, suggestion
from yieldplan.model.distribution import Forecast
from yieldplan.model.posterior import Attribute, Posterior, PosteriorSummary
from yieldplan.runs.values import (
    BLANK_LEVEL,
    Floats,
    Value,
    as_level,
    as_number,
    fold,
    is_blank,
    is_nested,
    same_number,
)

# Keeps both shapes of the beta distribution positive, however far an order extrapolates.
_LARGEST_LOGIT = 30.0
# An order counts as far outside the history beyond this share of the known range.
_RANGE_MARGIN = 0.1

_OMITTED = (
    "The order does not give {}, so the plan is for any of its past values. Give it (--set) for a "
    "plan that fits this product."
)
NO_MLE_WARNING = (
    "These runs have no maximum-likelihood estimate (they are too few or too alike), "
    "so PE uses the posterior mode."
)
NOT_CONVERGED_WARNING = (
    "The sampler did not converge, so the numbers may be off by more than their stated error. "
    "Refit with the default prior and sampler, more draws or fewer attributes."
)


def forecast(posterior: Posterior, attributes: Mapping[str, Value]) -> Forecast:
    """The yield of a product. It gives each attribute that is neither constant nor optional."""
    summary, draws = posterior.summary, posterior.draws
    given = match_attributes(summary, attributes)
    omitted = [a for a in summary.attributes if a.name not in given and not _is_constant(a)]
    if missing := [a.name for a in omitted if a.name not in summary.origin.optional_attributes]:
        message = f"The order lacks a value for {listing(missing, 30)}, which the model needs."
        raise InvalidInputError(message, f"attributes.{missing[0]}")
    row = np.zeros(draws.shape[1])
    row[0] = 1.0
    fresh: Floats | float = 0.0
    doubts = (*summary.origin.doubts, *(_OMITTED.format(quote(a.name)) for a in omitted))
    warnings = [*doubts]
    if unused := [name for name in attributes if fold(str(name)) not in map(fold, given)]:
        warnings.append(
            f"The order's {listing(unused)} changed nothing: the history has such a column, but "
            "not as an attribute."
        )
    column = 1
    for attribute in summary.attributes:
        if attribute.name not in given:
            usual, by_draw = _any_past_value(summary, attribute)
            row[column : column + len(usual)] = usual
            effects = draws[:, column : column + len(usual)]
            fresh = fresh + np.einsum("ij,ij->i", effects, by_draw - usual)
            column += len(usual)
            continue
        encode = _encode_level if attribute.levels else _encode_number
        cells, unseen, warning = encode(attribute, given[attribute.name])
        row[column : column + len(cells)] = cells
        if unseen is not None:
            normals = _generator(summary, attribute.name, unseen).standard_normal(len(draws))
            fresh = fresh + draws[:, -1] * normals
        elif warning and summary.options.prior == "default":
            fresh = fresh - draws[:, column] * _past_the_trend(summary, attribute, cells[0])
        column += len(cells)
        if warning:
            warnings.append(warning)

    if summary.mle_log_likelihood is None:
        warnings.append(NO_MLE_WARNING)
    if not summary.converged:
        warnings.append(NOT_CONVERGED_WARNING)
    point = np.array([parameter.point_estimate for parameter in summary.parameters])
    # einsum, unlike BLAS, sums in one order whatever the alignment or the number of threads.
    logits = np.einsum("ij,j->i", draws, row) + fresh
    return Forecast(
        mean=mean_from_logit(logits),
        precision=np.exp(draws[:, -2]),
        point_mean=float(mean_from_logit((point * row[:-1]).sum())),
        point_precision=float(np.exp(point[-1])),
        failure_rate=summary.failure_rate,
        warnings=tuple(warnings),
        doubts=doubts,
    )


def mean_from_logit(logits: Floats) -> Floats:
    return expit(np.clip(logits, -_LARGEST_LOGIT, _LARGEST_LOGIT))


def match_attributes(summary: PosteriorSummary, given: Mapping[str, Value]) -> dict[str, Value]:
    """The given values under the model's own spelling of their names.

    Those of the history's other columns are left out.
    """
    known = {fold(attribute.name): attribute.name for attribute in summary.attributes}
    matched: dict[str, Value] = {}
    for name, value in given.items():
        own = known.get(fold(str(name)))
        if own is None and fold(str(name)) in map(fold, summary.origin.unused_columns):
            continue
        if own is None:
            hint = suggestion(str(name), known.values())
            has = f"Its attributes are {listing(known.values())}." if known else "It has none."
            message = f"The model has no attribute {quote(name)}.{hint} {has}"
            raise InvalidInputError(message, f"attributes.{name}")
        if is_nested(value):
            raise _refuse(own, "must be a number or a string")
        if own in matched:
            raise _refuse(own, "is given twice")
        matched[own] = value
    return matched


def _is_constant(attribute: Attribute) -> bool:
    if attribute.levels:
        return len(attribute.levels) == 1
    return attribute.minimum is not None and attribute.minimum == attribute.maximum


def _any_past_value(summary: PosteriorSummary, attribute: Attribute) -> tuple[Floats, Floats]:
    """The cells of an omitted attribute: on average, and at a random past value in each draw."""
    uniform = _generator(summary, attribute.name, "").random_sample((summary.draw_count, 1))
    if count := len(attribute.levels):
        return np.full(count, 1 / count), 1.0 * (np.floor(count * uniform) == np.arange(count))
    low, high = attribute.minimum or 0.0, attribute.maximum or 0.0
    return np.array([(low + high) / 2]), low + (high - low) * uniform


def _encode_number(attribute: Attribute, value: object) -> tuple[list[float], str | None, str]:
    name, low, high = attribute.name, attribute.minimum, attribute.maximum
    if value is None or value == "":
        raise _refuse(name, "is blank: the model needs a number for it")
    number = as_number(value)
    if number is None or not abs(number) <= limits.MAX_MAGNITUDE:
        raise _refuse(name, f"must be a finite number, not {quote(value)}")
    if low is None or high is None or (low == high and same_number(number, low)):
        return [number], None, ""
    if low == high:
        return (
            [number],
            repr(number),
            f"{quote(name)} is {number:g}, but it was {low:g} in every past run, so its effect "
            "is unknown and the plan allows for more uncertainty.",
        )
    margin = _RANGE_MARGIN * (high - low)
    if low - margin <= number <= high + margin:
        return [number], None, ""
    return (
        [number],
        None,
        f"{quote(name)} is {number:g}, outside the history's range of {low:g} to {high:g}. The "
        "plan allows for more uncertainty, but no run shows what happens there.",
    )


def _encode_level(attribute: Attribute, value: object) -> tuple[list[float], str | None, str]:
    name, levels = attribute.name, attribute.levels
    if is_blank(value) and BLANK_LEVEL not in levels:
        raise _refuse(name, f"is blank: the model needs a level, such as {listing(levels, 5)}")
    level = as_level(value)
    folded = fold(level)
    cells = [float(fold(known) == folded) for known in levels]
    if not any(cells) and (number := as_number(value)) is not None:
        same = [float(as_number(known) == number) for known in levels]  # "7.0" or "07" for "7"
        cells = same if sum(same) == 1 else cells
    if any(cells):
        return cells, None, ""
    return (
        cells,
        folded,
        f"{quote(name)} is {quote(level)}, which no past run had, so the plan allows for more "
        f"uncertainty.{suggestion(level, levels)} The known levels are {listing(levels, 30)}.",
    )


def _past_the_trend(summary: PosteriorSummary, attribute: Attribute, number: float) -> Floats:
    """For each draw, how far this value lies beyond the point at which its trend levels off.

    The default prior scales an effect by its attribute's spread in the history. A few runs can make
    that spread tiny by chance, and a straight line would then predict a yield of 0 or 100%. So a
    trend holds for one range beyond the history, and for k ranges with the chance 1 / k**2.
    """
    low, high = attribute.minimum or 0.0, attribute.maximum or 0.0
    uniform = 1 - _generator(summary, attribute.name, "").random_sample(summary.draw_count)
    reach = (high - low) / np.sqrt(uniform)
    beyond: Floats = number - np.clip(number, low - reach, high + reach)
    return beyond


def _generator(summary: PosteriorSummary, name: str, unseen: str) -> np.random.RandomState:
    """The same random numbers whenever this posterior meets this unseen value.

    It is the legacy generator, whose stream NumPy keeps fixed for good.
    """
    key = f"{summary.options.seed}\0{fold(name)}\0{unseen}".encode(errors="replace")
    return np.random.RandomState(np.frombuffer(hashlib.sha256(key).digest(), dtype="<u4"))


def _refuse(name: str, problem: str) -> InvalidInputError:
    return InvalidInputError(f"The attribute {quote(name)} {problem}.", f"attributes.{name}")
