"""From a file or a data frame to a history."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from yieldplan.runs.history import History
from yieldplan.runs.yields import YieldUnit
from yieldplan.tables.cells import Cells
from yieldplan.tables.dates import DateOrder
from yieldplan.tables.numbers import DecimalMark
from yieldplan.tables.reading import Source, read_table
from yieldplan.tables.roles.deciding import to_history
from yieldplan.tables.roles.record import Choices, Reading
from yieldplan.tables.roles.vocabulary import EXPECTED
from yieldplan.tables.table import key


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
    started_column: str | float | None = None,
    good_column: str | None = None,
    scrap_column: str | None = None,
    loss_column: str | None = None,
    date_column: str | None = None,
    date_order: DateOrder | None = None,
    run_id_column: str | None = None,
    step_column: str | None = None,
    step_columns: Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
    yield_ceiling: float | None = None,
    pieces: bool | None = None,
) -> History:
    """Read past runs, as a plant's systems export them.

    Each column's role is found from its name and its values. The arguments overrule that, and ""
    says that no column has a role. `History.warnings` says what was assumed.

    Args:
        source: a path, "-" for standard input, an open file, or a pandas or polars frame.
        yield_column: good output as a share of what was started.
        loss_column: 100% less that share.
        yield_unit: of either of these.
        yield_ceiling: the most that a yield can be, where output can exceed input: 125 or 1.25.
        started_column: the quantity started, or one number for all runs.
        good_column, scrap_column: the quantities that came out, and were lost. "a + b" adds
            two columns.
        pieces: whether the quantities are counts of pieces. By default, a fit judges that.
        date_column: it orders the runs.
        date_order: what 03/04/2026 means, where the column does not show it.
        run_id_column: each run's id.
        step_column: tells apart the rows of one id, which are steps whose yields multiply.
        step_columns: the yields of several steps, a column for each, which multiply.
        where: a value, or a list of them, for each column. Only rows that have them are read.
        attributes: the columns to learn from. By default, all that have no other role and are no
            ids or notes.
        categorical: columns of numbers that are categories.
        sheet: of a workbook.
        encoding: of a text file.
        decimal: the decimal mark.

    Raises:
        InvalidInputError: the source cannot be read, is past a limit, or has two plausible
            readings. The message then names the argument or flag for each.

    Example:
        >>> import pandas
        >>> export = {"Order": ["WO-1", "WO-2"], "Qty started": [200, 50], "Scrap qty": [20, 10]}
        >>> history = read_history(pandas.DataFrame(export))
        >>> history.yields, history.run_ids
        ((0.9, 0.8), ('WO-1', 'WO-2'))
    """
    choices = Choices(
        yield_column=yield_column,
        loss_column=loss_column,
        started_column=started_column,
        good_column=good_column,
        scrap_column=scrap_column,
        date_column=date_column,
        run_id_column=run_id_column,
        step_column=step_column,
        step_columns=step_columns,
        where={} if where is None else where,
        attributes=attributes,
        categorical=() if categorical is None else categorical,
        yield_unit=yield_unit,
        date_order=date_order,
        yield_ceiling=yield_ceiling,
        pieces=pieces,
    )
    return to_history(start_reading(source, choices, sheet, encoding, decimal))


def start_reading(
    source: Source,
    choices: Choices,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
) -> Reading:
    """The table, with no role decided yet."""
    table = read_table(source, [*choices.column_names, *EXPECTED], sheet, encoding)
    if choices.partial:
        present = set(map(key, table.headers))
        attributes = [name for name in choices.attributes or () if key(name) in present]
        categorical = [name for name in choices.categorical if key(name) in present]
        choices = replace(choices, attributes=attributes, categorical=categorical)
    return Reading(Cells(table, decimal), choices)
