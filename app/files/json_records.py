"""Reads JSON: a record on each line, an array of records, or documents that wrap them."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, count, islice

import msgspec

from app.files import headings
from app.files.options import NO_COLUMN
from app.files.recording import Recording
from app.files.records import Numbered, Records
from app.files.source import Source, shown
from app.files.text_blocks import Block
from app.mapping import Record, opentelemetry

# Gives the records inside a value.
Unwrap = Callable[[Record], list[Record]]

NOT_JSON = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
# Dates in milliseconds are this far from 1970, and dates in seconds are not.
MILLISECONDS_FROM = 1e10


def read_json_lines(first: Block, rest: Iterator[Block], source: Source) -> dict[str, Recording]:
    source.format, blocks = "JSON Lines", chain([first], rest)
    line = first.text.lstrip().partition(b"\n")[0].rstrip()
    if line.startswith(b"{") and not line.endswith(b"}"):
        # Either one document runs over many lines, or the first line is a bad one.
        held = list(blocks)
        try:
            document = msgspec.json.decode(b"".join(block.text for block in held))
        except NOT_JSON:
            blocks = chain(held)
        else:
            source.format = "JSON"
            return _read([[(1, document)]], "document", source)
    return _read((_decode_lines(block, source) for block in blocks), "line", source)


def read_json_array(blocks: Iterable[Block], source: Source) -> dict[str, Recording]:
    source.format = "JSON"
    try:
        items = msgspec.json.decode(b"".join(block.text for block in blocks), type=list[msgspec.Raw])
        return _read([enumerate(map(msgspec.json.decode, items), 1)], "item", source)
    except NOT_JSON as error:
        raise source.error(f"the file is not one JSON array ({error}): write one object on each line") from None


def _decode_lines(block: Block, source: Source) -> Iterator[Numbered]:
    decode = msgspec.json.Decoder().decode
    for number, line in enumerate(block.text.splitlines(), block.first_line):
        try:
            yield number, decode(line)
        except NOT_JSON:
            if line.lstrip().startswith((b"//", b"#", b"```")):
                source.tally("comment lines left out", f"line {number}")
            elif line.decode(errors="replace").encode() != line:
                raise source.error(f"{shown(line)} is not UTF-8: give the --encoding", f"line {number}") from None
            elif line.strip():
                source.reject(f"{shown(line)} is not a whole, valid JSON object on one line", f"line {number}")


def _read(parts: Iterable[Iterable[Numbered]], unit: str, source: Source) -> dict[str, Recording]:
    """The first value tells what kind they all are."""
    records, unwrap, is_chosen = Records(source, unit), None, False
    for part in map(iter, parts):
        head = list(islice(part, 1))
        if head and not is_chosen:
            is_chosen, unwrap = True, _unwrapper(head[0][1], records, source) if type(head[0][1]) is dict else None
        values = chain(head, part)
        records.add(_unwrapped(values, unwrap, unit, source) if unwrap else values)
    return records.finish()


def _unwrapped(values: Iterable[Numbered], unwrap: Unwrap, unit: str, source: Source) -> Iterator[Numbered]:
    for number, value in values:
        try:
            inside = unwrap(value)
        except (AttributeError, KeyError, TypeError, ValueError):
            source.reject(f"{shown(value)} is not laid out as {source.format} should be", f"{unit} {number}")
        else:
            yield from ((f"{number}, record {index}", record) for index, record in enumerate(inside, 1))


def _unwrapper(first: Record, records: Records, source: Source) -> Unwrap | None:
    if opentelemetry.is_export(first):
        source.format = "OpenTelemetry JSON"
        records.known = {"time": "time", "node": opentelemetry.SERVICE, "network": NO_COLUMN, "count": NO_COLUMN}
        return opentelemetry.unpack
    if first.get("type") in ("FeatureCollection", "Feature") and first.keys() & {"features", "geometry"}:
        source.format = "GeoJSON"
        return lambda value: [_feature(each, records) for each in value.get("features", [value])]
    if type(first.get("time_since_start")) is list:
        source.format, numbers = "EasyTPP's sequences", count()
        records.known = {"time": "time_since_start", "node": "type_event", "network": "seq_idx", "count": NO_COLUMN}
        return lambda sequence: [{"seq_idx": next(numbers)} | sequence]
    lists = [key for key, items in first.items() if type(items) is list and items and type(items[0]) is dict]
    if len(lists) == 1 and not records.has_time(first) and records.has_time(first[lists[0]][0]):
        source.note(f"the records are those in the list {shown(lists[0])}")
        return lambda page: list(page[lists[0]])
    return None


def _feature(feature: Record, records: Records) -> Record:
    record, geometry = dict(feature["properties"] or {}), feature.get("geometry") or {}
    if not headings.usual(list(record), "latitude"):
        point = geometry["coordinates"] if geometry.get("type") == "Point" else (None, None)
        record |= dict(zip(("longitude", "latitude"), point, strict=False))
    time = record.get("time")
    if isinstance(time, int | float) and abs(time) > MILLISECONDS_FROM:
        records.time_unit = "ms"
    return record
