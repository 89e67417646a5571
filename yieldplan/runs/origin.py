"""What a history remembers of the file that it was read from."""

from dataclasses import dataclass

from yieldplan.errors import InvalidInputError

_MOST_CHARACTERS = 250_000  # enough for the names of a file's most columns


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Mirrors the message of `protos/yieldplan/v1/model.proto`, which explains each field."""

    yield_source: str = ""
    started_column: str = ""
    unused_columns: tuple[str, ...] = ()
    optional_attributes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


def check_origin(origin: Origin) -> None:
    """Every posterior repeats it, and every plan its doubts."""
    if len(repr(origin)) > _MOST_CHARACTERS:
        raise InvalidInputError(f"origin may hold {_MOST_CHARACTERS:,} characters.", "origin")
