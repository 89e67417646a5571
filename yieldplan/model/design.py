"""From a history to a design matrix, with what the planner should know about it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yieldplan import limits
from yieldplan.errors import InvalidInputError, listing
from yieldplan.model.options import FitOptions, NormalPrior
from yieldplan.model.posterior import Attribute
from yieldplan.runs.history import History
from yieldplan.runs.values import BLANK_LEVEL, Floats, Value, fold, same_number

RANK_TOLERANCE = 1e-7  # standardised columns this close to dependent count as collinear
_LEVEL_PARAMETER = re.compile(r"(.+?)\[(.+)\]", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Design:
    """The runs that have a yield. `matrix` is in the user's units, with the intercept first."""

    attributes: tuple[Attribute, ...]
    matrix: Floats
    yields: Floats

    @property
    def names(self) -> list[str]:
        """The name of each column of `matrix`."""
        return coefficient_names(self.attributes)

    @property
    def owners(self) -> list[Attribute]:
        """The attribute behind each column after the intercept."""
        return [attribute for attribute in self.attributes for _ in attribute.levels or [None]]

    @cached_property
    def standardiser(self) -> Floats:
        """The matrix S for which `matrix @ S` has numeric columns of mean 0 and variance 1.

        S also takes coefficients on those columns back to the user's units. It gives a constant
        attribute no effect, since the runs offer no scale for one.
        """
        transform = np.eye(self.matrix.shape[1])
        for column, attribute in enumerate(self.owners, 1):
            if attribute.levels:
                continue
            values = self.matrix[:, column]
            spread = values.std() if free_effects(attribute) else 0.0
            transform[column, column] = 1 / spread if spread > 0 else 0.0
            transform[0, column] = -(attribute.mean or 0.0) * transform[column, column]
        return transform


def free_effects(attribute: Attribute) -> int:
    """How many effects the runs can show of an attribute: 0 where it is constant."""
    if attribute.levels:
        return len(attribute.levels) - 1
    return int(attribute.minimum != attribute.maximum)


def coefficient_names(attributes: Sequence[Attribute]) -> list[str]:
    names = ["intercept"]
    for attribute in attributes:
        names += [f"{attribute.name}[{level}]" for level in attribute.levels] or [attribute.name]
    return names


def describe_attributes(history: History, options: FitOptions) -> tuple[Attribute, ...]:
    """The model's attributes. Raises, before any real work, where the fit cannot be made."""
    kept = [index for index, value in enumerate(history.yields) if value is not None]
    own = options.prior if isinstance(options.prior, NormalPrior) else None
    if not kept and own is None:
        raise InvalidInputError(
            "The history has no run with a yield. Add runs, or give your own normal prior.", "runs"
        )
    stated = _stated_levels(own, history) if own else {}
    attributes = []
    for name in history.attributes or (() if kept else stated):
        values = [history.attributes[name][index] for index in kept]
        levels = stated.get(name, [])
        if name in history.categorical or levels:
            attributes.append(Attribute(name=name, levels=_levels(values, levels)))
        elif numbers := [value for value in values if isinstance(value, float)]:
            low, high = min(numbers), max(numbers)
            mean = min(max(float(np.mean(numbers)), low), high)
            if same_number(low, high):
                low = high = mean
            attributes.append(Attribute(name=name, minimum=low, maximum=high, mean=mean))
        elif not kept:
            attributes.append(Attribute(name=name))
    _check_size(attributes, len(kept), options)
    return tuple(attributes)


def _stated_levels(prior: NormalPrior, history: History) -> dict[str, list[str]]:
    """The attributes that a prior names, each with the levels that it names."""
    known = {fold(name): name for name in history.attributes}
    stated: dict[str, list[str]] = {}
    for parameter in prior.parameters:
        if fold(parameter) in ("intercept", "log_precision"):
            continue
        match = None if fold(parameter) in known else _LEVEL_PARAMETER.fullmatch(parameter)
        name = match[1] if match else parameter
        stated.setdefault(known.get(fold(name), name), []).extend([match[2]] if match else [])
    numeric = [n for n, column in history.attributes.items() if float in map(type, column)]
    return {name: [] if name in numeric else levels for name, levels in stated.items()}


def _levels(values: Sequence[Value], stated: Sequence[str]) -> tuple[str, ...]:
    seen = {BLANK_LEVEL if value is None else str(value) for value in values}
    by_fold = {fold(level): level for level in [*stated, *sorted(seen)]}
    return tuple(by_fold[key] for key in sorted(by_fold, key=_natural_order))


def _natural_order(level: str) -> tuple[str, str]:
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), level), level


def _check_size(attributes: Sequence[Attribute], runs: int, options: FitOptions) -> None:
    names = coefficient_names(attributes)
    if len(set(map(fold, names))) < len(names):
        message = "An attribute has the name of a category's level, `name[level]`. Rename it."
        raise InvalidInputError(message, "attributes")
    size = len(names) + 1
    cells = (
        limits.MAX_PAPER_SAMPLER_CELLS if options.sampler == "paper" else limits.MAX_DESIGN_CELLS
    )
    for field, what, amount, most in (
        ("attributes", "parameters (one for each number and level)", size, limits.MAX_PARAMETERS),
        ("runs", f"runs times parameters for sampler {options.sampler!r}", runs * size, cells),
        ("draws", "draws times parameters", options.draws * size, limits.MAX_DRAW_CELLS),
    ):
        if amount > most:
            raise InvalidInputError(f"The fit has {amount:,} {what}; the limit is {most:,}.", field)


def build_design(history: History, options: FitOptions) -> Design:
    attributes = describe_attributes(history, options)
    kept = [index for index, value in enumerate(history.yields) if value is not None]
    matrix = np.zeros((len(kept), len(coefficient_names(attributes))))
    matrix[:, 0] = 1.0
    column = 1
    for attribute in attributes if kept else ():
        values = [history.attributes[attribute.name][index] for index in kept]
        if attribute.levels:
            place = {fold(level): column + i for i, level in enumerate(attribute.levels)}
            of = {v: place[fold(BLANK_LEVEL if v is None else str(v))] for v in set(values)}
            matrix[np.arange(len(kept)), [of[value] for value in values]] = 1.0
        else:
            matrix[:, column] = [attribute.mean if value is None else value for value in values]
        column += len(attribute.levels) or 1
    return Design(attributes, matrix, np.array([history.yields[i] for i in kept], dtype=float))


def check_prior_names(prior: NormalPrior, attributes: Sequence[Attribute]) -> list[int]:
    """Where each of the model's parameters stands in the prior, which must name just those."""
    wanted = [*coefficient_names(attributes), "log_precision"]
    place = {fold(name): index for index, name in enumerate(prior.parameters)}
    missing = [name for name in wanted if fold(name) not in place]
    known = set(map(fold, wanted))
    extra = [name for name in prior.parameters if fold(name) not in known]
    problems = [f"lacks {listing(missing)}"] if missing else []
    problems += [f"has {listing(extra)}, which the model does not"] if extra else []
    if problems:
        message = f"The prior {', and '.join(problems)}. The parameters are {listing(wanted, 30)}."
        raise InvalidInputError(message, "normal_prior")
    order = [place[fold(name)] for name in wanted]
    low, high = limits.LOG_PRECISION_RANGE
    if not low < prior.mean[order[-1]] < high:
        raise InvalidInputError(
            f"The prior mean of log_precision must lie between {low:.1f} and {high:.1f}.",
            "normal_prior",
        )
    return order
