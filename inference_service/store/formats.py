"""Stored runs, in format 1: zlib-compressed JSON, by column, with yields as fractions."""

import json
import zlib
from collections.abc import Iterable

from yieldplan.errors import StateError
from yieldplan.runs.history import History, from_fractions

_FORMAT = 1


def pack_runs(history: History) -> bytes:
    content = {
        "format": _FORMAT,
        "yields": history.yields,
        "attributes": history.attributes,
        "categorical": history.categorical,
        "yield_unit": history.yield_unit,
    }
    return zlib.compress(json.dumps(content, separators=(",", ":")).encode(), 1)


def unpack_runs(parts: Iterable[bytes]) -> History:
    """Join a submission and the appends after it. The last one knows each attribute's kind."""
    yields: list[float | None] = []
    columns: dict[str, list[float | str | None]] = {}
    for part in parts:
        content = json.loads(zlib.decompress(part))
        if content["format"] != _FORMAT:
            raise StateError("The runs were stored by a newer release. Upgrade yieldplan.")
        yields += content["yields"]
        for name, values in content["attributes"].items():
            columns.setdefault(name, []).extend(values)
    return from_fractions(yields, columns, content["categorical"], content["yield_unit"])
