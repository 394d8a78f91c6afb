"""The fields that a record gets from the Kafka message that holds it."""

from collections.abc import Collection, Sequence

from confluent_kafka import TIMESTAMP_NOT_AVAILABLE, Message

from app.mapping import Record
from app.settings.sources import HEADERS, KEY, TIMESTAMP
from app.sources.decoding import Decoded

ENVELOPE = (TIMESTAMP, KEY, HEADERS)


def enveloped(decoded: Decoded, messages: Sequence[Message], wanted: Collection[str]) -> Decoded:
    """Add those parts of the `ENVELOPE` that are wanted."""
    for part, add in zip(ENVELOPE, (_add_timestamp, _add_key, _add_headers), strict=True):
        if part in wanted:
            for record, owner in zip(decoded.records, decoded.owners, strict=True):
                add(record, messages[owner])
    return decoded


def _add_timestamp(record: Record, message: Message) -> None:
    kind, milliseconds = message.timestamp()
    if kind != TIMESTAMP_NOT_AVAILABLE:
        record[TIMESTAMP] = milliseconds


def _add_key(record: Record, message: Message) -> None:
    if (key := message.key()) is not None:
        record[KEY] = key.decode(errors="backslashreplace")


def _add_headers(record: Record, message: Message) -> None:
    try:
        for name, value in dict(message.headers() or ()).items():
            record[HEADERS + name] = value.decode(errors="backslashreplace") if isinstance(value, bytes) else value
    except (UnicodeDecodeError, SystemError):
        pass  # confluent-kafka gives no header if the name of one is not UTF-8
