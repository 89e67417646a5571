"""Settings, from environment variables named YIELDPLAN_*. docs/operations.md lists them."""

import difflib
import ipaddress
import os
import re
from typing import Any, Literal, Self, TypeVar

from pydantic import Field, FilePath, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from yieldplan.errors import InvalidInputError
from yieldplan.runtime import logs

MAX_MESSAGE_BYTES = 64 << 20
_TOKEN = re.compile(r"[\x21-\x2b\x2d-\x7e]+")  # visible ASCII, less the comma
_SHORTEST_TOKEN = 16
_ADDRESS = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):([0-9]{1,5})", re.ASCII)
_LIKENESS = 0.85  # a slip of two letters in most names, and more than any two settings share


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="YIELDPLAN_", env_ignore_empty=True, hide_input_in_errors=True, frozen=True
    )

    log_level: Literal["debug", "info", "warning", "error"] = "info"


AnySettings = TypeVar("AnySettings", bound=Settings)


def load(kind: type[AnySettings], **overrides: Any) -> AnySettings:
    """Read the environment. An override that is None does not count. Errors show no value."""
    try:
        return kind(**{name: value for name, value in overrides.items() if value is not None})
    except ValidationError as error:
        problems = [
            "".join(f"YIELDPLAN_{str(name).upper()}: " for name in problem["loc"][:1])
            + problem["msg"].removeprefix("Value error, ")
            for problem in error.errors()
        ]
        raise InvalidInputError(f"Bad settings. {'; '.join(problems)}.") from None


def configure_process(kind: type[AnySettings]) -> AnySettings:
    """The settings of a service, a worker or a probe, with its logs and environment set up."""
    ours = [name for name in map(str.upper, os.environ) if name.startswith("YIELDPLAN_")]
    given = {name.removeprefix("YIELDPLAN_") for name in ours}
    known = {name.upper() for name in kind.model_fields}
    for name in sorted(given - known):
        # Otherwise the default would hold: no tokens, say, or a database that nobody backs up.
        if meant := difflib.get_close_matches(name, known - given, 1, _LIKENESS):
            raise InvalidInputError(
                f"YIELDPLAN_{name} is not a setting. Did you mean YIELDPLAN_{meant[0]}?"
            )
    settings = load(kind)
    logs.configure(settings.log_level)
    for name in ("https_proxy", "http_proxy"):  # gRPC would send calls between services there
        os.environ.pop(name, None)
    return settings


class ClientSettings(Settings):
    """Where the services are, and how this process proves itself to them."""

    inference: str = "127.0.0.1:50051"
    optimizer: str = "127.0.0.1:50052"
    token: SecretStr | None = None
    tls_ca: FilePath | None = None
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None
    tls_server_name: str | None = None

    @field_validator("inference", "optimizer")
    @classmethod
    def _well_formed(cls, addresses: str) -> str:
        split_addresses(addresses)
        return addresses

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        if token and not _TOKEN.fullmatch(token.get_secret_value().strip()):
            raise ValueError("a token is visible ASCII without commas")
        return token and SecretStr(token.get_secret_value().strip())

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if bool(self.tls_cert) != bool(self.tls_key):
            raise ValueError("YIELDPLAN_TLS_CERT and YIELDPLAN_TLS_KEY go together")
        return self


class ServerSettings(ClientSettings):
    """How this process listens, and whom it lets in."""

    host: str = "127.0.0.1"
    port: int = Field(ge=0, le=65535)
    metrics_port: int | None = Field(None, ge=1, le=65535)
    reader_tokens: SecretStr = SecretStr("")
    writer_tokens: SecretStr = SecretStr("")
    tls_client_ca: FilePath | None = None
    allow_unauthenticated: bool = False
    max_requests: int = Field(100, ge=1, le=1000)
    max_streams: int = Field(100, ge=1, le=1000)
    grace_seconds: float = Field(10.0, ge=0, le=1e6)
    connection_age_seconds: float = Field(300.0, ge=1, le=1e6)

    @field_validator("reader_tokens", "writer_tokens")
    @classmethod
    def _strong(cls, tokens: SecretStr) -> SecretStr:
        listed = split_tokens(tokens)
        weak = any(len(token) < _SHORTEST_TOKEN or not _TOKEN.fullmatch(token) for token in listed)
        if weak or (tokens.get_secret_value() and not listed):
            raise ValueError(f"each token needs {_SHORTEST_TOKEN} or more visible ASCII characters")
        return tokens

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if self.tls_client_ca and not self.tls_cert:
            raise ValueError("YIELDPLAN_TLS_CLIENT_CA needs YIELDPLAN_TLS_CERT")
        guarded = self.has_tokens or self.tls_client_ca or self.allow_unauthenticated
        if not (guarded or is_loopback(self.host)):
            raise ValueError(
                f"Refusing to listen on {self.host} without credentials. Set "
                "YIELDPLAN_READER_TOKENS and YIELDPLAN_WRITER_TOKENS, or YIELDPLAN_TLS_CLIENT_CA, "
                "or else YIELDPLAN_ALLOW_UNAUTHENTICATED=true"
            )
        return self

    @property
    def has_tokens(self) -> bool:
        return bool(split_tokens(self.reader_tokens) or split_tokens(self.writer_tokens))


def split_addresses(addresses: str) -> list[tuple[str, int]]:
    places = []
    for address in addresses.split(","):
        match = _ADDRESS.fullmatch(address.strip())
        if not match or not 0 < int(match[2]) < 65536:
            raise ValueError("an address must have the form HOST:PORT")
        places.append((match[1].strip("[]"), int(match[2])))
    return places


def split_tokens(tokens: SecretStr) -> list[str]:
    return [token.strip() for token in tokens.get_secret_value().split(",") if token.strip()]


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"
