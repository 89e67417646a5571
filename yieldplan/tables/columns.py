"""Which columns are the yield and the attributes, and which attributes are categories."""

import itertools
import re

from yieldplan.errors import InvalidInputError, listing, quote
from yieldplan.tables.cells import is_blank, is_number, readings
from yieldplan.tables.table import Cell, Table, key, words

_ID_WORDS = frozenset(
    "id ids uuid guid no nr num number # serial index idx ref batch lot run order sample "
    "row".split()
)
_DATE_WORDS = frozenset(["date", "datum", "timestamp", "datetime"])
_NOTE_WORDS = frozenset("note notes comment comments remark remarks description memo".split())
# Whole numbers under these names label things rather than measure them.
_CODE_WORDS = frozenset(
    "code type class category group grade line machine reactor site plant supplier vendor "
    "operator shift product recipe plate batch lot".split()
)
_MONTH = r"(jan|feb|m[aä]r|apr|ma[yij]|jun|jul|a[uv]g|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    rf"([0-9]{{4}}([-/.])[0-9]{{1,2}}\2[0-9]{{1,2}}"
    rf"|[0-9]{{1,2}}([-/.]) ?[0-9]{{1,2}}\3 ?[0-9]{{2,4}}"
    rf"|[0-9]{{4}}-[0-9]{{2}}|[0-9]{{1,2}}/[0-9]{{4}}|[0-9]{{1,2}}:[0-9]{{2}}(:[0-9]{{2}})?"
    rf"|([0-9]{{1,2}}[-. ]+)?{_MONTH}[-. ']*([0-9]{{1,2}},? )?[0-9]{{2,4}})([T ,].*)?",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"[$€£¥] ?[-0-9][0-9.,' ]*|[-+]?[0-9][0-9.,']*( \D{1,8}| ?[°$€£¥]\D{0,2})")
CATEGORICAL_ADVICE = " Correct it, or name the column as categorical (--categorical)."


def find_yield(table: Table, name: str | None) -> int:
    if name is not None:
        return table.find(name, "yield_column")
    exact = [header for header in table.headers if words(header) == ["yield"]]
    likely = exact or [header for header in table.headers if "yield" in words(header)]
    if len(likely) == 1:
        return table.headers.index(likely[0])
    problem = "could each be the yield" if likely else "hold none named 'yield'"
    raise InvalidInputError(
        f"The columns {listing(likely or table.headers, 20)} {problem}. Name it with "
        "yield_column (--yield).",
        "yield_column",
    )


def _filled(column: list[Cell]) -> list[Cell]:
    numeric = any(map(is_number, column))
    return [cell for cell in column if not is_blank(cell, numeric=numeric)]


def why_no_attribute(header: str, column: list[Cell]) -> str | None:
    """What the column is, where it does not describe the product."""
    names = words(header)
    cells = _filled(column)
    texts = [cell for cell in cells if isinstance(cell, str) and not is_number(cell)]
    dates = sum(not isinstance(cell, str | float) for cell in cells)
    distinct = len(set(cells))
    if not names or names[0] == "unnamed":
        return "unnamed"
    if column and not cells:
        return "empty"
    if "yield" in names:
        return "yields"
    if _DATE_WORDS & set(names) or 2 * (dates + sum(bool(_DATE.fullmatch(t)) for t in texts)) > len(
        cells
    ):
        return "dates"
    if _NOTE_WORDS & set(names) or sum(len(text.split()) for text in texts) > 4 * len(cells):
        return "notes"
    groups_runs = key(header) in ("batch", "lot") and 0 < 2 * distinct <= len(cells)
    if names[-1] in _ID_WORDS and not groups_runs and not _is_measurement(names, cells):
        return "ids"
    if distinct == len(cells) >= 5 and (len(texts) == len(cells) or _counts_rows(cells)):
        return None if texts and all(map(_WITH_UNIT.fullmatch, texts)) else "ids"
    return None


def _values(cells: list[Cell]) -> list[float]:
    """Roughly: under whichever decimal mark fits."""
    numbers = (
        c if isinstance(c, float) else min(readings(c).values())
        for c in cells
        if isinstance(c, str | float) and is_number(c)
    )
    return list(numbers)


def _is_measurement(names: list[str], cells: list[Cell]) -> bool:
    """An acid number or a refractive index has decimals, which no id has."""
    return len(names) > 1 and not all(value.is_integer() for value in _values(cells))


def _counts_rows(cells: list[Cell]) -> bool:
    values = _values(cells)
    return (
        len(values) == len(cells)
        and values[0] in (0, 1)
        and all(b - a == 1 for a, b in itertools.pairwise(values))
    )


def is_category(table: Table, index: int, *, by_name: bool) -> bool:
    """Text is a category, but one stray word among numbers is left to fail as a number."""
    column = table.column(index)
    cells = _filled(column)
    texts = [cell for cell in cells if not is_number(cell)]
    if texts and all(isinstance(text, str) and _WITH_UNIT.fullmatch(text) for text in texts):
        raise table.refuse(
            column.index(texts[0]),
            index,
            f"{quote(texts[0])} is a number with a unit. Move the unit to the header, or name the "
            "column as categorical (--categorical).",
        )
    if 2 * len(texts) > len(cells):
        return True
    names = words(table.headers[index])
    coded = by_name and bool(cells) and bool(names) and names[-1] in _CODE_WORDS
    return coded and all(value.is_integer() for value in _values(cells))
