"""Rows that sum up other rows."""

import re

from yieldplan.errors import quote
from yieldplan.tables.table import Table

_SUMMARY = re.compile(r"((grand |sub)?totals?|sum(me)?|average|avg|mean|median|gesamt)[:.]?")


def drop_summaries(table: Table) -> None:
    """A closing row of totals would pass for one more run."""
    while len(table.rows) > 1:
        last = table.rows[-1]
        index, label = next((i, cell) for i, cell in enumerate(last.cells) if cell is not None)
        if not (isinstance(label, str) and _SUMMARY.fullmatch(label.casefold())):
            return
        if label in table.column(index)[:-1]:
            return
        table.notes.append(f"Left out row {table.rows.pop().number}, a summary ({quote(label)}).")
