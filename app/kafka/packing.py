"""Turns a batch of records into fewer: each run of a network's plain events becomes one packed record."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
from confluent_kafka import Message

from app.kafka.sender import MAX_MESSAGE_BYTES
from app.records import Event, Refusal, decode_record, encode_events
from app.records.limits import MAX_NAME_LENGTH
from app.records.origin import Origin, encode_origin

# A key, a value, and the header that gives their origin.
Packed = tuple[bytes | None, bytes | None, bytes]

_LONGEST_OFFSET_BYTES = 9


def pack_partition(source: str, messages: Iterable[Message]) -> Iterator[Packed]:
    """`messages` are from the one partition that `source` names, in order. Each network's stay in that order."""
    by_key: defaultdict[bytes | None, list[Message]] = defaultdict(list)
    for message in messages:
        by_key[message.key()].append(message)
    for key, group in by_key.items():
        after = None
        for value, offsets in _merged(group) if key and len(key) <= MAX_NAME_LENGTH else map(_unchanged, group):
            yield key, value, encode_origin(Origin(1, source, after, offsets))
            after = offsets[-1]


def _merged(messages: list[Message]) -> Iterator[tuple[bytes | None, list[int]]]:
    events: list[Event] = []
    offsets: list[int] = []
    for message in messages:
        if event := _plain_event(message.value()):
            events.append(event)
            offsets.append(message.offset() or 0)
        else:
            yield from _packed(events, offsets)
            yield _unchanged(message)
            events, offsets = [], []
    yield from _packed(events, offsets)


def _unchanged(message: Message) -> tuple[bytes | None, list[int]]:
    return message.value(), [message.offset() or 0]


def _plain_event(value: bytes | None) -> Event | None:
    """Anything else goes on unchanged: the worker explains what is wrong with it, or drops it if it is a repeat."""
    try:
        record = decode_record(value or b"")
    except Refusal:
        return None
    return record if type(record) is Event and record.sequence is None and math.isfinite(record.time) else None


def _packed(events: list[Event], offsets: list[int]) -> Iterator[tuple[bytes, list[int]]]:
    if not events:
        return
    index: dict[str, int] = {}
    nodes = np.array([index.setdefault(event.node, len(index)) for event in events], np.int32)
    record = encode_events(list(index), nodes, [event.time for event in events])
    if len(record) + _LONGEST_OFFSET_BYTES * len(offsets) <= MAX_MESSAGE_BYTES:
        yield record, offsets
    else:
        for half in slice(len(events) // 2), slice(len(events) // 2, None):
            yield from _packed(events[half], offsets[half])
