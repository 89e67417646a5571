"""From a table to orders, or to candidate runs."""

import difflib
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from yieldplan.errors import InvalidInputError, listing, quote
from yieldplan.model.posterior import Attribute
from yieldplan.runs.values import BLANK_LEVEL, Value
from yieldplan.sizing.order import REQUIRED_TERMS, TERMS, Order
from yieldplan.sizing.results import Candidate
from yieldplan.tables.cells import Cells
from yieldplan.tables.table import Percent, Table, key

ORDER_HEADERS = ("order_id", *REQUIRED_TERMS)
_SHARES = ("discount", "min_fill_probability")


def to_orders(
    cells: Cells,
    defaults: Mapping[str, Any],
    attributes_of: Callable[[str, int | None], Collection[Attribute]],
) -> list[Order]:
    """One order for each row. `defaults`, which are fields of `Order`, fill what a row leaves out.

    `attributes_of` gives a model's attributes, which tell those columns from the file's other ones.
    """
    table = cells.table
    if not table.rows:
        raise InvalidInputError("The orders file has no rows below its header.", "orders")
    rows = [dict(defaults) for _ in table.rows]
    own = [*TERMS, "order_id", "model", "version"]
    for name in own:
        if (index := _place(table, name)) is not None:
            values = (
                cells.labels(index) if name in ("order_id", "model") else _term(cells, index, name)
            )
            for row, value in zip(rows, values, strict=True):
                row.update({} if value is None else {name: value})
    for name in REQUIRED_TERMS:
        if name not in defaults:
            table.find(name, name)  # raises if no column gives it either

    models = {(row.get("model", ""), row.get("version")) for row in rows}
    attributes = {model: attributes_of(*model) for model in sorted(models, key=str)}
    columns = {model: _attribute_columns(cells, known) for model, known in attributes.items()}
    _check_other_columns(table, own + [a.name for known in attributes.values() for a in known])
    orders = []
    for position, row in enumerate(rows):
        model = row.get("model", ""), row.get("version")
        row["attributes"] = _row_attributes(row.get("attributes", {}), columns[model], position)
        row.setdefault("order_id", f"row {table.rows[position].number}")
        fields: dict[str, Any] = dict.fromkeys(REQUIRED_TERMS) | row  # sizing names what is None
        orders.append(Order(**fields))
    return orders


def to_candidates(cells: Cells, attributes: Collection[Attribute]) -> list[Candidate]:
    table = cells.table
    if not table.rows:
        raise InvalidInputError("The candidates file has no rows below its header.", "candidates")
    _check_other_columns(table, ["candidate_id", *(attribute.name for attribute in attributes)])
    columns, index = _attribute_columns(cells, attributes), _place(table, "candidate_id")
    labels = [None] * len(table.rows) if index is None else cells.labels(index)
    return [
        Candidate(
            candidate_id=label or f"row {row.number}",
            attributes={a.name: c[position] for a, c in columns.items() if c[position] is not None},
        )
        for position, (row, label) in enumerate(zip(table.rows, labels, strict=True))
    ]


def _place(table: Table, name: str) -> int | None:
    return table.find(name, name) if key(name) in map(key, table.headers) else None


def _term(cells: Cells, index: int, name: str) -> list[float | None]:
    numbers = cells.numbers(index, small=name in _SHARES)
    for position, number in enumerate(numbers):
        if isinstance(number, Percent) and name not in _SHARES:
            raise cells.table.refuse(position, index, f"{name} cannot be a percentage.")
        if (
            name == "version"
            and number is not None
            and not (number.is_integer() and 0 < number < 2**31)
        ):
            raise cells.table.refuse(position, index, "a version is a whole number from 1.")
    if name == "version":
        return [number and int(number) for number in numbers]
    return [number / 100 if isinstance(number, Percent) else number for number in numbers]


def _attribute_columns(cells: Cells, attributes: Iterable[Attribute]) -> dict[Attribute, list[Any]]:
    places = {attribute: _place(cells.table, attribute.name) for attribute in attributes}
    return {
        attribute: cells.labels(index) if attribute.levels else cells.numbers(index)
        for attribute, index in places.items()
        if index is not None
    }


def _row_attributes(
    defaults: Mapping[str, Value], columns: Mapping[Attribute, list[Any]], position: int
) -> dict[str, Value]:
    found = {key(name): (name, value) for name, value in defaults.items()}
    for attribute, column in columns.items():
        if (value := column[position]) is not None:
            found[key(attribute.name)] = attribute.name, value
        elif BLANK_LEVEL in attribute.levels:
            found.setdefault(key(attribute.name), (attribute.name, BLANK_LEVEL))
    return dict(found.values())


def _check_other_columns(table: Table, known: list[str]) -> None:
    """A misspelt optional term would silently change the plan, so a near miss is an error."""
    keys = {key(name): name for name in known}
    absent = [name for name in keys if name not in map(key, table.headers)]
    others = [header for header in table.headers if header and key(header) not in keys]
    for header in others:
        near = difflib.get_close_matches(key(header)[:200], absent, 1, 0.8)
        if near := near or [
            name for name in absent if key(header).startswith((f"{name}_(", f"{name}_["))
        ]:
            raise InvalidInputError(
                f"The column {quote(header)} is unknown. Did you mean {quote(keys[near[0]])}? "
                "If not, rename or remove it.",
                header,
            )
    if others:
        table.notes.append(
            f"Ignored these columns, which are no term or attribute: {listing(others)}."
        )
