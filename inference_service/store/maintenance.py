"""Bringing a store to this release's schema, checking the rights to it, and backing it up."""

import os
import sqlite3
import time
from contextlib import closing
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from psycopg.errors import InsufficientPrivilege
from sqlalchemy import Connection, exc, func, select

from inference_service.store.database import SETTING, Database
from inference_service.store.schema import checkpoints, jobs, metadata, models, tracked_writes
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
        if database.path:  # an old SQLite notices another replica's new tables only on a query
            connection.exec_driver_sql("SELECT count(*) FROM sqlite_master").all()
        else:
            connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_LOCK})")
        if not is_current(connection):
            try:
                command.upgrade(alembic_config(connection), "head")
            except exc.DBAPIError as error:
                if not isinstance(error.orig, InsufficientPrivilege):
                    raise
                raise StateError(
                    f"{SETTING}: The role may not create or alter the tables "
                    f"({error.orig.diag.message_primary}). Run `yieldplan-inference migrate` as "
                    "their owner, or as a role with CREATE on the schema."
                ) from None


def check_rights(database: Database) -> None:
    """Or a process that can only read would look healthy, and fail at its first job."""
    if database.path:
        for path in (database.path, database.path.resolve().parent):  # the log is a file beside it
            if not os.access(path, os.W_OK):
                raise StateError(f"{SETTING}: This user may not write to {path}.")
        return
    needs = [(right, table) for table in metadata.tables for right in ("SELECT", "INSERT")]
    needs += [("UPDATE", table.name) for table in (jobs, models, tracked_writes)]
    needs += [("DELETE", checkpoints.name)]
    checks = {
        f"{right} on {table}": func.has_table_privilege(table, right) for right, table in needs
    }
    sequence = func.pg_get_serial_sequence(jobs.name, jobs.c.number.name)
    checks["USAGE on the sequences"] = func.has_sequence_privilege(sequence, "USAGE, UPDATE")
    with database.read() as connection:
        held = connection.execute(select(*checks.values())).one()
    if missing := [need for need, granted in zip(checks, held, strict=True) if not granted]:
        raise StateError(f"{SETTING}: The role lacks {', '.join(missing)}.")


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
        raise InvalidInputError(f"There is no store at {database.path}. Set {SETTING}.")
    try:
        os.close(os.open(destination, os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o600))
    except OSError as error:
        raise InvalidInputError(f"Cannot create {destination}: {error.strerror}.") from None
    try:
        with (
            closing(sqlite3.connect(database.path, timeout=30)) as source,
            closing(sqlite3.connect(destination)) as copy,
        ):
            copy.execute("PRAGMA fullfsync = ON")
            source.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")  # one file, readable on any medium
    except sqlite3.Error as error:
        destination.unlink()
        raise UnavailableError(f"The backup failed: {error}.") from None
