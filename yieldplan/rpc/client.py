"""The typed client of both services."""

from pathlib import Path
from typing import Self

from yieldplan.rpc.optimizer_calls import OptimizerCalls
from yieldplan.rpc.store_reads import StoreReads
from yieldplan.rpc.store_writes import StoreWrites
from yieldplan.runtime.settings import ClientSettings, load


class Client(StoreWrites, StoreReads, OptimizerCalls):
    """Calls the services, and raises the same errors as the functions in process.

    A client may be shared between threads. An argument left out comes from its variable, such as
    YIELDPLAN_TOKEN. Beside the errors that a method lists, any call can raise `UnavailableError`,
    `OverloadedError`, `DeadlineExceededError` and `UnauthenticatedError`.

    Args:
        inference, optimizer: `host:port`, which balances over all addresses of that host, or
            several with commas between.
        token: the bearer token to send.
        tls_ca: a file of trusted certificates. It turns TLS on.
        tls_cert, tls_key: the files of this side's certificate.
        tls_server_name: the name to expect, where it is not the address's.
        timeout: each call's deadline, in seconds.

    Raises:
        InvalidInputError: an address or a setting is malformed.

    Example:
        >>> with Client(timeout=30) as connected:
        ...     connected.get_model("protein").name
        'protein'
    """

    def __init__(
        self,
        inference: str | None = None,
        optimizer: str | None = None,
        *,
        token: str | None = None,
        tls_ca: str | Path | None = None,
        tls_cert: str | Path | None = None,
        tls_key: str | Path | None = None,
        tls_server_name: str | None = None,
        timeout: float = 300.0,
    ) -> None:
        settings = load(
            ClientSettings,
            inference=inference,
            optimizer=optimizer,
            token=token,
            tls_ca=tls_ca,
            tls_cert=tls_cert,
            tls_key=tls_key,
            tls_server_name=tls_server_name,
        )
        super().__init__(settings, timeout)

    def close(self) -> None:
        """Close the connections, as the end of a `with` block does. Jobs carry on.

        Example:
            >>> Client().close()
        """
        for channel in self._channels:
            channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
