"""A product family's past runs, checked and tidied once."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from yieldplan import limits
from yieldplan.errors import InvalidInputError, listing, quote, suggestion
from yieldplan.runs.values import Value, as_level, as_number, fold, is_blank, is_nested
from yieldplan.runs.yields import (
    YieldUnit,
    check_follows_unit,
    detect_unit,
    parse_yields,
    to_fractions,
)

RESERVED_NAMES = ("intercept", "log_precision")


class History:
    """Past runs, oldest first: a yield for each, and a column of values for each attribute.

    A column of numbers is numeric unless `categorical` names it, a column of text is a category,
    and a mix is an error. None, NaN and "" are blanks. Without `yield_unit`, the unit is detected.
    `rows` and `yield_column` only label the runs and the yields in messages, and `warnings` are
    passed on to the fit's own.

    Attributes:
        yields: fractions, with None for a blank.
        attributes: floats for a numeric attribute and strings for a category; None for a blank.
        categorical: the names of all categories.
        yield_unit: the unit in which the yields were given.
    """

    def __init__(
        self,
        yields: Iterable[Any],
        attributes: Mapping[str, Iterable[Any]] | None = None,
        *,
        categorical: Iterable[str] = (),
        yield_unit: YieldUnit | None = None,
        rows: Sequence[int] | None = None,
        yield_column: str = "yield",
        warnings: Iterable[str] = (),
    ) -> None:
        given = list(yields)
        columns = {} if attributes is None else dict(attributes)
        check_size(len(given), len(columns))
        _check_names(list(columns))
        if yield_unit not in (None, "fraction", "percent"):
            message = f"yield_unit must be 'fraction' or 'percent', not {quote(yield_unit)}."
            raise InvalidInputError(message, "yield_unit")
        self.rows = tuple(range(1, len(given) + 1) if rows is None else rows)
        if len(self.rows) != len(given):
            raise InvalidInputError("rows must give one number for each yield.", "rows")

        numbers = parse_yields(given, self.rows, yield_column)
        self.yield_unit: YieldUnit = yield_unit or detect_unit(numbers, self.rows, yield_column)
        self._unit_stated = yield_unit is not None
        fractions = to_fractions(numbers, self.yield_unit, self.rows, yield_column)
        self.yields = tuple(None if np.isnan(y) else y for y in fractions.tolist())

        forced = {_known(name, columns, "categorical") for name in categorical}
        self.attributes: dict[str, tuple[Value, ...]] = {}
        for name, column in columns.items():
            self.attributes[name] = _tidy(name, list(column), name in forced, self.rows)
        self.categorical = tuple(
            name
            for name, column in self.attributes.items()
            if name in forced or any(isinstance(value, str) for value in column)
        )
        self.warnings = tuple(warnings)

    def __len__(self) -> int:
        return len(self.yields)

    def __repr__(self) -> str:
        return f"<History of {len(self)} runs, attributes {list(self.attributes)}>"


def from_fractions(
    fractions: Iterable[float | None],
    attributes: Mapping[str, Iterable[Value]],
    categorical: Iterable[str],
    yield_unit: YieldUnit,
) -> History:
    """Rebuild a history, to the last bit, from its own tidied fields."""
    history = History(fractions, attributes, categorical=categorical, yield_unit="fraction")
    history.yield_unit = yield_unit
    return history


def stated_unit(history: History) -> YieldUnit | None:
    """The unit of the yields, unless it was only detected."""
    return history.yield_unit if history._unit_stated else None


def subset(history: History, indices: Sequence[int]) -> History:
    """The runs at these positions."""
    return from_fractions(
        [history.yields[i] for i in indices],
        {name: [column[i] for i in indices] for name, column in history.attributes.items()},
        history.categorical,
        history.yield_unit,
    )


def extend(
    history: History,
    yields: Sequence[object],
    attributes: Mapping[str, Sequence[object]],
    yield_unit: YieldUnit | None = None,
) -> History:
    """The history with more runs at its end. Errors count the new runs from 1.

    The new runs keep each attribute's kind, and an attribute that they lack is blank.
    """
    rows = range(1, len(yields) + 1)
    if yield_unit is None and len(history):
        yield_unit = history.yield_unit
        check_follows_unit(parse_yields(yields, rows, "yield"), yield_unit, rows, "yield")
    columns = {_known(name, history.attributes, "attributes"): c for name, c in attributes.items()}
    if len(columns) < len(attributes):
        _check_names(list(attributes))
    new = History(
        yields,
        {name: columns.get(name, [None] * len(yields)) for name in history.attributes},
        categorical=history.categorical,
        yield_unit=yield_unit,
    )
    for name in new.categorical:
        if name not in history.categorical and any(v is not None for v in history.attributes[name]):
            row, value = next(p for p in enumerate(new.attributes[name], 1) if p[1] is not None)
            message = f"Row {row}, column {quote(name)}: {quote(value)} is not a number."
            raise InvalidInputError(message, f"attributes.{name}")
    return from_fractions(
        history.yields + new.yields,
        {name: column + new.attributes[name] for name, column in history.attributes.items()},
        new.categorical,
        history.yield_unit if len(history) else new.yield_unit,
    )


def check_size(runs: int, attributes: int) -> None:
    if runs > limits.MAX_RUNS:
        message = f"The history has {runs:,} runs; the limit is {limits.MAX_RUNS:,}."
        raise InvalidInputError(message, "runs")
    if attributes > limits.MAX_ATTRIBUTES:
        message = (
            f"The history has {attributes:,} attributes; the limit is {limits.MAX_ATTRIBUTES}."
        )
        raise InvalidInputError(message, "attributes")


def _check_names(names: Sequence[object]) -> None:
    seen = set()
    for name in names:
        if not isinstance(name, str) or not name.strip() or len(name) > limits.MAX_NAME_LENGTH:
            problem = f"must be text of 1 to {limits.MAX_NAME_LENGTH} characters"
        elif name in RESERVED_NAMES:
            problem = "is that of a parameter of the model; rename it"
        elif fold(name) in seen:
            problem = "is given twice (spacing and letter case do not count)"
        else:
            seen.add(fold(name))
            continue
        raise InvalidInputError(f"The attribute name {quote(name)} {problem}.", "attributes")


def _known(name: str, names: Iterable[str], field: str) -> str:
    by_fold = {fold(known): known for known in names}
    if fold(name) in by_fold:
        return by_fold[fold(name)]
    known = f"The attributes are {listing(by_fold.values())}." if by_fold else "There are none."
    hint = suggestion(name, by_fold.values())
    raise InvalidInputError(f"{quote(name)} is not an attribute.{hint} {known}", field)


def _tidy(name: str, column: list[Any], forced: bool, rows: Sequence[int]) -> tuple[Value, ...]:
    field = f"attributes.{name}"
    if len(column) != len(rows):
        message = f"Column {quote(name)} has {len(column)} values for {len(rows)} yields."
        raise InvalidInputError(message, field)
    if {list, dict} & set(map(type, column)):
        row = next(row for row, value in zip(rows, column, strict=True) if is_nested(value))
        message = f"Row {row}, column {quote(name)}: a value must be a number or a string."
        raise InvalidInputError(message, field)
    if forced:
        return _levels(name, column)
    numbers = [None if is_blank(value) else as_number(value) for value in column]
    if all(number is None for number in numbers):
        return _levels(name, column)
    for row, value, number in zip(rows, column, numbers, strict=True):
        if number is None and not is_blank(value):
            problem = (
                "is not a number, though other rows hold numbers. Correct it, or name the "
                "column as categorical (--categorical)"
            )
        elif number is not None and abs(number) > limits.MAX_MAGNITUDE:
            problem = "is too large"
        else:
            continue
        raise InvalidInputError(
            f"Row {row}, column {quote(name)}: {quote(value)} {problem}.", field
        )
    return tuple(numbers)


def _levels(name: str, column: list[Any]) -> tuple[Value, ...]:
    """Each level in its most common spelling, so that the order of rows cannot matter."""
    labels = [None if is_blank(value) else as_level(value) for value in column]
    counts = Counter(label for label in labels if label is not None)
    spelling: dict[str, str] = {}
    for label in sorted(counts, key=lambda label: (-counts[label], label)):
        spelling.setdefault(fold(label), label)
    if len(spelling) > limits.MAX_LEVELS:
        problem = f"has {len(spelling):,} levels; the limit is {limits.MAX_LEVELS}. Is it an id?"
    elif any(len(label) > limits.MAX_NAME_LENGTH for label in counts):
        problem = f"has a level of more than {limits.MAX_NAME_LENGTH} characters. Is it a note?"
    else:
        chosen = {label: spelling[fold(label)] for label in counts}
        return tuple(None if label is None else chosen[label] for label in labels)
    raise InvalidInputError(f"Column {quote(name)} {problem}", f"attributes.{name}")
