"""Which row is the header, judged by the names that the caller expects in it."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from yieldplan.limits import MAX_NAME_LENGTH
from yieldplan.tables.table import Cell, Row, Unsaved, key, words

HEADER_SEARCH_ROWS = 60
SAMPLE_ROWS = 4 * HEADER_SEARCH_ROWS  # as many as it takes to judge a file

# A number, a date or a spreadsheet's error.
_VALUE = re.compile(r"[-+(\u2212]?[$€£¥]? ?[.,]?[0-9][-0-9.,:/'eET ]*[%)$€£¥]?|#[A-Z/0]{3,}[!?]?")


def is_name(cell: Cell) -> bool:
    return isinstance(cell, str) and not isinstance(cell, Unsaved) and not _VALUE.fullmatch(cell)


def names_in(row: Row) -> list[str]:
    return [str(cell) for cell in row.cells if is_name(cell)]


def filled(row: Row) -> int:
    return len(row.cells) - row.cells.count(None)


def has_values(row: Row) -> bool:
    return any(cell is not None and not is_name(cell) for cell in row.cells)


def is_caption(row: Row) -> bool:
    """Keys with their values, in one cell or in two: "Order type: PP01"."""
    texts = names_in(row)
    keys = sum(text.endswith(":") for text in texts)
    pairs = sum(": " in text for text in texts)
    return keys < filled(row) <= 2 * keys + pairs


class Evidence(NamedTuple):
    """How well a row matches the expected names. Of two, the greater is the more telling."""

    weight: float = 0  # of the most telling name found: 1 for the first, 1/2 for the second...
    exact: bool = False  # whether that name is a whole cell, and not just a word in one
    hits: int = 0  # how many cells hold an expected name


class Expected:
    """Names that a header is likely to hold, the most telling first."""

    def __init__(self, names: Collection[str]) -> None:
        self._names = [(key(name), f" {' '.join(words(name))} ") for name in names]
        self._known: dict[str, tuple[float, bool]] = {}

    def _match(self, text: str) -> tuple[float, bool]:
        if text not in self._known:
            whole, spaced = key(text), f" {' '.join(words(text))} "
            found = (
                (1 / rank, name == whole)
                for rank, (name, phrase) in enumerate(self._names, 1)
                if name == whole or (phrase in spaced and not phrase.isspace())
            )
            self._known[text] = next(found, (0, False))
        return self._known[text]

    def evidence(self, row: Row) -> Evidence:
        matches = [self._match(text[:MAX_NAME_LENGTH]) for text in names_in(row)]
        hits = [match for match in matches if match[0]]
        return Evidence(*max(hits), len(hits)) if hits else Evidence()


def usual_width(rows: Sequence[Row]) -> int:
    widths = sorted(map(filled, rows[:SAMPLE_ROWS]))
    return widths[len(widths) * 3 // 4] if widths else 0


def find_header(rows: Sequence[Row], expected: Expected) -> int | None:
    """A title is narrow, a caption has colons, data hold values, and all have fewer hits."""
    usual = usual_width(rows)
    best: tuple[tuple[float, ...], int] | None = None
    convincing, data_rows = False, 0
    for index, row in enumerate(rows[:HEADER_SEARCH_ROWS]):
        width, names, evidence = filled(row), len(names_in(row)), expected.evidence(row)
        wide = 2 * width > usual
        data_rows = data_rows + 1 if wide and names < width else 0
        if convincing and data_rows > 1:
            break  # whatever header comes later belongs to another table
        if 2 * names <= width and not evidence.exact:
            continue
        # Values among the names are years or settings only in a row that is sure to be a header.
        plain = names == width or (evidence.exact and evidence.weight == 1)
        likely = wide and not is_caption(row)
        score = (
            likely and plain and evidence.hits > 0,
            plain and evidence.exact and evidence.weight == 1,
            likely,
            plain and evidence.hits + evidence.exact + 4 * evidence.weight,
        )
        # Where the next row makes as good a header, this one is a title or a group's name.
        follows = best and best[1] == index - 1 and names == width >= filled(rows[index - 1])
        if best is None or score > best[0] or (follows and score == best[0] and evidence.hits):
            best, data_rows = (score, index), 0
            convincing = score[0] and (evidence.weight == 1 or evidence.hits > 1)
    return None if best is None else best[1]
