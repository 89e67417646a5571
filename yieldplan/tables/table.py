"""A file's cells under their header, whatever format they came from."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from typing import NamedTuple, TypeAlias

from yieldplan.errors import InvalidInputError, listing, quote, suggestion
from yieldplan.runs.values import fold

MAX_ROWS = 100_000
MAX_COLUMNS = 1000
MAX_CELLS = 6_000_000
HEADER_SEARCH_ROWS = 60

_NUMERIC = re.compile(r"[-+]?[0-9.,]+\s*%?")


class Percent(float):
    """A number that was shown with a percent sign: 87.0 for "87 %"."""


class Unsaved(str):
    """A formula that was saved without its value: "=B2*1.1 in E2". Reading it is an error."""


Cell: TypeAlias = str | float | date | time | timedelta | None


class Row(NamedTuple):
    number: int  # as the user's own program shows it
    cells: list[Cell]


def key(name: str) -> str:
    """A header as it is compared: "Unit Cost", "unit-cost" and "unit_cost" are one."""
    return fold(name.replace("_", " ").replace("-", " ")).replace(" ", "_")


def words(name: str) -> list[str]:
    """The words of a header, also where only capitals part them: "BatchID" has two."""
    return re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def tidy(text: str) -> str | None:
    return " ".join(text.replace("\ufeff", "").replace("\u200b", "").split()) or None


@dataclass
class Table:
    headers: list[str]
    rows: list[Row]
    header_row: int = 0
    # Whether "1.234" may be taken at face value when nothing else in the file shows its convention.
    point_is_decimal: bool = True
    notes: list[str] = field(default_factory=list)
    # What may have been misread, and would change a plan. These stand beside the recommendation.
    doubts: list[str] = field(default_factory=list)
    # By column, where the file states them apart from the headers: in a row of units, say.
    units: dict[int, str] = field(default_factory=dict)

    def column(self, index: int) -> list[Cell]:
        return [row.cells[index] for row in self.rows]

    def find(self, name: str, argument: str) -> int:
        """The one column of this name."""
        for same in (lambda text: text, key):
            found = [i for i, header in enumerate(self.headers) if same(header) == same(name)]
            if len(found) > 1:
                raise InvalidInputError(
                    f"The file has {len(found)} columns named {quote(name)}.", argument
                )
            if found:
                return found[0]
        known = list(filter(None, self.headers))
        message = f"There is no column {quote(name)}.{suggestion(name, known)}"
        raise InvalidInputError(f"{message} The columns are {listing(known, 20)}.", argument)

    def refuse(self, position: int, index: int, problem: str) -> InvalidInputError:
        header = self.headers[index]
        return InvalidInputError(
            f"Row {self.rows[position].number}, column {quote(header)}: {problem}", header
        )


def collect(rows: Iterable[Row]) -> list[Row]:
    """The rows that hold anything, without their trailing blanks, within the size limits."""
    kept: list[Row] = []
    cells = 0
    for row in rows:
        cells += len(row.cells)
        while row.cells and row.cells[-1] is None:
            row.cells.pop()
        if row.cells:
            kept.append(row)
        for what, count, most in (
            ("rows", len(kept), MAX_ROWS),
            ("columns", len(row.cells), MAX_COLUMNS),
            ("cells", cells, MAX_CELLS),
        ):
            if count > most:
                raise InvalidInputError(
                    f"The file has more than {most:,} {what}, which is the limit."
                )
    return kept


def _texts(row: Row) -> list[str]:
    return [cell for cell in row.cells if isinstance(cell, str) and not _NUMERIC.fullmatch(cell)]


def _filled(row: Row) -> int:
    return sum(cell is not None for cell in row.cells)


def header_evidence(row: Row, expected: Collection[str]) -> int:
    """2 where the row holds an expected name, 1 where one is a word of a cell, and otherwise 0."""
    texts = _texts(row)
    if any(key(text) == key(name) for text in texts for name in expected):
        return 2
    return int(any(name in words(text) for text in texts for name in expected))


def find_header(rows: Sequence[Row], expected: Collection[str]) -> int | None:
    """Which row is the header: a title above it is narrow, or lacks the expected names."""
    top = rows[:HEADER_SEARCH_ROWS]
    widths = sorted(map(_filled, rows[: 4 * HEADER_SEARCH_ROWS]))
    usual = widths[len(widths) * 3 // 4] if widths else 0
    scores = {}
    for index, row in enumerate(top):
        filled, evidence = _filled(row), header_evidence(row, expected)
        if 2 * len(_texts(row)) > filled or evidence == 2:
            wide = 2 * filled > usual
            scores[index] = (wide and evidence > 0, evidence == 2, wide, -index)
            following = top[index + 1 : index + 2]
            if (
                following
                and len(_texts(following[0])) == _filled(following[0]) >= filled
                and header_evidence(following[0], expected) >= max(evidence, 1)
            ):
                del scores[index]  # the next row makes as good a header, so this is a title
        elif scores and max(scores.values())[0]:
            break  # the data have begun
    return max(scores, key=scores.__getitem__, default=None)


def to_table(rows: list[Row], expected: Collection[str]) -> Table:
    if not rows:
        raise InvalidInputError("The file is empty.")
    start = find_header(rows, expected)
    if start is None:
        raise InvalidInputError("The file has no header row. Name its columns in its first row.")
    header, body = rows[start], rows[start + 1 :]
    width = max(len(row.cells) for row in rows[start:])
    if width * len(body) > MAX_CELLS:
        raise InvalidInputError(f"The file has more than {MAX_CELLS:,} cells, which is the limit.")
    for row in rows[start:]:
        row.cells.extend([None] * (width - len(row.cells)))
    table = Table(["" if cell is None else str(cell) for cell in header.cells], body, header.number)
    if lost := [
        row.number
        for row in rows[:start]
        if _filled(row) > len(_texts(row)) and 2 * _filled(row) > width
    ]:
        table.notes.append(
            f"Row {header.number} is the header, so these rows were skipped: {listing(lost)}."
        )
    return table
