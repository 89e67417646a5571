"""One column's cells, and what can be said of them without refusing any."""

import contextlib
import math
import re
from collections.abc import Callable
from functools import cached_property

import numpy as np

from yieldplan.runs import units
from yieldplan.runs.values import Floats
from yieldplan.tables.numbers import DecimalMark, is_blank, is_number, spelt
from yieldplan.tables.table import Cell, Percent, Table

_HEADER_UNIT = re.compile(r".*(?:[(\[]([^()\[\]]+)[)\]]|(?: in|[,/]) ([^ ]+))")
_NOT_PLAIN = re.compile(r"[^-0-9.\n]")
_SHOWS_POINT = re.compile(r"\.(?![0-9]{3}$)|^-?0?\.|[0-9]{4}\.", re.MULTILINE)


class Column:
    def __init__(self, table: Table, index: int, likelier_mark: Callable[[], DecimalMark]) -> None:
        self._likelier_mark = likelier_mark
        self.table, self.index, self.header = table, index, table.headers[index]
        self.name = self.header or f"column {index + 1}"

    def forget(self) -> None:
        """After the table's rows have changed."""
        for name in vars(self).keys() & vars(Column).keys():
            delattr(self, name)

    @cached_property
    def cells(self) -> list[Cell]:
        return self.table.column(self.index)

    @cached_property
    def plain(self) -> Floats | None:
        """The numbers at once, where no cell needs a closer look. Most of a large file is so."""
        kinds = set(map(type, self.cells)) - {type(None)}
        if kinds == {str}:
            text = "\n".join(filter(None, self.cells))  # type: ignore[arg-type]
            if _NOT_PLAIN.search(text) or ("." in text and not _SHOWS_POINT.search(text)):
                return None
        elif kinds != {float}:
            return None
        with contextlib.suppress(ValueError):
            return np.array(self.cells, dtype=float)
        return None

    @cached_property
    def distinct(self) -> list[Cell]:
        """The cells that are not blank, once each."""
        cells = dict.fromkeys(self.cells)
        if self.plain is not None:
            return [cell for cell in cells if cell is not None]
        numeric = any(map(is_number, cells))
        return [cell for cell in cells if not is_blank(cell, numeric=numeric)]

    @cached_property
    def filled(self) -> list[Cell]:
        if self.plain is not None:
            return [cell for cell in self.cells if cell is not None]
        return list(filter(set(self.distinct).__contains__, self.cells))

    @cached_property
    def texts(self) -> list[Cell]:
        """The filled cells that are no numbers."""
        if self.plain is not None:
            return []
        others = {cell for cell in self.distinct if not is_number(cell)}
        return [cell for cell in self.cells if cell in others]

    @cached_property
    def is_numeric(self) -> bool:
        """Mostly: a stray word is left to fail when the column is read."""
        if self.plain is not None:
            return True
        return bool(self.filled) and 2 * len(self.texts) <= len(self.filled)

    @cached_property
    def marks(self) -> set[DecimalMark]:
        """The decimal marks that some cell can only be read with."""
        if self.plain is not None:
            return {"point"} if any(isinstance(c, str) and "." in c for c in self.cells) else set()
        texts = [cell for cell in self.distinct if isinstance(cell, str)]
        return {mark for found, _ in map(spelt, texts) if len(found) == 1 for mark in found}

    @cached_property
    def padding(self) -> tuple[bool, float]:
        """Whether a number like "1.500" ends in a zero, and the largest number without a mark."""
        values = {c: set(spelt(c)[0].values()) for c in self.distinct if isinstance(c, str)}
        padded = any(len(v) > 1 and units.split(text)[0][-1] == "0" for text, v in values.items())
        return padded, max((abs(min(v)) for v in values.values() if len(v) == 1), default=0)

    @cached_property
    def cell_units(self) -> list[str]:
        texts = () if self.plain is not None else self.distinct
        found = (spelt(cell)[1] for cell in texts if isinstance(cell, str))
        return list(dict.fromkeys(filter(None, found)))

    @cached_property
    def unit(self) -> str:
        """From the header, a row of units or the cells. "%" counts as one."""
        match = _HEADER_UNIT.fullmatch(self.header)
        named = (match[1] or match[2]).strip() if match else ""
        known = [named] if named == "%" or units.is_unit(named) else []
        return next(
            iter([*known, *self.table.units.get(self.index, "").split(), *self.cell_units]), ""
        )

    @cached_property
    def shows_percent(self) -> bool:
        if self.plain is not None:
            return False
        texts = (cell for cell in self.distinct if isinstance(cell, str))
        return Percent in map(type, self.cells) or any(t.endswith("%") for t in texts)

    @cached_property
    def rough(self) -> Floats:
        """The numbers under the likelier decimal mark, and NaN for all else. Only for guessing."""
        if self.plain is not None:
            return self.plain
        values = {}
        for cell in self.distinct:
            found, unit = spelt(cell) if isinstance(cell, str) else ({}, "")
            if len(set(found.values())) > 1:
                mark = next(iter(self.marks)) if len(self.marks) == 1 else self._likelier_mark()
                found = {mark: found[mark]}
            for number in found.values():
                values[cell] = number * (units.factor(unit, self.unit) or 1)
        numbers = [c if isinstance(c, float) else values.get(c, math.nan) for c in self.cells]
        return np.where(np.isfinite(numbers), numbers, np.nan)

    @cached_property
    def is_whole(self) -> bool:
        return self.is_numeric and not np.nansum(np.modf(self.rough)[0])
