"""From the bytes of a source's messages to records with fields."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import NamedTuple

import msgspec
from confluent_kafka import Message

from app.files.date_cells import MONTHS
from app.files.log_lines import YEARLESS
from app.mapping import Record, Unmappable, opentelemetry
from app.mapping.lines import KNOWN_FORMATS, LineFormat
from app.records.decoding import is_too_deep
from app.records.limits import MAX_NESTING, MAX_RECORD_BYTES
from app.settings.sources import SourceSettings
from detectors import InputError

# Gives the records in one value, or raises Unmappable.
Decode = Callable[[bytes], list[Record]]

# RE2's time grows with the line times the pattern.
MAX_LINE_BYTES = 64 << 10

_decode_json = msgspec.json.Decoder().decode


class Unavailable(InputError):
    """The records may be sound, but cannot be decoded now."""


class Decoded(NamedTuple):
    """Each record has the index of its message in `owners`. `refusals` says what is wrong with a message."""

    records: list[Record]
    owners: Sequence[int]
    refusals: dict[int, str]


def decoder_for(source: SourceSettings) -> Callable[[Sequence[Message]], Decoded]:
    if source.encoding == "text":
        formats = [LineFormat(source.pattern)] if source.pattern else KNOWN_FORMATS
        return lambda messages: _lines(messages, formats)
    decode: Decode
    if source.encoding == "json":
        decode = json_records
    elif source.registry and source.encoding in ("avro", "protobuf"):
        with needing_extra("registry"):
            from app.sources.registry import Registry
        decode = Registry(source.registry).decode
    else:
        with needing_extra("otlp"):
            from app.sources.otlp import otlp_decoder
        decode = otlp_decoder(source.encoding)
    return lambda messages: _one_by_one([message.value() for message in messages], decode)


@contextmanager
def needing_extra(extra: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise InputError(f"these records need {error.name}: pip install 'hawkeswatch[{extra}]'") from None


def json_records(value: bytes) -> list[Record]:
    """An object, an array of objects, or an OpenTelemetry export. A JSON Schema serializer's prefix is passed over."""
    if not value.startswith(b"{"):
        value = value[5:] if value.startswith(b"\0") else value.removeprefix(b"\xef\xbb\xbf")
    if is_too_deep(value):
        raise Unmappable(f"the record is nested more than {MAX_NESTING} levels deep")
    try:
        document = _decode_json(value)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise Unmappable(f"the record is not JSON ({error})") from None
    if type(document) is dict:
        return opentelemetry.unpack(document) if opentelemetry.is_export(document) else [document]
    if type(document) is not list or any(type(record) is not dict for record in document):
        raise Unmappable("the record is JSON, but not an object with fields")
    return document


def _one_by_one(values: Sequence[bytes | None], decode: Decode) -> Decoded:
    records: list[Record] = []
    owners: list[int] = []
    refusals = {}
    for index, value in enumerate(values):
        try:
            if value and len(value) > MAX_RECORD_BYTES:
                raise Unmappable(f"the record has {len(value):,} bytes; the limit is {MAX_RECORD_BYTES:,}")
            # A tombstone is no event.
            inside = [] if value is None else decode(value)
        except Unmappable as error:
            refusals[index] = str(error)
        else:
            records += inside
            owners += [index] * len(inside)
    return Decoded(records, owners, refusals)


def _lines(messages: Sequence[Message], formats: Sequence[LineFormat]) -> Decoded:
    """A message is one line. Whatever follows, such as a stack trace, is there for a pattern to match or not."""
    unread, refusals = {}, {}
    for index, message in enumerate(messages):
        if (value := message.value()) and len(value) > MAX_LINE_BYTES:
            refusals[index] = f"the line has {len(value):,} bytes; the limit is {MAX_LINE_BYTES:,}"
        elif value is not None:
            unread[index] = value.decode(errors="replace").rstrip("\r\n")
    found: dict[int, Record] = {}
    for line_format in formats:
        for index, record in zip(list(unread), line_format.records(list(unread.values())), strict=True):
            if record:
                found[index] = _with_year(record, messages[index])
                del unread[index]
    names = " or ".join(line_format.name for line_format in formats)
    refusals |= dict.fromkeys(unread, f"the line is not {names}")
    return Decoded([found[index] for index in sorted(found)], sorted(found), refusals)


def _with_year(record: Record, message: Message) -> Record:
    """Syslog's dates have no year. Each gets the one that puts it within half a year of its Kafka timestamp."""
    if (date := YEARLESS.fullmatch(record.get("time") or "")) and (month := MONTHS.get(date[1].lower())):
        written = datetime.fromtimestamp(min(max(message.timestamp()[1] / 1000, 0), 1e11), UTC)
        record["time"] = f"{date[1]} {date[2]} {written.year + round((written.month - month) / 12)} {date[3]}"
    return record
