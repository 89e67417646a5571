"""From a posterior and a product's attributes to the distribution of that product's yield."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from yieldplan.errors import InvalidInputError, listing, quote, suggestion
from yieldplan.model.attributes import is_constant
from yieldplan.model.distribution import Forecast
from yieldplan.model.draws import NamedDraws
from yieldplan.model.posterior import Posterior, PosteriorSummary
from yieldplan.model.product import Reading, read_given, read_omitted, refuse
from yieldplan.model.structure import PRECISION_NAME, Structure
from yieldplan.runs.origin import in_own_unit
from yieldplan.runs.values import Floats, Value, fold, is_nested

# Keeps a mean strictly between 0 and 1, however far an order extrapolates.
_LARGEST_LOGIT = 30.0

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
    summary = posterior.summary
    given = match_attributes(summary, attributes)
    omitted = [a.name for a in summary.attributes if a.name not in given and not is_constant(a)]
    if missing := [name for name in omitted if name not in summary.origin.optional_attributes]:
        message = f"The order lacks a value for {listing(missing, 30)}, which the model needs."
        raise InvalidInputError(message, f"attributes.{missing[0]}")
    readings = {
        a.name: read_given(summary, a, given[a.name])
        if a.name in given
        else read_omitted(summary, a)
        for a in summary.attributes
    }

    doubts = (*summary.origin.doubts, *summary.doubts)
    doubts += tuple(_OMITTED.format(quote(name)) for name in omitted)
    warnings = [*doubts]
    used = set(map(fold, given))
    if unused := [name for name in attributes if fold(str(name)) not in used]:
        warnings.append(
            f"The order's {listing(unused)} changed nothing: the history has such a column, but "
            "not as an attribute."
        )
    warnings += [reading.warning for reading in readings.values() if reading.warning]
    if summary.mle_log_likelihood is None:
        warnings.append(NO_MLE_WARNING)
    if not summary.converged:
        warnings.append(NOT_CONVERGED_WARNING)

    structure, draws = Structure.of(summary), NamedDraws(posterior)
    point = {parameter.name: parameter.point_estimate for parameter in summary.parameters}
    return Forecast(
        predictive=structure.family.distribution(
            summary,
            mean_from_logit(_logits(structure, draws, readings)),
            np.exp(draws[PRECISION_NAME]),
        ),
        point_estimate=structure.family.point_distribution(
            summary,
            mean_from_logit(_point_logit(structure, point, readings)),
            np.exp([point[PRECISION_NAME]]),
        ),
        warnings=tuple(warnings),
        doubts=doubts,
    )


def _logits(structure: Structure, draws: NamedDraws, readings: Mapping[str, Reading]) -> Floats:
    """In each draw: the sum of the terms, and of the fresh effects of unseen values."""
    covariates = {n: [r.value] if r.by_draw is None else r.by_draw for n, r in readings.items()}
    same_in_all: dict[str, float] = {}
    parts = []
    for term in structure.terms:
        if len(cells := term.encode(covariates)) == 1:
            same_in_all.update(zip(term.names, cells[0].tolist(), strict=True))
        else:
            parts.append(np.einsum("ij,ij->i", draws.block(term.names), cells))
    for reading in readings.values():
        if reading.fresh_effect is not None:
            parts.append(draws.fresh_effect_sd * reading.fresh_effect)
    return sum(parts, draws.weighted_sum(same_in_all))


def _point_logit(
    structure: Structure, point: Mapping[str, float], readings: Mapping[str, Reading]
) -> Floats:
    covariates = {name: [reading.value] for name, reading in readings.items()}
    cells = np.concatenate([term.encode(covariates) for term in structure.terms], axis=1)
    logit: Floats = (cells * [point[name] for name in structure.coefficient_names]).sum(axis=1)
    return logit


def mean_from_logit(logits: Floats) -> Floats:
    return expit(np.clip(logits, -_LARGEST_LOGIT, _LARGEST_LOGIT))


def match_attributes(summary: PosteriorSummary, given: Mapping[str, Value]) -> dict[str, Value]:
    """The given values under the model's own spelling of their names, and in its own units.

    Those of the history's other columns are left out.
    """
    known = {fold(attribute.name): attribute.name for attribute in summary.attributes}
    categories = {attribute.name for attribute in summary.attributes if attribute.levels}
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
            raise refuse(own, "must be a number or a string")
        if own in matched:
            raise refuse(own, "is given twice")
        matched[own] = value if own in categories else in_own_unit(summary.origin, own, value)
    return matched
