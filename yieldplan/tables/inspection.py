"""A reading as a plain record, for a person to check."""

import csv
import io
import shlex
from dataclasses import dataclass

from yieldplan.errors import InvalidInputError
from yieldplan.runs.history import History, stated_unit
from yieldplan.runs.identity import as_text
from yieldplan.runs.values import Value, as_level
from yieldplan.tables.roles.deciding import to_history
from yieldplan.tables.roles.record import NAMED_BY, Reading

_RUNS_SHOWN = 5


@dataclass(frozen=True)
class ColumnRole:
    column: str
    role: str
    reason: str


@dataclass(frozen=True, kw_only=True)
class RunAsRead:
    row: int
    run_id: str | None
    date: str | None
    started: float | None
    good: float | None
    observed_yield: float | None
    attributes: dict[str, Value]


@dataclass(frozen=True, kw_only=True)
class Inspection:
    """`flags` spell the reading out. With a `refusal`, there are only `columns` and `notes`."""

    columns: tuple[ColumnRole, ...]
    notes: tuple[str, ...]
    refusal: str = ""
    run_count: int = 0
    yield_source: str = ""
    first_runs: tuple[RunAsRead, ...] = ()
    doubts: tuple[str, ...] = ()
    flags: str = ""


def inspect_reading(reading: Reading) -> Inspection:
    try:
        history = to_history(reading)
    except InvalidInputError as error:
        notes = tuple(reading.table.notes)
        return Inspection(columns=_roles(reading), notes=notes, refusal=error.message)
    return Inspection(
        columns=_roles(reading),
        notes=tuple(reading.table.notes),
        run_count=len(history),
        yield_source=history.origin.yield_source,
        first_runs=tuple(_run(history, index) for index in range(min(len(history), _RUNS_SHOWN))),
        doubts=history.origin.doubts,
        flags=shlex.join(_flags(reading, history)),
    )


def _roles(reading: Reading) -> tuple[ColumnRole, ...]:
    return tuple(
        ColumnRole(column.name, *reading.verdicts.get(column, ("undecided", "")))
        for column in reading.cells.columns
        if column.header or column.filled
    )


def _run(history: History, index: int) -> RunAsRead:
    moment = history.dates[index]
    return RunAsRead(
        row=history.rows[index],
        run_id=history.run_ids[index],
        date=as_text(moment) if moment else None,
        started=history.started[index],
        good=history.good[index],
        observed_yield=history.yields[index],
        attributes={name: column[index] for name, column in history.attributes.items()},
    )


def _flags(reading: Reading, history: History) -> list[str]:
    flags, choices = [], reading.choices
    for role, (_, flag) in NAMED_BY.items():
        column = reading.one(role)
        if role == "run id" and column and reading.seeks(role) and not reading.one("step"):
            flags += [flag, column.header] if len(set(column.filled)) == len(column.filled) else []
        elif column or not reading.seeks(role):
            flags += [flag, column.header if column else str(choices.of(role))]
    if steps := reading.all("step yield"):
        flags += ["--steps", _listed([column.header for column in steps])]
    if reading.one("yield") or reading.one("loss") or steps:
        flags += ["--yield-unit", choices.yield_unit or stated_unit(history) or history.yield_unit]
    for name, values in choices.where.items():
        flags += [part for value in values for part in ("--where", f"{name}={as_level(value)}")]
    flags += ["--date-order", choices.date_order] if choices.date_order else []
    flags += (
        ["--yield-ceiling", f"{100 * choices.yield_ceiling:g}"] if choices.yield_ceiling else []
    )
    flags += [] if choices.pieces is None else ["--pieces" if choices.pieces else "--no-pieces"]
    flags += ["--attributes", _listed(list(history.attributes))]
    return flags + (
        ["--categorical", _listed(list(history.categorical))] if history.categorical else []
    )


def _listed(names: list[str]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="").writerow(names)
    return text.getvalue()
