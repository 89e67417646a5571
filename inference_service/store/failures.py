"""What a driver's error means: an outage, which passes, or a fault that someone must mend."""

import re
import sqlite3

import psycopg
from sqlalchemy import exc

from yieldplan.errors import OverloadedError, UnavailableError, YieldplanError

_FULL = OverloadedError, "The database's disk is full, so nothing was stored."
_OUTAGE = UnavailableError, "The database is not available."
_FORBIDDEN = YieldplanError, "The service lacks a right to its database."
_TURNED_AWAY = YieldplanError, "The database refuses the service's login."
_DAMAGED = YieldplanError, "The store is damaged, or is not a database."
_REJECTED = YieldplanError, "The database rejected a statement."

# By how SQLite's name for the error, or PostgreSQL's SQLSTATE, begins. The first match counts.
_MEANINGS = {
    ("SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE", "53100"): _FULL,
    ("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_IOERR", "SQLITE_CANTOPEN"): _OUTAGE,
    ("SQLITE_PROTOCOL", "SQLITE_NOMEM"): _OUTAGE,
    # Connection, deadlock, resources, shutdown or timeout, and the system beneath.
    ("08", "40", "53", "57", "58"): _OUTAGE,
    ("25006", "25P03", "25P04", "55P03"): _OUTAGE,  # read-only, or out of time
    ("SQLITE_READONLY", "SQLITE_PERM", "42501"): _FORBIDDEN,
    ("SQLITE_CORRUPT", "SQLITE_NOTADB", "XX001", "XX002"): _DAMAGED,
}
# libpq gives no SQLSTATE while it connects.
_LOGIN = re.compile(
    r"authentication failed|no password supplied|pg_hba|does not exist|no such (user|database)"
    r"|permission denied for database|not permitted to log in"
)

DRIVER_ERRORS = exc.DBAPIError, exc.TimeoutError, sqlite3.Error, psycopg.Error


def explain(error: BaseException) -> tuple[YieldplanError, str]:
    """The error for callers, who learn only its kind, and the driver's words for the operator."""
    cause = getattr(error, "orig", None) or error
    if code := getattr(cause, "sqlite_errorname", None) or getattr(cause, "sqlstate", None):
        found = (meaning for starts, meaning in _MEANINGS.items() if code.startswith(starts))
        kind, message = next(found, _REJECTED)
        words = str(cause).partition("\n")[0]  # the rest may quote a user's data
    else:
        words = " ".join(str(cause).split())
        if isinstance(cause, psycopg.OperationalError | exc.TimeoutError):
            kind, message = _TURNED_AWAY if _LOGIN.search(words) else _OUTAGE
        else:
            kind, message = _REJECTED
    return kind(message), words
