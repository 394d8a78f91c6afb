"""Reads JSON: a record on each line, an array of records, or documents that wrap them."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, count, islice

import msgspec

from app.files import headings
from app.files.options import NO_COLUMN
from app.files.recording import Recording
from app.files.records import Numbered, Records
from app.files.source import Source, shown
from app.files.text_blocks import Block
from app.mapping import Record, Unmappable, opentelemetry

NOT_JSON = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
# Dates in milliseconds are this far from 1970, and dates in seconds are not.
MILLISECONDS_FROM = 1e10


def read_json_lines(first: Block, rest: Iterator[Block], source: Source) -> dict[str, Recording]:
    source.format = "JSON Lines"
    records, blocks = Records(source, "line"), chain([first], rest)
    if not first.text.lstrip().partition(b"\n")[0].rstrip().endswith(b"}"):
        # Either one document runs over many lines, or the first line is a bad one.
        held = list(blocks)
        with suppress(*NOT_JSON):
            document = msgspec.json.decode(b"".join(block.text for block in held))
            source.format, records.unit = "JSON", "item"
            records.add(enumerate((record for _, record in _unwrapped([(1, document)], records, source)), 1))
            return records.finish()
        blocks = chain(held)
    records.add(_unwrapped(_decode_lines(blocks, source), records, source))
    return records.finish()


def read_json_array(blocks: Iterable[Block], source: Source) -> dict[str, Recording]:
    source.format = "JSON"
    records = Records(source, "item")
    try:
        items = msgspec.json.decode(b"".join(block.text for block in blocks), type=list[msgspec.Raw])
        records.add(_unwrapped(enumerate(map(msgspec.json.decode, items), 1), records, source))
    except NOT_JSON as error:
        raise source.error(f"the file is not one JSON array ({error}): write one object on each line") from None
    return records.finish()


def _decode_lines(blocks: Iterable[Block], source: Source) -> Iterator[Numbered]:
    decode = msgspec.json.Decoder().decode
    for block in blocks:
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


def _unwrapped(values: Iterable[Numbered], records: Records, source: Source) -> Iterator[Numbered]:
    """The records in each value. The first value tells what kind they all are."""
    rest = iter(values)
    head = list(islice(rest, 1))
    unwrap = _unwrapper(head[0][1], records, source) if head and type(head[0][1]) is dict else None
    if unwrap is None:
        yield from chain(head, rest)
        return
    for number, value in chain(head, rest):
        try:
            yield from [(number, record) for record in unwrap(value)]
        except (AttributeError, KeyError, TypeError, Unmappable):
            source.reject(f"{shown(value)} is not laid out as {source.format} should be", f"{records.unit} {number}")


def _unwrapper(first: Record, records: Records, source: Source) -> Callable[[Record], list[Record]] | None:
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
