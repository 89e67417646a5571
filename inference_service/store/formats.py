"""Stored runs: zlib-compressed JSON, by column, with yields as fractions.

Format 1 has `yields`, `attributes`, `categorical` and `yield_unit`. Format 2 adds `origin`, and
`started`, `good`, `dates` (ISO 8601) and `run_ids`, each only where some run has one.
"""

import dataclasses
import json
import zlib
from collections.abc import Callable, Iterable
from typing import Any

from yieldplan.errors import StateError
from yieldplan.runs.history import RUN_FIELDS, History, amend
from yieldplan.runs.identity import as_text
from yieldplan.runs.origin import Origin

RUNS_FORMAT = 2
# From each format to today's. Stored rows stay as they are, and are upgraded as they are read.
_UPGRADES: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {
    1: lambda content: content | {"origin": {}},
    2: lambda content: content,
}


def pack_runs(history: History) -> bytes:
    columns = {name: getattr(history, name) for name in RUN_FIELDS}
    content = {
        "format": RUNS_FORMAT,
        **{n: c for n, c in columns.items() if n == "yields" or c.count(None) < len(c)},
        "attributes": history.attributes,
        "categorical": history.categorical,
        "yield_unit": history.yield_unit,
        "origin": dataclasses.asdict(history.origin),
    }
    return zlib.compress(json.dumps(content, separators=(",", ":"), default=as_text).encode(), 1)


def unpack_runs(parts: Iterable[bytes]) -> History:
    """Join a submission and the appends after it. The last one knows each attribute's kind."""
    runs: dict[str, Any] = {name: [] for name in RUN_FIELDS}
    columns: dict[str, list[Any]] = {}
    for part in parts:
        content = _read(part)
        for name, values in runs.items():
            values += content.get(name) or [None] * len(content["yields"])
        for name, values in content["attributes"].items():
            columns.setdefault(name, []).extend(values)
    history = History(
        attributes=columns, categorical=content["categorical"], yield_unit="fraction", **runs
    )
    origin: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in content["origin"].items()
    }
    return amend(history, yield_unit=content["yield_unit"], origin=Origin(**origin))


def _read(part: bytes) -> dict[str, Any]:
    content = json.loads(zlib.decompress(part))
    if content["format"] not in _UPGRADES:
        raise StateError("The runs were stored by a newer release. Upgrade yieldplan.")
    return _UPGRADES[content["format"]](content)
