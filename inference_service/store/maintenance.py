"""Bringing a store to this release's schema, and backing one up."""

import os
import sqlite3
import time
from contextlib import closing
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection

from inference_service.store.database import Database
from yieldplan.errors import InvalidInputError, StateError, UnavailableError

_LOCK = 0x7969656C64  # any number that all replicas agree on


def alembic_config(connection: Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    folder = str(Path(__file__).with_name("migrations"))
    config.set_main_option("script_location", folder.replace("%", "%%"))
    return config


def migrate(database: Database) -> None:
    """Safe when replicas start together. A store from a newer release is refused untouched."""
    scripts = ScriptDirectory.from_config(alembic_config())

    def is_current(connection: Connection) -> bool:
        found = MigrationContext.configure(connection).get_current_revision()
        if found and found not in {script.revision for script in scripts.walk_revisions()}:
            raise StateError(
                f"The store has schema {found}, from a newer release. Upgrade yieldplan."
            )
        return found == scripts.get_current_head()

    with database.read() as connection:
        current = is_current(connection)
    if database.path:
        _use_write_ahead_log(database)
    if current:
        return
    with database.write() as connection:
        if not database.path:
            connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_LOCK})")
        if not is_current(connection):
            command.upgrade(alembic_config(connection), "head")


def _use_write_ahead_log(database: Database) -> None:
    """SQLite does not wait for the lock that this needs, so try for a while."""
    for attempts_left in reversed(range(50)):
        try:
            with database.read() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
            return
        except UnavailableError:
            if not attempts_left:
                raise
            time.sleep(0.1)


def back_up(database: Database, destination: Path) -> None:
    """A consistent copy of a SQLite store, which may be in use."""
    if not database.path:
        raise InvalidInputError("Back up PostgreSQL with pg_dump: see docs/operations.md.")
    if not database.path.is_file():
        raise InvalidInputError(
            f"There is no store at {database.path}. Set YIELDPLAN_DATABASE_URL."
        )
    try:
        os.close(os.open(destination, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
    except OSError as error:
        raise InvalidInputError(f"Cannot create {destination}: {error.strerror}.") from None
    try:
        with closing(sqlite3.connect(database.path, timeout=30)) as source:
            source.execute("VACUUM INTO ?", [str(destination)])
    except sqlite3.Error as error:
        destination.unlink()
        raise UnavailableError(f"The backup failed: {error}.") from None
