"""Writing results as CSV or Excel, so that users' text never becomes a formula."""

import csv
import io
import os
import re
import secrets
from collections.abc import Iterable, Sequence
from pathlib import Path

from yieldplan.errors import InvalidInputError

_FORMULA = re.compile(r'(^|[;\t\r\n])(?=[\s"]*[-=+@\uff1d\uff0b\uff0d\uff20])')
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SUFFIXES = (".csv", ".tsv", ".xlsx")


def check_destination(path: Path, *, table: bool = False) -> None:
    """Fail before the work rather than after it."""
    if table and path.suffix.lower() not in _SUFFIXES:
        raise InvalidInputError(
            f"Cannot write {path}: its name must end in {', '.join(_SUFFIXES)}."
        )
    if path.is_dir() or not path.parent.is_dir():
        problem = "it is a folder" if path.is_dir() else "its folder does not exist"
        raise InvalidInputError(f"Cannot write {path}: {problem}.")


def write_file(path: Path, content: bytes) -> None:
    """All or nothing: a failure leaves an earlier file as it was."""
    real = Path(os.path.realpath(path))
    partial = real.with_name(f".{secrets.token_hex(4)}.partial")
    try:
        if path.exists() and not path.is_file():  # a pipe or a device
            path.write_bytes(content)
            return
        try:
            partial.write_bytes(content)
            if real.exists():
                partial.chmod(real.stat().st_mode)
            partial.replace(real)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InvalidInputError(f"Cannot write {path}: {error.strerror}.") from None


def write_table(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """The format follows the name's ending. The first row is the header."""
    suffix = path.suffix.lower()
    write_file(
        path,
        workbook(rows)
        if suffix == ".xlsx"
        else _delimited(rows, "\t" if suffix == ".tsv" else ","),
    )


def _delimited(rows: Iterable[Sequence[object]], delimiter: str) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(map(_defuse, row) for row in rows)
    content = text.getvalue()
    # Excel takes a file without a byte-order mark for the local code page.
    return content.encode("ascii" if content.isascii() else "utf-8-sig", "replace")


def _defuse(value: object) -> object:
    """An apostrophe keeps text as text, also where another locale's Excel would split the cell."""
    if not isinstance(value, str):
        return value
    return _FORMULA.sub(r"\1'", value)


def workbook(rows: Iterable[Sequence[object]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("yieldplan")
    sheet.freeze_panes = "A2"

    def as_text(value: str) -> object:
        cell = WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", value))
        cell.data_type, cell.quotePrefix = "s", True
        return cell

    for row in rows:
        sheet.append(
            [as_text(value) if isinstance(value, str) and value else value for value in row]
        )
    book.save(content := io.BytesIO())
    return content.getvalue()
