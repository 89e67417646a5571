"""Small files that would grow without bound are refused. benchmarks/reading.py times large ones."""

import gzip
import io
import json

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt

from tests.support import workbooks
from tests.support.tables import read
from tests.support.workbooks import ods, ods_row, raw_xlsx
from yieldplan import InvalidInputError
from yieldplan.limits import MAX_FILE_BYTES
from yieldplan.tables.table import MAX_ROWS

LONG = "x" * 30_000


def far_xls(row=65_535, column=255):
    sheet = (book := xlwt.Workbook()).add_sheet("runs")
    sheet.write(0, 0, "yield")
    sheet.write(row, column, 1)
    book.save(content := io.BytesIO())
    return content.getvalue()


def parquet(column):
    pq.write_table(pa.table({"yield": column}), content := io.BytesIO(), store_schema=False)
    return content.getvalue()


def overlapping_merges():
    merges = '<mergeCell ref="A2:A1048576"/>' * 7000
    return workbooks.xlsx([["yield"], *[[1]] * 1000], after=f"<mergeCells>{merges}</mergeCells>")


CELL = '<row r="1"><c r="A1"><v>1</v></c></row>'
PAST = {
    "far cell in xlsx": (
        lambda: raw_xlsx(CELL + '<row r="999999"><c r="ZZ999999"><v>1</v></c></row>'),
        "reaches to ZZ999999",
    ),
    "far cell in a near row": (
        lambda: raw_xlsx(CELL + "<row><c t='n' r='zz999999'><v>1</v></c></row>"),
        "reaches to ZZ999999",
    ),
    "far cell in xls": (far_xls, "reaches to IV65536"),
    "far cell in xlsb": (
        lambda: workbooks.xlsb([("runs", 0, {1: ["yield"], 999_999: [None] * 701 + [1]})]),
        "reaches to ZZ999999",
    ),
    "shared text in xlsx": (lambda: workbooks.xlsx([[LONG] * 100] * 30), "MiB of text"),
    "shared text in xlsb": (
        lambda: workbooks.xlsb([("runs", 0, dict.fromkeys(range(1, 31), [LONG] * 100))]),
        "MiB of text",
    ),
    "declared texts": (
        lambda: workbooks.rezipped(
            raw_xlsx(CELL),
            lambda _, xml: xml.replace(b"<sst", b'<sst uniqueCount="99999999999999"'),
        ),
        "6,000,000 cells",
    ),
    "declared size in xls": (
        lambda: far_xls(1, 1).replace(
            b"\0\2\x0e" + bytes(5) + b"\2\0\0\0", b"\0\2\x0e" + bytes(5) + b"\xff" * 4
        ),
        "not a readable",
    ),
    "overlapping merges": (overlapping_merges, "6,000,000 cells"),
    "ods rows": (lambda: ods(ods_row([1], rows=10**12)), "100,000 rows"),
    "ods columns": (lambda: ods(ods_row([1], columns=10**12)), "1,000 columns"),
    "ods cells": (lambda: ods(ods_row([1], rows=99_999, columns=999)), "6,000,000 cells"),
    "XML entities": (
        lambda: '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY a "b">]><Workbook>&a;</Workbook>',
        "entities",
    ),
    "XML index": (
        lambda: '<Workbook><Row><Cell Index="999999999"><Data>1</Data></Cell></Row></Workbook>',
        "1,000 columns",
    ),
    "HTML span": (lambda: "<table><tr><td colspan=999999999>a<td>b", "1,000 columns"),
    "gzip": (lambda: gzip.compress(bytes(1 << 20)) * ((MAX_FILE_BYTES >> 20) + 1), "expands"),
    "Parquet rows": (lambda: parquet(pa.nulls(MAX_ROWS + 1)), "100,000 rows"),
    "Parquet text": (
        lambda: parquet(pa.DictionaryArray.from_arrays([0] * 9000, [LONG])),
        "expands",
    ),
    "lazy frame": (lambda: pl.LazyFrame({"yield": range(MAX_ROWS + 9)}), "100,000 rows"),
    "CSV rows": (lambda: "yield\n" + "1\n" * MAX_ROWS, "100,000 rows"),
    "CSV columns": (lambda: "yield" + ",a" * 1000, "1,000 columns"),
    "JSON records": (lambda: json.dumps([{"yield": 1}] * (MAX_ROWS + 1)), "100,000 rows"),
    "JSON columns": (lambda: json.dumps({"yield": [1] * (MAX_ROWS + 1)}), "100,000 rows"),
}


@pytest.mark.parametrize("name", PAST)
def test_past_a_limit(name):
    make, message = PAST[name]
    with pytest.raises(InvalidInputError, match=message):
        read(make())


def test_at_the_limit():
    assert len(read(json.dumps({"note": ['a,"},{'] * MAX_ROWS})).rows) == MAX_ROWS
    assert len(read("yield\n" + "1\n" * (MAX_ROWS - 1) + "\n" * 1000).rows) == MAX_ROWS - 1


def test_a_far_cell_that_is_only_formatted_does_not_count():
    far = '<row r="1048576"><c r="XFD1048576" s="1"/></row>'
    head = '<row r="1"><c r="A1" t="s"><v>0</v></c></row><row r="2"><c r="A2"><v>1</v></c></row>'
    assert read(raw_xlsx(head + far, texts=["yield"])).column(0) == [1]
