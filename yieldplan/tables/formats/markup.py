"""XML as a stream of events, without entities, and of bounded size."""

from collections.abc import Callable
from xml.parsers import expat

from yieldplan.errors import InvalidInputError

MAX_ELEMENTS = 1_600_000  # two for a cell, and as many as Python takes in within five seconds


def walk(
    content: bytes,
    start: Callable[[str, dict[str, str]], None],
    end: Callable[[str], None] | None = None,
    text: Callable[[str], None] | None = None,
    encoding: str | None = None,
) -> None:
    """Names come as they are written, with their prefixes."""
    if content.count(b"<") - content.count(b"</") > MAX_ELEMENTS:
        raise InvalidInputError(
            f"The file has more than {MAX_ELEMENTS:,} XML elements, which is the limit. "
            "Save it as .xlsx or CSV."
        )
    parser = expat.ParserCreate(encoding)
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = _refuse_doctype
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = text
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        raise InvalidInputError(f"The file's XML is damaged: {error}.") from None


def _refuse_doctype(*_: object) -> None:
    raise InvalidInputError("The file's XML declares a DOCTYPE or entities, as no workbook does.")


def local(name: str) -> str:
    return name.rpartition(":")[2]


def elements(content: bytes, *names: str) -> list[tuple[str, dict[str, str]]]:
    """Those of these names, in order, with their attributes, all without prefixes."""
    found = []

    def start(name: str, attributes: dict[str, str]) -> None:
        if local(name) in names:
            found.append((local(name), {local(k): v for k, v in attributes.items()}))

    walk(content, start)
    return found
