"""Text files: their encoding, and CSV with any usual delimiter."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator

from yieldplan.errors import InvalidInputError, listing, quote
from yieldplan.tables.table import (
    HEADER_SEARCH_ROWS,
    Row,
    Table,
    collect,
    find_header,
    header_evidence,
    tidy,
    to_table,
)

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp932",
    "gb18030",
    "cp949",
]
_NO_DELIMITER = "\x1f"
_DELIMITERS = ("\t", ";", "|", ",")
_EXCEL_HINT = re.compile(r'"?sep=([^\r\n"])"?(?=[\r\n])', re.IGNORECASE)


def decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be guessed."""
    notes = []
    head = content[:400]
    chosen = encoding or next(
        (name for mark, name in _MARKS.items() if head.startswith(mark)), None
    )
    if chosen is None and 4 * head.count(0) > len(head):
        chosen = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if chosen is None and not head.startswith(codecs.BOM_UTF8) and not _is_utf8(content):
        chosen = _guess_code_page(content)
        notes.append(
            f"The file is not UTF-8, and was read as {chosen}. If names look garbled, set "
            "encoding (--encoding)."
        )
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError:
        raise InvalidInputError(f"{quote(encoding)} is not a known encoding.", "encoding") from None
    except ValueError:
        message = f"The file is not valid {chosen or 'UTF-8'}. Set encoding (--encoding)."
        raise InvalidInputError(message, "encoding") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InvalidInputError(
            f"The file is not CSV, TSV, JSON or an Excel workbook: line {line} holds a NUL byte."
        )
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def _is_utf8(content: bytes) -> bool:
    """Raises where it mostly is: read as a code page, all its other accents would be garbled."""
    try:
        content.decode()
    except UnicodeDecodeError as error:
        foreign = re.sub(r"[\0-\x7f]", "", content[:1_000_000].decode(errors="replace"))
        if 3 * foreign.count("\ufffd") <= len(foreign) > 2:
            line = content.count(b"\n", 0, error.start) + 1
            raise InvalidInputError(
                f"The file looks like UTF-8, but line {line} is not. Correct that line, or set "
                "encoding (--encoding).",
                "encoding",
            ) from None
        return False
    return True


def _guess_code_page(content: bytes) -> str:
    """Western European, unless another Windows code page reads clearly better."""
    from charset_normalizer import from_bytes

    telling = itertools.islice((line for line in io.BytesIO(content) if not line.isascii()), 500)
    sample = b"".join(telling)[:200_000]
    if not re.search(rb"[\x80-\xff]{3}", sample) and not re.search(
        rb"[\x81\x8d\x8f\x90\x9d]", sample
    ):
        candidates = _CODE_PAGES[:2]  # lone accents among ASCII letters: a Latin alphabet
    else:
        candidates = _CODE_PAGES
    matches = from_bytes(sample, cp_isolation=candidates, threshold=1.0, enable_fallback=False)
    best = matches.best()
    for match in matches:
        if best and "cp1252" in match.could_be_from_charset and match.chaos <= best.chaos + 0.05:
            return "cp1252"
    return best.encoding if best else "cp1252"


def read_delimited(text: str, expected: Collection[str]) -> Table:
    if hint := _EXCEL_HINT.match(text):
        delimiter, text = hint[1], text[hint.end() :]
    else:
        delimiter = max((*_DELIMITERS, _NO_DELIMITER), key=lambda d: _fitness(text, d, expected))
    widths: dict[int, int] = {}

    def measured() -> Iterator[Row]:
        for row in _rows(text, delimiter):
            if any(row.cells):
                widths[row.number] = len(row.cells)
            yield row

    table = to_table(collect(measured()), expected)
    table.point_is_decimal = delimiter != ";"
    _check_widths(table, widths)
    return table


def _check_widths(table: Table, widths: dict[int, int]) -> None:
    """A delimiter too many or too few moves values into the wrong columns."""
    named = max(index for index, header in enumerate(table.headers, 1) if header)
    usual = max(widths[table.header_row], min((widths[r.number] for r in table.rows), default=0))
    for row in table.rows:
        if widths[row.number] > usual or any(row.cells[named:]):
            raise InvalidInputError(
                f"Row {row.number} has {widths[row.number]} values, but the header in row "
                f"{table.header_row} names {named}. Is a comma inside a value, or a name missing?"
            )
    if short := [row.number for row in table.rows if widths[row.number] < named]:
        table.notes.append(
            f"These rows end early, so their last cells are blank: {listing(short)}."
        )


def _fitness(text: str, delimiter: str, expected: Collection[str]) -> tuple[int, ...]:
    """A good delimiter bares an expected name in a header that the rows then agree with."""
    rows: list[Row] = []
    try:
        filled = (row for row in _rows(text[:500_000], delimiter) if any(row.cells))
        rows.extend(itertools.islice(filled, 4 * HEADER_SEARCH_ROWS))
    except InvalidInputError:
        pass  # judge by the rows before the fault; the real read will report it
    start = find_header(rows, expected)
    if start is None:
        return (-1,)
    width = len(rows[start].cells)
    agreeing = sum(len(row.cells) == width for row in rows[start:])
    evidence = header_evidence(rows[start], expected)
    plausible = width > 1 and 2 * agreeing > len(rows) - start
    return (
        evidence == 2 and width > 1,
        plausible,
        evidence,
        delimiter == _NO_DELIMITER,
        agreeing,
        width,
    )


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    number = 0
    try:
        for number, fields in enumerate(reader, 1):
            if reader.line_num > number and any(
                _swallows_rows(f, delimiter, len(fields)) for f in fields
            ):
                raise InvalidInputError(f"Row {number} opens a quotation mark that is not closed.")
            yield Row(number, [tidy(field) for field in fields])
    except (csv.Error, ValueError) as error:
        if isinstance(error, InvalidInputError):
            raise
        raise InvalidInputError(f"Row {number + 1} is not valid CSV: {error}.") from None


def _swallows_rows(field: str, delimiter: str, width: int) -> bool:
    """A note may span lines, but its later lines do not look like rows of numbers."""
    return any(
        line.count(delimiter) >= width - 1
        and re.search(
            rf"(^|{re.escape(delimiter)})\s*[-0-9.,%]+\s*($|{re.escape(delimiter)})", line
        )
        for line in field.splitlines()[1:]
    )
