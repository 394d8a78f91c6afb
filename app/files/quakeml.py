"""Reads a QuakeML catalogue: each event at its preferred origin."""

from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

from app.files.recording import Recording
from app.files.records import Records
from app.files.source import Source
from app.files.text_blocks import Block
from app.mapping import Record


def read_quakeml(blocks: Iterable[Block], source: Source) -> dict[str, Recording]:
    source.format = "QuakeML"
    records = Records(source, "event")
    try:
        records.add(enumerate(map(_record, _events(blocks, source)), 1))
    except ParseError as error:
        raise source.error(f"the XML cannot be read ({error}): copy or export it again") from None
    return records.finish()


def _events(blocks: Iterable[Block], source: Source) -> Iterator[Element]:
    parser: XMLPullParser[Element] = XMLPullParser(["end"])
    is_catalogue = False
    for block in blocks:
        # As text, because the bytes are no longer in the encoding that the file declares.
        parser.feed(block.text.decode(errors="replace").lstrip(None if block.first_line == 1 else ""))
        for *_, element in parser.read_events():
            if isinstance(element, Element):
                element.tag = element.tag.rpartition("}")[2]
                is_catalogue = is_catalogue or element.tag == "eventParameters"
                if element.tag == "event" and "publicID" in element.attrib:
                    yield element
                    element.clear()
    parser.close()
    if not is_catalogue:
        raise source.error("this XML is not QuakeML: export the events as CSV")


def _record(event: Element) -> Record:
    origin, magnitude = _preferred(event, "origin"), _preferred(event, "magnitude")
    return {
        **{name: _text(origin, f"{name}/value") for name in ("time", "latitude", "longitude", "depth")},
        "mag": _text(magnitude, "mag/value"),
        "type": _text(event, "type"),
        "status": _text(origin, "evaluationStatus"),
    }


def _preferred(event: Element, tag: str) -> Element:
    wanted, found = _text(event, f"preferred{tag.title()}ID"), event.findall(tag)
    return next((each for each in found if each.get("publicID") == wanted), found[0] if found else Element(tag))


def _text(element: Element, path: str) -> str:
    return element.findtext(path, "").strip()
