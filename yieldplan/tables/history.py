"""From a table to a history."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from yieldplan.errors import InvalidInputError, listing, quote
from yieldplan.runs.history import History, amend, check_size, stated_unit
from yieldplan.runs.values import Value
from yieldplan.runs.yields import HIGHEST, YieldUnit
from yieldplan.tables import columns
from yieldplan.tables.cells import Cells, DecimalMark
from yieldplan.tables.reading import Source, parse_table, read_bytes
from yieldplan.tables.table import Percent, Table, key


def read_history(
    source: Source,
    *,
    yield_column: str | None = None,
    attributes: Sequence[str] | None = None,
    categorical: Collection[str] = (),
    yield_unit: YieldUnit | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
) -> History:
    """Read past runs from a CSV, TSV, Excel or JSON file, or from standard input for "-".

    Without `yield_column`, it is the one column with "yield" in its name. Without `attributes`,
    they are all other columns but ids, dates and notes. `History.warnings` says what was assumed.
    """
    table = parse_table(read_bytes(source), [yield_column or "yield"], sheet, encoding)
    return to_history(Cells(table, decimal), yield_column, attributes, categorical, yield_unit)


def to_history(
    cells: Cells,
    yield_column: str | None = None,
    attributes: Sequence[str] | None = None,
    categorical: Collection[str] = (),
    yield_unit: YieldUnit | None = None,
) -> History:
    table = cells.table
    check_size(len(table.rows), 0)
    at = columns.find_yield(table, yield_column)
    forced = {table.find(name, "categorical") for name in categorical}
    if attributes is None:
        chosen = _choose_attributes(table, at, forced)
    else:
        chosen = {table.find(name, "attributes"): name.strip() for name in attributes}
        chosen |= {index: table.headers[index] for index in sorted(forced - set(chosen))}
    if at in chosen.keys() | forced:
        raise InvalidInputError(
            f"{quote(table.headers[at])} is the yield, not an attribute.", "attributes"
        )
    check_size(0, len(chosen))

    yields, unit = _yields(cells, at, yield_unit)
    values: dict[str, Sequence[Value]] = {}
    categories = []
    for index, name in chosen.items():
        if index in forced or columns.is_category(table, index, by_name=attributes is None):
            values[name] = cells.labels(index)
            categories.append(name)
        else:
            values[name] = _numbers(cells, index)
    history = History(
        yields,
        values,
        categorical=categories,
        yield_unit=unit,
        rows=[row.number for row in table.rows],
        yield_column=table.headers[at],
        warnings=table.notes,
    )
    if history.yield_unit == "percent" and not stated_unit(history):
        return amend(history, warnings=(*history.warnings, "The yields were read as percent."))
    return history


def _choose_attributes(table: Table, at: int, forced: set[int]) -> dict[int, str]:
    chosen, left_out = {}, defaultdict(list)
    for index, header in enumerate(table.headers):
        if index == at:
            continue
        reason = None if index in forced else columns.why_no_attribute(header, table.column(index))
        if reason is None:
            if sum(key(other) == key(header) for other in table.headers) > 1:
                raise InvalidInputError(
                    f"More than one column is named {quote(header)}.", "attributes"
                )
            chosen[index] = header
        elif header or any(cell is not None for cell in table.column(index)):
            left_out[reason].append(header or f"column {index + 1}")
    if left_out:
        reasons = "; ".join(f"{listing(names, 20)} ({why})" for why, names in left_out.items())
        table.notes.append(
            f"Used as attributes: {listing(chosen.values(), 100) or 'none'}. Left out: {reasons}. "
            "Choose with --attributes, and use only what is known when an order is planned."
        )
    return chosen


def _numbers(cells: Cells, index: int) -> list[float | None]:
    """An attribute counts as it is shown: 4.2% is 4.2."""
    numbers = cells.numbers(index, advice=columns.CATEGORICAL_ADVICE)
    if any(isinstance(number, Percent) for number in numbers):
        for position, number in enumerate(numbers):
            if number and not isinstance(number, Percent) and abs(number) <= 1:
                problem = (
                    f"{number:g} could be {number:g}% or {100 * number:g}%. Give it a % sign too."
                )
                raise cells.table.refuse(position, index, problem)
    return numbers


def _yields(
    cells: Cells, at: int, unit: YieldUnit | None
) -> tuple[list[float | None], YieldUnit | None]:
    """A percent sign speaks for its own cell; the stated unit is for the cells without one."""
    yields, table = cells.numbers(at, small=True), cells.table
    bare = {p: y for p, y in enumerate(yields) if y and not isinstance(y, Percent)}
    signed = any(isinstance(y, Percent) for y in yields)
    like_fractions = [position for position, y in bare.items() if 0 < y <= HIGHEST]
    if signed and unit == "fraction":
        return [
            100 * y if position in bare and y else y for position, y in enumerate(yields)
        ], "percent"
    if signed and like_fractions and unit is None:
        problem = (
            f"{bare[like_fractions[0]]:g} has no % sign, unlike other yields. Set yield_unit "
            "(--yield-unit) to fraction or percent for such cells."
        )
        raise table.refuse(like_fractions[0], at, problem)
    if bare and len(like_fractions) == len(bare) and not signed:
        if unit == "percent":
            table.notes.append("As percent, no yield is above 1.05%. Are they fractions?")
        elif unit is None and "%" in table.headers[at]:
            table.notes.append(
                "The yield's header says %, but no value is above 1.05, so they were read as "
                "fractions. If they are percent, set yield_unit (--yield-unit)."
            )
    return yields, "percent" if signed else unit
