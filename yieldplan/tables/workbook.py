"""Excel workbooks. openpyxl and xlrd, unlike faster readers, tell which cells show a percent."""

import functools
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator
from typing import Any, TypeAlias

from yieldplan.errors import InvalidInputError, listing, quote, suggestion
from yieldplan.runs.values import fold
from yieldplan.tables.table import (
    HEADER_SEARCH_ROWS,
    Cell,
    Percent,
    Row,
    Table,
    collect,
    header_evidence,
    tidy,
    to_table,
)

MAX_EXPANDED_BYTES = 128 << 20
ZIP_MARK, OLE_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_SHEET_ROWS = 1 << 20

Sheets: TypeAlias = dict[str, Callable[[], Iterator[Row]]]


def read_workbook(content: bytes, sheet: str | None, expected: Collection[str]) -> Table:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl remarks on every feature that it skips
            sheets = _open_xlsx(content) if content.startswith(ZIP_MARK) else _open_xls(content)
            name = _choose(sheets, sheet, expected)
            rows = collect(sheets[name]())
    except InvalidInputError:
        raise
    except Exception:  # a damaged file can fail anywhere in the zip, XML and Excel layers
        raise InvalidInputError(
            "The file is not a readable .xlsx or .xls workbook. If it is damaged, has a password "
            "or has another format, save it again as .xlsx or CSV."
        ) from None
    table = to_table(rows, expected)
    if sheet is None and len(sheets) > 1:
        table.notes.append(f"Read the sheet {quote(name)}. Choose another with sheet (--sheet).")
    return table


def _choose(sheets: Sheets, wanted: str | None, expected: Collection[str]) -> str:
    if wanted is not None:
        for name in sheets:
            if fold(name) == fold(wanted):
                return name
        message = f"There is no sheet {quote(wanted)}.{suggestion(wanted, sheets)}"
        raise InvalidInputError(f"{message} The sheets are {listing(sheets)}.", "sheet")
    tops = {
        name: collect(itertools.islice(rows(), HEADER_SEARCH_ROWS)) for name, rows in sheets.items()
    }
    evidence = {
        name: max((len(top) > 1) * header_evidence(row, expected) for row in top)
        for name, top in tops.items()
        if top
    }
    likely = [name for name in evidence if evidence[name] == max(evidence.values())]
    if len(likely) > 1:
        message = f"The sheets {listing(likely)} could each be meant. Choose with sheet (--sheet)."
        raise InvalidInputError(message, "sheet")
    return (likely or list(sheets))[0]


def _cell(value: Any, number_format: str | None) -> Cell:
    if isinstance(value, bool | str):
        return tidy(str(value))
    if not isinstance(value, int | float):
        return value  # type: ignore[no-any-return]
    if (
        number_format
        and "%" in number_format
        and "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)
    ):
        return Percent(f"{100 * value:.15g}")
    return float(value)


def _open_xlsx(content: bytes) -> Sheets:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        # zipfile never expands a member beyond the size that it declares.
        expanded = sum(member.file_size for member in archive.infolist())
    if expanded > MAX_EXPANDED_BYTES:
        raise InvalidInputError(
            f"The workbook expands to {expanded >> 20:,} MiB; "
            f"the limit is {MAX_EXPANDED_BYTES >> 20}."
        )
    book = openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=True, keep_links=False
    )

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some programs declare a wrong size, which would cut rows off
        for number, cells in enumerate(itertools.islice(sheet.iter_rows(), _MOST_SHEET_ROWS), 1):
            yield Row(number, [_cell(cell.value, cell.number_format) for cell in cells])

    return {sheet.title: functools.partial(rows, sheet) for sheet in book.worksheets}


def _open_xls(content: bytes) -> Sheets:
    import xlrd

    book: Any = xlrd.open_workbook(
        file_contents=content,
        formatting_info=True,
        on_demand=True,
        ragged_rows=True,
        logfile=io.StringIO(),
    )

    def read(cell: Any) -> Cell:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _cell(value, shown and shown.format_str)

    def rows(name: str) -> Iterator[Row]:
        for number, cells in enumerate(book.sheet_by_name(name).get_rows(), 1):
            yield Row(number, list(map(read, cells)))

    return {name: functools.partial(rows, name) for name in book.sheet_names()}
