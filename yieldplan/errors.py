"""The errors that yieldplan raises, in process and through the client alike."""

import difflib
from collections.abc import Iterable
from typing import ClassVar


class YieldplanError(Exception):
    """Base of every yieldplan error.

    Attributes:
        message: the cause, in words that can be shown to a planner.
        field: the argument or request field at fault, or empty.
        code: the name of the gRPC status that the services answer with.
    """

    code: ClassVar[str] = "INTERNAL"

    def __init__(self, message: str, field: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.field = field


class InvalidInputError(YieldplanError, ValueError):
    """A history, option, order or file is malformed or past a limit."""

    code = "INVALID_ARGUMENT"


class InfeasibleError(InvalidInputError):
    """No batch meets all the terms."""


class NotFoundError(YieldplanError):
    """No such model, version or job."""

    code = "NOT_FOUND"


class AlreadyExistsError(YieldplanError):
    """A request id was used before for a different request."""

    code = "ALREADY_EXISTS"


class StateError(YieldplanError):
    """The thing exists, but its state forbids the call: a fit is still running, or has failed."""

    code = "FAILED_PRECONDITION"


class OverloadedError(YieldplanError):
    """A service, its queue or its disk is full."""

    code = "RESOURCE_EXHAUSTED"


class UnavailableError(YieldplanError):
    """A service or its database cannot be reached. Retrying may help."""

    code = "UNAVAILABLE"


class DeadlineExceededError(YieldplanError):
    """The time allowed ran out."""

    code = "DEADLINE_EXCEEDED"


class UnauthenticatedError(YieldplanError):
    """The token is missing or unknown."""

    code = "UNAUTHENTICATED"


class PermissionDeniedError(YieldplanError):
    """The token's role does not allow the call."""

    code = "PERMISSION_DENIED"


def quote(text: object) -> str:
    """A user's value for a message: quoted, escaped and of bounded length."""
    shown = repr(text)
    return shown if len(shown) <= 80 else f"{shown[:76]}...{shown[-1]}"


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quoted names for a message, cut short where there are many."""
    shown = [quote(name) for name in names]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence to append, which offers the known name closest to `name`, if one is close."""
    folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name[:200].casefold(), folded, n=1)
    return f" Did you mean {quote(folded[close[0]])}?" if close else ""
