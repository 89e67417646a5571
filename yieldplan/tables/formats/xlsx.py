"""The survey of .xlsx and .xlsm workbooks, transitional or strict.

An XML parser would call Python for each of millions of cells, so patterns pick out the few that
matter. They rely on one spelling of the tags, to which `_Speller` brings any other.
"""

import functools
import html
import posixpath
import re
import string
from collections.abc import Iterator
from zipfile import ZipFile

from yieldplan.tables.formats.excel import PERCENT_FORMATS, Book, Survey
from yieldplan.tables.formats.markup import elements
from yieldplan.tables.formats.sheets import Sheet, cell_name, shows_percent, unsaved
from yieldplan.tables.table import check_limits

_CHUNK_BYTES = 1 << 20
_SHORT_TEXT = 100  # in bytes of XML; shorter shared texts cannot add up to much
_CELL = rb'<c r="([A-Z]++)([0-9]++)"'
_PLACE = re.compile(_CELL)
_FILLED = re.compile(rb'<c r="([A-Z]+[0-9]+)"[^<>]*+(?<!/)>(?!</c>)')
_ERROR = re.compile(_CELL + rb'[^<>]* t="e"[^<>]*>\s*(?:<f[^<]*(?:</f>\s*)?)?<v>([^<]+)')
_FORMULA = re.compile(
    _CELL + rb"([^<>]*)>\s*<f\b[^<>]*>([^<]*)(?:</f>\s*)?(<v ?/>|<v>0?</v>|)\s*</c>"
)
_SHARED = re.compile(rb't="s"[^<>]*>\s*<v>([0-9]+)')
_HIDDEN = re.compile(rb'<row r="([0-9]+)"[^<>]* (?:hidden="(?:1|true)"|ht="0")')
_MERGED = re.compile(rb'<mergeCell\s+ref=["\']([A-Z]+)([0-9]+):([A-Z]+)([0-9]+)')
_UNUSUAL_CELL = re.compile(rb'<c(?! r="[A-Z]++[0-9])[\s/>]')
_UNUSUAL_ROW = re.compile(rb'<row(?! r=")[\s/>]')
_TAG = re.compile(rb"<(row|c)(?=[\s/>])([^<>]*?)\s*(/?)>")
_ATTRIBUTE = re.compile(rb"""([\w:]+)\s*=\s*["']([^"']*)["']""")


def read_part(archive: ZipFile, path: str) -> bytes:
    """Empty where it is missing."""
    if not (name := _member(archive, path)):
        return b""
    with archive.open(name) as file:  # no more than it declares, which `read()` would expand
        return file.read(archive.getinfo(name).file_size)


def _member(archive: ZipFile, path: str) -> str:
    """Some programs differ in the case of names, or write backslashes."""
    names = archive.namelist()
    return next((name for name in names if name.replace("\\", "/").lower() == path.lower()), "")


def worksheet_parts(archive: ZipFile, workbook: str) -> dict[str, str]:
    """By the id of their relationship. Charts and dialogs are left out."""
    links = elements(read_part(archive, f"xl/_rels/{workbook}.rels"), "Relationship")
    return {
        link["Id"]: posixpath.normpath(posixpath.join("/xl", link["Target"])).lstrip("/")
        for _, link in links
        if link["Type"].endswith("/worksheet")
    }


def open_xlsx(content: bytes, archive: ZipFile) -> list[Sheet]:
    book, parts = Book(content), worksheet_parts(archive, "workbook.xml")
    described = elements(read_part(archive, "xl/workbook.xml"), "sheet", "calcPr")
    stale = any(a.get("fullCalcOnLoad") in ("1", "true") for _, a in described)
    percent = _percent_pattern(read_part(archive, "xl/styles.xml"))
    long_texts = _long_texts(read_part(archive, "xl/sharedStrings.xml"))

    def survey(name: str, part: str, chosen: bool) -> Survey:
        found, spell = Survey(name), _Speller()
        zeros: list[tuple[int, int, bytes]] = []
        formulas = rows = 0
        for xml in map(spell.unprefixed, _chunks(archive, part)):
            # Mostly no cell lies beyond the last row's, and one search shows that.
            last_row = xml[max(xml.rfind(b"<row "), 0) :]
            _measure(found, last_row)
            if (
                b"'" in xml
                or _UNUSUAL_ROW.search(xml)
                or _beyond(found.width, found.height).search(xml)
            ):
                _measure(found, xml := spell(xml))
            else:
                spell(last_row)  # the next row may count on from it
            if long_texts:
                found.text_size += sum(long_texts.get(int(i), 0) for i in _SHARED.findall(xml))
            rows += xml.count(b"</c></row>")
            check_limits(rows=rows * chosen, columns=found.width * chosen)
            book.check(found)
            _note_marks(found, xml, percent)
            if b"f" in xml and (count := xml.count(b"<f>") + xml.count(b"<f ")):
                formulas += count
                zeros += _note_unsaved(found, xml)
        # Libraries that cannot calculate write 0 for each formula, and ask Excel to calculate.
        if stale and len(zeros) == formulas:
            for number, index, formula in zeros:
                found.marks[number][index] = unsaved(_text(formula), number, index)
        return book.admit(found)

    return [
        book.sheet(
            a["name"],
            a.get("state", "visible") != "visible",
            functools.partial(survey, a["name"], parts[a["id"]]),
        )
        for tag, a in described
        if tag == "sheet" and a["id"] in parts
    ]


def _percent_pattern(styles: bytes) -> re.Pattern[bytes] | None:
    """For the styles that show a percentage, as a cell's tag names them."""
    percent = dict.fromkeys(PERCENT_FORMATS, True)
    formats, section = [], ""
    sections = ("numFmts", "cellStyleXfs", "cellXfs", "dxfs")
    for tag, attributes in elements(styles, "numFmt", "xf", *sections) if styles else ():
        if tag in sections:
            section = tag
        elif section == "numFmts":
            percent[int(attributes["numFmtId"])] = shows_percent(attributes.get("formatCode", ""))
        elif section == "cellXfs":
            formats.append(int(attributes.get("numFmtId", 0)))
    shown = [b"%d" % style for style, number in enumerate(formats) if percent.get(number)]
    unstyled = b'|<c (?![^<>]* s=")' if b"0" in shown else b""
    return re.compile(b' s="(?:%s)"%s' % (b"|".join(shown), unstyled)) if shown else None


def _long_texts(shared: bytes) -> dict[int, int]:
    """The sizes of the long shared texts, by their index."""
    starts = [match.start() for match in re.finditer(rb"<(?:\w+:)?si[\s/>]", shared)]
    declared = re.findall(rb"uniqueCount\s*=\s*.\+?([0-9]+)", shared)  # calamine reserves room
    check_limits(cells=max([len(starts), *map(int, declared)]))
    sizes = (end - start for start, end in zip(starts, [*starts[1:], len(shared)], strict=False))
    return {index: size for index, size in enumerate(sizes) if size > _SHORT_TEXT}


def _chunks(archive: ZipFile, part: str) -> Iterator[bytes]:
    """The sheet's XML, cut between rows."""
    rest = b""
    with archive.open(_member(archive, part)) as file:
        while more := file.read(max(_CHUNK_BYTES, len(rest))):
            rest += more
            if (cut := rest.rfind(b"row>") + 4) > 4:
                yield rest[:cut]
                rest = rest[cut:]
            check_limits(columns=rest.count(b"c>") // 20)  # a row has at most 16,384 cells
    yield rest


class _Speller:
    """Writes tags as Excel does: without a prefix, with double quotes, and their place first."""

    def __init__(self) -> None:
        self._number, self._index = 0, -1
        self._prefix: bytes | None = None

    def unprefixed(self, xml: bytes) -> bytes:
        if self._prefix is None and (match := re.search(rb"<(\w+:|)sheetData\b", xml)):
            self._prefix = match[1]
        if not self._prefix:
            return xml
        return xml.replace(b"<" + self._prefix, b"<").replace(b"</" + self._prefix, b"</")

    def __call__(self, xml: bytes) -> bytes:
        if b"='" in xml or _UNUSUAL_ROW.search(xml) or _UNUSUAL_CELL.search(xml):
            return _TAG.sub(self._tag, xml)
        if last_row := _TAG.match(xml, max(xml.rfind(b"<row "), 0)):
            self._tag(last_row)
        return xml

    def _tag(self, tag: re.Match[bytes]) -> bytes:
        place, others = _attributes(tag[2])
        if tag[1] == b"row":
            self._number, self._index = int(place or self._number + 1), -1
            return b'<row r="%d"%s%s>' % (self._number, others, tag[3])
        self._index = _index(place.rstrip(b"0123456789")) if place else self._index + 1
        place = place or b"%s%d" % (_letters(self._index), self._number)
        return b'<c r="%s"%s%s>' % (place, others, tag[3])


@functools.lru_cache(1 << 10)
def _attributes(written: bytes) -> tuple[bytes, bytes]:
    """A tag's place, and its other attributes."""
    found = dict(_ATTRIBUTE.findall(written))
    place = found.pop(b"r", b"").upper().replace(b"$", b"")
    return place, b"".join(b' %s="%s"' % pair for pair in found.items())


@functools.lru_cache(1 << 12)
def _letters(index: int) -> bytes:
    return cell_name(0, index)[:-1].encode()


@functools.lru_cache(1 << 12)
def _index(letters: bytes) -> int:
    return functools.reduce(lambda total, letter: 26 * total + letter - 64, letters[:9], 0) - 1


def _text(xml: bytes) -> str:
    return html.unescape(xml.decode(errors="replace")).strip()


def _measure(found: Survey, xml: bytes) -> None:
    """Takes in how far the values reach."""
    places = b" ".join(_FILLED.findall(xml))
    columns = set(places.translate(None, string.digits.encode()).split())
    numbers = set(places.translate(None, string.ascii_uppercase.encode()).split())
    found.width = max([found.width, *(_index(letters) + 1 for letters in columns)])
    found.height = max([found.height, *map(int, numbers)])


def _beyond(width: int, height: int) -> re.Pattern[bytes]:
    """For a value outside these bounds, or a cell of unusual spelling."""
    place = _up_to(_letters(width - 1) or b"A", b"A-Z") + _up_to(b"%d" % height, b"0-9")
    return re.compile(rb'<c(?! r="(?:%s"|\w++"[^<>]*+(?<=/)))[\s/>]' % place)


def _up_to(last: bytes, digits: bytes) -> bytes:
    """A pattern for the numerals up to `last`: shorter ones, and those that are lower somewhere."""
    options = [b"[%s]{1,%d}+" % (digits, len(last) - 1)] if len(last) > 1 else []
    for at, digit in enumerate(last):
        if digit > digits[0]:
            rest = b"[%s]" % digits * (len(last) - at - 1)
            options.append(b"%s[%c-%c]%s" % (last[:at], digits[0], digit - 1, rest))
    return b"(?:%s)" % b"|".join([*options, last])


def _note_marks(found: Survey, xml: bytes, percent: re.Pattern[bytes] | None) -> None:
    """Looking for one byte of a pattern is many times as fast as looking for the pattern."""
    for style in percent.finditer(xml) if percent else ():
        if cell := _PLACE.match(xml, xml.rfind(b"<", 0, style.end())):
            found.percents[int(cell[2])].append(_index(cell[1]))
    for letters, number, error in _ERROR.findall(xml) if b"#" in xml else ():
        found.marks[int(number)][_index(letters)] = _text(error)
    found.hidden_rows.update(map(int, _HIDDEN.findall(xml)))
    for left, top, right, bottom in _MERGED.findall(xml) if b"g" in xml else ():
        found.merge(int(top), _index(left), int(bottom), _index(right))


def _note_unsaved(found: Survey, xml: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Yields the formulas whose value is 0."""
    for letters, digits, attributes, formula, value in _FORMULA.findall(xml):
        number, index = int(digits), _index(letters)
        if b"0" in value:
            yield number, index, formula
        elif not (value and b't="str"' in attributes):  # which is the saved value ""
            found.marks[number][index] = unsaved(_text(formula), number, index)
