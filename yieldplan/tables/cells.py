"""What a cell means: a blank, a number in some country's convention, or a label."""

import re
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Literal, TypeAlias

from yieldplan.errors import InvalidInputError, quote
from yieldplan.runs.values import as_level
from yieldplan.tables.summaries import drop_summaries
from yieldplan.tables.table import Cell, Percent, Table

DecimalMark: TypeAlias = Literal["point", "comma"]

_BLANKS = frozenset(
    "na n/a n.a. n.a #n/a #na #nv <na> nan null \\n (null) nd n.d. n/d missing unknown blank "
    "(blank) empty (empty) ? ?? . .. ... - -- --- \u2013 \u2014 \u2212".split()
)
_BLANK_NUMBERS = frozenset(["none", "nil", "tbd", "not available", "not measured"])
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|REF!|VALUE!|NAME\?|NUM!|NULL!|#+)")


def _convention(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[1-9][0-9]{{0,2}}(?P<group>[{grouping} '\u2019])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    mantissa = rf"(?:(?:{whole}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return re.compile(
        rf"(?P<number>[-+\u2212\u2013]?{mantissa}(?:[eE][-+]?[0-9]+)?) ?(?P<percent>%)?"
    )


_CONVENTIONS: dict[DecimalMark, re.Pattern[str]] = {
    "point": _convention(".", ","),
    "comma": _convention(",", "."),
}
_PLAIN = str.maketrans(",\u2212\u2013", ".--")


def is_blank(cell: Cell, *, numeric: bool = True) -> bool:
    """Among labels, "none" and "Na" are levels."""
    if not isinstance(cell, str):
        return cell is None
    folded = cell.casefold()
    return (
        (folded in _BLANKS or folded in _BLANK_NUMBERS)
        if numeric
        else (folded in _BLANKS and cell != "Na")
    )


@lru_cache(maxsize=1 << 16)
def readings(text: str) -> dict[DecimalMark, float]:
    """The number that the text spells under each decimal mark, where it spells one."""
    found: dict[DecimalMark, float] = {}
    for mark, pattern in _CONVENTIONS.items():
        if len(text) < 400 and (match := pattern.fullmatch(text)):
            digits = match["number"].replace(match["group"] or " ", "").translate(_PLAIN)
            found[mark] = Percent(digits) if match["percent"] else float(digits)
    return found


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or (isinstance(cell, str) and bool(readings(cell)))


def _marks_shown(cells: Iterable[Cell]) -> set[DecimalMark]:
    """The marks that some cell can only be read with."""
    texts = {cell for cell in cells if isinstance(cell, str)}
    return {mark for found in map(readings, texts) if len(found) == 1 for mark in found}


class Cells:
    """Reads a table's columns. "1,234" is settled by its column, then its file, or else refused."""

    def __init__(self, table: Table, decimal: DecimalMark | None) -> None:
        if decimal not in (None, "point", "comma"):
            raise InvalidInputError("decimal must be 'point' or 'comma'.", "decimal")
        drop_summaries(table)
        self.table, self._decimal = table, decimal
        self._hints: set[DecimalMark] = set()

    @cached_property
    def _file_marks(self) -> set[DecimalMark]:
        """From columns of numbers alone: a label such as "1.2" says nothing about them."""
        columns = map(self.table.column, range(len(self.table.headers)))
        numeric = (c for c in columns if all(is_blank(cell) or is_number(cell) for cell in c))
        return set().union(*map(_marks_shown, numeric))

    def numbers(self, index: int, *, small: bool = False, advice: str = "") -> list[float | None]:
        """The column as numbers. `small` says that they are below 1,000, as yields are."""
        column = self.table.column(index)
        shown = _marks_shown(column)
        parsed: list[float | None] = []
        for position, cell in enumerate(column):
            if isinstance(cell, float) or is_blank(cell):
                parsed.append(cell if isinstance(cell, float) else None)
                continue
            found = readings(cell) if isinstance(cell, str) else {}
            if self._decimal:
                advice = f" Its decimal mark was set to {self._decimal}." if found else advice
                found = {mark: value for mark, value in found.items() if mark == self._decimal}
            if not found:
                raise self.table.refuse(
                    position, index, f"{quote(str(cell))} is not a number.{advice}"
                )
            if len(set(found.values())) > 1:
                found = {(mark := self._settle(found, shown, small, position, index)): found[mark]}
            parsed.append(next(iter(found.values())))
        return parsed

    def _settle(
        self,
        found: dict[DecimalMark, float],
        shown: set[DecimalMark],
        small: bool,
        position: int,
        index: int,
    ) -> DecimalMark:
        smaller = min(found, key=lambda mark: abs(found[mark]))
        if small:
            self._hints.add(smaller)
            return smaller
        marks = shown or self._file_marks or self._hints
        if len(marks) == 1:
            return next(iter(marks))
        if not marks and smaller == "point" and self.table.point_is_decimal:
            return "point"
        cell = self.table.rows[position].cells[index]
        raise self.table.refuse(
            position,
            index,
            f"{quote(cell)} could be {found['point']:g} or {found['comma']:g}. Set decimal "
            "(--decimal) to point or comma.",
        )

    def labels(self, index: int) -> list[str | None]:
        labels: list[str | None] = []
        for position, cell in enumerate(self.table.column(index)):
            if isinstance(cell, str) and _SPREADSHEET_ERROR.fullmatch(cell):
                raise self.table.refuse(position, index, f"{quote(cell)} is a spreadsheet's error.")
            labels.append(None if is_blank(cell, numeric=False) else _label(cell))
        return labels


def _label(cell: Cell) -> str:
    if isinstance(cell, Percent):
        return f"{as_level(cell)}%"
    return re.sub(r"^([0-9]+)[.,]0{1,2}$", r"\1", as_level(cell))
