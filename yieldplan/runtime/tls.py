"""Certificates and keys, checked as they are read. gRPC would fail only later, and not say why."""

import ssl
from pathlib import Path

from yieldplan.errors import InvalidInputError
from yieldplan.runtime.settings import ClientSettings


def read_authorities(path: Path | None, setting: str) -> bytes | None:
    if path is None:
        return None
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(path)
    except ssl.SSLError:
        raise InvalidInputError(f"{setting}: {path} holds no PEM certificate.") from None
    except OSError:
        pass  # reading says why
    return _read(path, setting)


def read_identity(settings: ClientSettings) -> tuple[bytes, bytes] | tuple[None, None]:
    """This process's key and certificate."""
    if not (settings.tls_key and settings.tls_cert):
        return None, None
    read_authorities(settings.tls_cert, "YIELDPLAN_TLS_CERT")
    key = _read(settings.tls_key, "YIELDPLAN_TLS_KEY")
    try:
        # With no password at all, OpenSSL would ask the terminal for one.
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(
            settings.tls_cert, settings.tls_key, password=""
        )
    except ssl.SSLError as error:
        raise InvalidInputError(
            f"YIELDPLAN_TLS_KEY: {settings.tls_key} must be the PEM key of YIELDPLAN_TLS_CERT, "
            f"without a passphrase ({error.reason or 'unreadable'})."
        ) from None
    return key, _read(settings.tls_cert, "YIELDPLAN_TLS_CERT")


def _read(path: Path, setting: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InvalidInputError(f"{setting}: Cannot read {path}: {error.strerror}.") from None
