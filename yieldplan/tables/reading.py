"""The one reader: from a path, or standard input, to a table. The content decides the format."""

import os
import re
import sys
from collections.abc import Collection
from pathlib import Path
from typing import TypeAlias

from yieldplan.errors import InvalidInputError
from yieldplan.tables.delimited import decode, read_delimited
from yieldplan.tables.json_records import read_json
from yieldplan.tables.table import Table
from yieldplan.tables.workbook import OLE_MARK, ZIP_MARK, read_workbook

Source: TypeAlias = str | os.PathLike[str]

MAX_FILE_BYTES = 64 << 20
# JSON at the very start, or under a few lines of something else, which is then reported.
_JSON = re.compile(r'(\{\s*["}]|\[\s*[{\[\]]|(.{0,200}\n){1,5}(\[\s*)?\{\s*"[^"\n]*"\s*:)')


def read_table(
    source: Source, expected: Collection[str], sheet: str | None = None, encoding: str | None = None
) -> Table:
    """`expected` are names that the header is likely to hold."""
    return parse_table(read_bytes(source), expected, sheet, encoding)


def read_bytes(source: Source) -> bytes:
    """The file, or standard input for "-"."""
    try:
        if source == "-":
            content = sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
        else:
            with Path(source).open("rb") as file:
                content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InvalidInputError(f"Cannot read {os.fspath(source)}: {error.strerror}.") from None
    if len(content) > MAX_FILE_BYTES:
        raise InvalidInputError(f"The file is larger than {MAX_FILE_BYTES >> 20} MiB, the limit.")
    return content


def parse_table(
    content: bytes, expected: Collection[str], sheet: str | None = None, encoding: str | None = None
) -> Table:
    """`expected` are names that the header is likely to hold."""
    if content.startswith((ZIP_MARK, OLE_MARK)):
        return read_workbook(content, sheet, expected)
    text, notes = decode(content, encoding)
    table = (
        read_json(text)
        if _JSON.match(text[:100_000].lstrip()[:2000])
        else read_delimited(text, expected)
    )
    table.notes[:0] = notes
    return table
