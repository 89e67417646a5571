"""Workbooks that are written record by record: quickly, and in forms that no library writes."""

import io
import struct
import zipfile
from xml.sax.saxutils import escape

from openpyxl.utils import get_column_letter

MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
PACKAGE = "http://schemas.openxmlformats.org/package/2006"


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as z:
        for name, member in members.items():
            z.writestr(name, member)
    return content.getvalue()


def rezipped(content, change):
    with zipfile.ZipFile(io.BytesIO(content)) as z:
        return zipped({name: change(name, z.read(name)) for name in z.namelist()})


def _links(*pairs):
    links = "".join(
        f'<Relationship Id="r{i}" Type="{LINKS}/{kind}" Target="{target}"/>'
        for i, (kind, target) in enumerate(pairs)
    )
    return f'<Relationships xmlns="{PACKAGE}/relationships">{links}</Relationships>'


def _package(ending, types, workbook, sheets, styles, texts):
    paths = [f"worksheets/sheet{i}.{ending}" for i in range(1, len(sheets) + 1)]
    parts = [("styles", f"styles.{ending}"), ("sharedStrings", f"sharedStrings.{ending}")]
    overrides = "".join(f'<Override PartName="/xl/{p}" ContentType="{t}"/>' for p, t in types)
    return zipped(
        {
            "[Content_Types].xml": f'<Types xmlns="{PACKAGE}/content-types">{overrides}</Types>',
            "_rels/.rels": _links(("officeDocument", f"xl/workbook.{ending}")),
            f"xl/_rels/workbook.{ending}.rels": _links(*(("worksheet", p) for p in paths), *parts),
            f"xl/workbook.{ending}": workbook,
            f"xl/styles.{ending}": styles,
            f"xl/sharedStrings.{ending}": texts,
            **{f"xl/{path}": sheet for path, sheet in zip(paths, sheets, strict=True)},
        }
    )


def raw_xlsx(rows_xml, after="", texts=(), calculation="", before=""):
    """Style 1 shows a percentage."""
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.{}+xml".format
    shared = "".join(f"<si><t>{escape(text)}</t></si>" for text in texts)
    return _package(
        "xml",
        [("workbook.xml", kind("sheet.main")), ("sharedStrings.xml", kind("sharedStrings"))],
        f'<workbook xmlns="{MAIN}" xmlns:r="{LINKS}"><sheets>'
        f'<sheet name="runs" sheetId="1" r:id="r0"/></sheets>{calculation}</workbook>',
        [f'<worksheet xmlns="{MAIN}">{before}<sheetData>{rows_xml}</sheetData>{after}</worksheet>'],
        f'<styleSheet xmlns="{MAIN}"><fonts><font/></fonts><fills><fill><patternFill/></fill>'
        "</fills><borders><border/></borders><cellStyleXfs><xf/></cellStyleXfs>"
        '<cellXfs count="2"><xf numFmtId="0"/>'
        '<xf numFmtId="10"/></cellXfs><cellStyles><cellStyle name="Normal" xfId="0"/></cellStyles>'
        "</styleSheet>",
        f'<sst xmlns="{MAIN}">{shared}</sst>',
    )


def xlsx(rows, percent_column=None, after=""):
    texts, lines = {}, []
    letters = [get_column_letter(index + 1) for index in range(max(map(len, rows)))]
    for number, row in enumerate(rows, 1):
        cells = []
        for index, value in enumerate(row):
            style = ' s="1"' * (index == percent_column)
            if isinstance(value, str):
                style, value = ' t="s"', texts.setdefault(value, len(texts))
            cells.append(f'<c r="{letters[index]}{number}"{style}><v>{value}</v></c>')
        lines.append(f'<row r="{number}">{"".join(cells)}</row>')
    size = f'<dimension ref="A1:{letters[-1]}{len(rows)}"/>'
    return raw_xlsx("".join(lines), after, texts, before=size)


def _record(kind, body=b""):
    head = bytearray()
    for number in (kind, len(body)):
        while number > 127:
            head.append(number & 127 | 128)
            number >>= 7
        head.append(number)
    return bytes(head) + body


def _wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb(sheets, percent_column=None, merges=(), hidden_rows=()):
    """`sheets` are (name, state, rows), with rows by their number. "#DIV/0!" is that error."""
    texts, parts = {}, []
    for _, _, rows in sheets:
        records = [_record(129), _record(148, bytes(16)), _record(145)]
        for number, row in rows.items():
            flags = 0x10 * (number in hidden_rows)
            records.append(_record(0, struct.pack("<IIHxBxI", number - 1, 0, 300, flags, 0)))
            for index, value in enumerate(row):
                cell = struct.pack("<II", index, index == percent_column)
                if value == "#DIV/0!":
                    records.append(_record(3, cell + b"\x07"))
                elif isinstance(value, str):
                    place = texts.setdefault(value, len(texts))
                    records.append(_record(7, cell + struct.pack("<I", place)))
                elif value is not None:
                    records.append(_record(5, cell + struct.pack("<d", value)))
        records += [_record(146), _record(177, struct.pack("<I", len(merges)))]
        records += [_record(176, struct.pack("<4I", *merge)) for merge in merges]
        parts.append(b"".join([*records, _record(178), _record(130)]))
    book = [_record(131), _record(143)]
    for i, (name, state, _) in enumerate(sheets):
        book.append(_record(156, struct.pack("<II", state, i + 1) + _wide(f"r{i}") + _wide(name)))
    styles = [_record(278), _record(615, struct.pack("<I", 1))]
    styles += [_record(44, struct.pack("<H", 164) + _wide("0.0%")), _record(616)]
    styles.append(_record(617, struct.pack("<I", 2)))
    styles += [_record(47, struct.pack("<HH10xH", 0, shown, 1)) for shown in (0, 164)]
    shared = [_record(159, struct.pack("<II", len(texts), len(texts)))]
    shared += [_record(19, b"\0" + _wide(text)) for text in texts]
    return _package(
        "bin",
        [("workbook.bin", "application/vnd.ms-excel.sheet.binary.macroEnabled.main")],
        b"".join([*book, _record(144), _record(157, bytes(26)), _record(132)]),
        parts,
        b"".join([*styles, _record(618), _record(279)]),
        b"".join([*shared, _record(160)]),
    )


def ods(rows_xml, manifest=""):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": f"<manifest>{manifest}</manifest>",
            "content.xml": f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="runs">{rows_xml}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        }
    )


def ods_row(values, rows=1, columns=1):
    """Each cell is there `columns` times, and the row `rows` times."""
    across = f' table:number-columns-repeated="{columns}"' * (columns > 1)
    cells = "".join(
        f"<table:table-cell{across}/>"
        if value is None
        else f'<table:table-cell{across} office:value-type="'
        + ('string"' if isinstance(value, str) else f'float" office:value="{value}"')
        + f"><text:p>{value}</text:p></table:table-cell>"
        for value in values
    )
    return f'<table:table-row table:number-rows-repeated="{rows}">{cells}</table:table-row>'
