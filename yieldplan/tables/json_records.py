"""JSON: a list of records (perhaps under a key, or one a line), or an object of columns."""

import json
import math
import re
from typing import Any

from yieldplan.errors import InvalidInputError, quote
from yieldplan.tables.table import MAX_CELLS, MAX_COLUMNS, Cell, Row, Table, collect, key, tidy

_BLANKS = re.compile(r"\s*")
_SHAPE = 'The JSON must be a list of records, such as [{"yield": 0.87, "temperature": 30}].'


def parse_json(text: str, *, lines: bool = False) -> Any:
    """Whole numbers stay text, so that a long id keeps its digits."""
    decoder = json.JSONDecoder(object_pairs_hook=_object, parse_int=str)
    try:
        first, end = decoder.raw_decode(text, len(text) - len(text.lstrip()))
        if not text[end:].strip():
            return first
        if not lines:
            return decoder.decode(text)  # raises, with the place of the extra data
        documents = [first]
        while (end := _BLANKS.match(text, end).end()) < len(text):  # type: ignore[union-attr]
            document, end = decoder.raw_decode(text, end)
            documents.append(document)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InvalidInputError(f"The file is not valid JSON: {error.msg} at {place}.") from None
    except RecursionError:
        raise InvalidInputError("The JSON is nested too deeply.") from None
    return documents


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in pairs:
        if name in found:
            raise InvalidInputError(f"The JSON gives {quote(name)} twice in one object.")
        found[name] = value
    return found


def read_json(text: str) -> Table:
    records = [_flatten(record) for record in _records(parse_json(text, lines=True))]
    columns: dict[str, str] = {}
    for record in records:
        for name, (spelling, _) in record.items():
            columns.setdefault(name, spelling)
    if len(columns) > MAX_COLUMNS or len(columns) * len(records) > MAX_CELLS:
        raise InvalidInputError(f"The file is past {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells.")
    rows = collect(
        Row(number, [_cell(record.get(name, ("", None))[1], number, name) for name in columns])
        for number, record in enumerate(records, 1)
    )
    for row in rows:
        row.cells.extend([None] * (len(columns) - len(row.cells)))
    return Table([tidy(name) or "" for name in columns.values()], rows)


def _records(document: Any) -> list[dict[str, Any]]:
    if isinstance(document, dict):
        lists = [value for value in document.values() if isinstance(value, list)]
        tables = [value for value in lists if value and isinstance(value[0], dict)]
        if len(tables) == 1:
            document = tables[0]
        elif not lists:
            document = [document]
        elif len(lists) == len(document) and len(set(map(len, lists))) == 1:
            document = [dict(zip(document, row, strict=True)) for row in zip(*lists, strict=True)]
    if isinstance(document, list) and all(isinstance(record, dict) for record in document):
        return document
    raise InvalidInputError(_SHAPE)


def _flatten(record: dict[str, Any]) -> dict[str, tuple[str, Any]]:
    """By comparable name. The API's own nesting of `attributes` is undone."""
    pairs = list(record.items())
    if isinstance(record.get("attributes"), dict):
        pairs = [pair for pair in pairs if pair[0] != "attributes"] + [
            *record["attributes"].items()
        ]
    return _object([(key(name), (name, value)) for name, value in pairs])


def _cell(value: Any, number: int, name: str) -> Cell:
    if isinstance(value, list | dict):
        raise InvalidInputError(
            f"Row {number}, column {quote(name)}: a list or an object is no value."
        )
    if isinstance(value, float):
        return None if math.isnan(value) else value
    return None if value is None else tidy(str(value).encode(errors="replace").decode())
