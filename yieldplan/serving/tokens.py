"""Bearer tokens and their two roles."""

import hmac

from yieldplan.errors import PermissionDeniedError, UnauthenticatedError
from yieldplan.runtime.settings import ServerSettings, split_tokens

# What a reader may call. A method that is not listed needs a writer, so a new one starts closed.
_READING = (
    "/yieldplan.v1.OptimizerService/",
    "/yieldplan.v1.InferenceService/Get",
    "/yieldplan.v1.InferenceService/List",
    "/yieldplan.v1.InferenceService/WatchJob",
    "/yieldplan.v1.InferenceService/StreamDraws",
    "/grpc.reflection.",
)


def authorise(settings: ServerSettings, method: str, authorization: str | bytes) -> None:
    """Raise unless this `authorization` header may call this method."""
    if not settings.has_tokens:
        return
    header = authorization if isinstance(authorization, bytes) else authorization.encode()
    scheme, _, token = header.partition(b" ")
    reader, writer = (
        scheme.lower() == b"bearer"
        and any(hmac.compare_digest(token.strip(), known.encode()) for known in split_tokens(role))
        for role in (settings.reader_tokens, settings.writer_tokens)
    )
    if not (reader or writer):
        raise UnauthenticatedError(
            "The token is missing or unknown. Send `authorization: Bearer TOKEN`; the command line "
            "and the Python client read it from YIELDPLAN_TOKEN."
        )
    if not (writer or method.startswith(_READING)):
        raise PermissionDeniedError("This token may read and size orders, but change nothing.")
