"""Connections and transactions, alike on SQLite and PostgreSQL."""

import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Double,
    create_engine,
    exc,
    literal_column,
    make_url,
)
from sqlalchemy.event import listen

from yieldplan.errors import InvalidInputError, OverloadedError, UnavailableError, YieldplanError
from yieldplan.runtime import logs

_FULL = ("SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE", "53100")
_CLOCKS = {
    "sqlite": "((julianday('now') - 2440587.5) * 86400.0)",
    "postgresql": "CAST(extract(epoch FROM clock_timestamp()) AS double precision)",
}
_SESSION = {
    "sqlite": ["PRAGMA synchronous = FULL", "PRAGMA foreign_keys = ON"],
    # A process that freezes inside a transaction must not hold its locks for good.
    "postgresql": ["SET idle_in_transaction_session_timeout = '20s'", "SET lock_timeout = '30s'"],
}


class Database:
    def __init__(self, url: str) -> None:
        try:
            parsed = make_url(url)
        except (exc.ArgumentError, ValueError):  # their messages repeat the password
            raise _bad_url() from None
        self.kind = parsed.get_backend_name().replace("postgresql", "postgres")
        self.path: Path | None = None
        if self.kind == "sqlite" and parsed.database and parsed.database != ":memory:":
            self.path = Path(parsed.database)
            arguments: dict[str, Any] = {"timeout": 30, "isolation_level": None}
        elif self.kind == "postgres":
            self.kind, parsed = "postgresql", parsed.set(drivername="postgresql+psycopg")
            arguments = {"connect_timeout": 5, "tcp_user_timeout": 15_000, "keepalives_idle": 10}
        else:
            raise _bad_url()
        self.now: ColumnElement[float] = literal_column(_CLOCKS[self.kind], Double)
        self.engine = create_engine(
            parsed,
            connect_args=arguments,
            hide_parameters=True,
            pool_pre_ping=self.path is None,
            pool_size=5,
            max_overflow=10,
        )
        listen(self.engine, "connect", self._prepare)
        listen(self.engine, "do_connect", lambda *_: self._create_privately())

    def _create_privately(self) -> None:
        if self.path and not self.path.exists():
            try:
                os.close(os.open(self.path, os.O_CREAT | os.O_WRONLY, 0o600))
            except OSError as error:
                raise UnavailableError(f"Cannot create {self.path}: {error.strerror}.") from None

    def _prepare(self, connection: Any, _: object) -> None:
        for statement in _SESSION[self.kind]:
            connection.execute(statement)
        connection.commit()

    def read(self) -> AbstractContextManager[Connection]:
        return self._transaction(None)

    def write(self) -> AbstractContextManager[Connection]:
        """SQLite takes its write lock at once: a lock taken midway fails instead of waiting."""
        return self._transaction("BEGIN IMMEDIATE" if self.path else None)

    @contextmanager
    def _transaction(self, opening: str | None) -> Iterator[Connection]:
        try:
            with self.engine.begin() as connection:
                if opening:
                    connection.exec_driver_sql(opening)
                yield connection
        except (exc.IntegrityError, exc.ProgrammingError, exc.DataError):
            raise
        except (exc.DBAPIError, exc.TimeoutError, sqlite3.DatabaseError) as error:
            raise _translate(getattr(error, "orig", error)) from None

    def close(self) -> None:
        self.engine.dispose()


def _translate(cause: BaseException) -> YieldplanError:
    """Callers learn what kind of trouble it is; the log has the driver's words."""
    logs.log("database error", logging.WARNING, error=str(cause).partition("\n")[0])
    if (getattr(cause, "sqlite_errorname", None) or getattr(cause, "sqlstate", None)) in _FULL:
        return OverloadedError("The database's disk is full, so nothing was stored.")
    return UnavailableError("The database is not available.")


def _bad_url() -> InvalidInputError:
    return InvalidInputError(
        "YIELDPLAN_DATABASE_URL must be sqlite:///PATH or postgresql://USER:PASSWORD@HOST/NAME."
    )
