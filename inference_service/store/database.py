"""Connections and transactions, alike on SQLite and PostgreSQL."""

import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import psycopg
from sqlalchemy import (
    URL,
    ColumnElement,
    Connection,
    Double,
    Engine,
    create_engine,
    exc,
    literal_column,
    make_url,
)
from sqlalchemy.event import listen

from inference_service.store.failures import DRIVER_ERRORS, explain
from yieldplan.errors import InvalidInputError, StateError, UnavailableError, suggestion
from yieldplan.runtime import logs
from yieldplan.runtime.urls import parse_url

SETTING = "YIELDPLAN_DATABASE_URL"
_OLDEST_SQLITE = (3, 24)  # the first with upsert
_POOL: dict[str, Any] = {"hide_parameters": True, "pool_size": 5, "max_overflow": 10}
_CLOCKS = {
    "sqlite": "((julianday('now') - 2440587.5) * 86400.0)",
    "postgresql": "CAST(extract(epoch FROM clock_timestamp()) AS double precision)",
}
# On macOS only fullfsync reaches the disk: fsync stops at the drive's cache.
_PRAGMAS = ("synchronous = FULL", "fullfsync = ON", "foreign_keys = ON")
_LIBPQ_DEFAULTS = {
    "connect_timeout": "5",
    "tcp_user_timeout": "15000",
    "keepalives_idle": "10",
    "target_session_attrs": "read-write",  # finds the primary among several hosts
    "client_encoding": "utf8",
}
# For each transaction, since behind a pooler the next one may get another session. A process that
# freezes must not hold its locks for good, and an acknowledged write must outlast a crash.
_OPENING = """
    SELECT current_setting('transaction_read_only') = 'off',
        set_config('idle_in_transaction_session_timeout', '20s', true),
        set_config('lock_timeout', '30s', true),
        set_config(
            'synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), true
        )
"""


class Database:
    """With `for_operator`, errors name the setting and quote the driver. Otherwise the log does."""

    def __init__(self, url: str, *, for_operator: bool = False) -> None:
        self._for_operator = for_operator
        self.kind = "sqlite" if url.startswith("sqlite") else "postgresql"
        self.now: ColumnElement[float] = literal_column(_CLOCKS[self.kind], Double)
        try:
            self.engine = _sqlite(url) if self.kind == "sqlite" else _postgresql(url)
        except InvalidInputError:
            raise
        except (exc.ArgumentError, ValueError):  # their messages repeat the password
            forms = "sqlite:///PATH or postgresql://USER:PASSWORD@HOST/NAME"
            raise InvalidInputError(f"{SETTING} must be {forms}.") from None
        self.path = Path(self.engine.url.database or "") if self.kind == "sqlite" else None

    def read(self) -> AbstractContextManager[Connection]:
        return self._transaction(writing=False)

    def write(self) -> AbstractContextManager[Connection]:
        return self._transaction(writing=True)

    @contextmanager
    def _transaction(self, writing: bool) -> Iterator[Connection]:
        try:
            with self._begin(writing) as connection:
                yield connection
        except exc.IntegrityError:
            raise
        except DRIVER_ERRORS as cause:
            error, words = explain(cause)
            if self._for_operator:
                raise type(error)(f"{SETTING}: {error.message} ({words})") from None
            level = logging.ERROR if error.code == "INTERNAL" else logging.WARNING
            logs.log("database error", level, error=words)
            raise error from None

    @contextmanager
    def _begin(self, writing: bool) -> Iterator[Connection]:
        for _ in range(2):
            with self.engine.begin() as connection:
                if self.path and writing:  # a lock taken midway fails instead of waiting
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                if self.path or connection.exec_driver_sql(_OPENING).scalar():
                    yield connection
                    return
            self.engine.dispose()  # after a failover, the pool's sessions are on a standby
        raise psycopg.errors.ReadOnlySqlTransaction("the server is read-only")

    def close(self) -> None:
        self.engine.dispose()


def _sqlite(url: str) -> Engine:
    parsed = make_url(url)
    if parsed.get_backend_name() != "sqlite" or parsed.database in (None, "", ":memory:"):
        raise ValueError("no file")
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise StateError(
            f"This Python has SQLite {sqlite3.sqlite_version}, and the store needs "
            f"{'.'.join(map(str, _OLDEST_SQLITE))} or later. Use another Python, or set "
            f"{SETTING} to a PostgreSQL database."
        )
    path = Path(parsed.database or "")

    def create_privately(*_: object) -> None:
        try:
            if not path.exists():
                os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
        except OSError as error:
            raise UnavailableError(f"{SETTING}: Cannot create {path}: {error.strerror}.") from None

    def prepare(connection: sqlite3.Connection, _: object) -> None:
        for pragma in _PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")

    arguments = {"timeout": 30, "isolation_level": None}
    engine = create_engine(parsed.set(drivername="sqlite"), connect_args=arguments, **_POOL)
    listen(engine, "do_connect", create_privately)
    listen(engine, "connect", prepare)
    return engine


def _postgresql(text: str) -> Engine:
    url = parse_url(text)
    if url.scheme.partition("+")[0] not in ("postgres", "postgresql"):
        raise ValueError("another kind of database")
    known = {option.keyword.decode() for option in psycopg.pq.Conninfo.get_defaults()}
    for name, _ in url.options:
        if name not in known:  # not repeated, as it may be the end of a password
            hint = suggestion(name, known)
            raise InvalidInputError(f"{SETTING} has an option that PostgreSQL lacks.{hint}")
    parsed = URL.create(
        "postgresql+psycopg", url.user or None, url.password or None, database=url.path or None
    )
    places = {
        "host": ",".join(host for host, _ in url.hosts),
        "port": ",".join(str(port or "") for _, port in url.hosts),
    }
    parsed = parsed.update_query_dict(
        _LIBPQ_DEFAULTS | {name: value for name, value in places.items() if value.strip(",")}
    )
    return create_engine(
        parsed.update_query_pairs(url.options),
        connect_args={"prepare_threshold": None},  # PgBouncer loses prepared statements
        isolation_level="READ COMMITTED",  # a write that waited for a lock must see what it missed
        pool_pre_ping=True,
        **_POOL,
    )
