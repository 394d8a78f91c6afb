"""Decodes many records at once. Most topics hold nothing but single events, which then cost no Python call each."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, cast

import msgspec

from app.records.decoding import decode_record
from app.records.inputs import Event, Record
from app.records.limits import MAX_NAME_LENGTH, MAX_RECORD_BYTES
from app.records.refusal import Refusal


class Single(Event, gc=False, forbid_unknown_fields=True):
    """An event that cannot be a repeat, since it has no sequence number."""

    node: Annotated[str, msgspec.Meta(max_length=MAX_NAME_LENGTH)]
    source: None = None
    sequence: None = None


_decode_single = msgspec.json.Decoder(Single).decode


def decode_all(payloads: Sequence[bytes | None]) -> list[Record | None]:
    """What `decode_record` gives for each, or None where it refuses."""
    values = cast(Sequence[bytes], payloads)
    with suppress(ValueError, TypeError):
        if max(map(len, values)) <= MAX_RECORD_BYTES:
            return list(map(_decode_single, values))
    return list(map(_decode, payloads))


def _decode(payload: bytes | None) -> Record | None:
    try:
        record = decode_record(payload) if payload else None
    except Refusal:
        return None
    return Single(record.node, record.time) if isinstance(record, Event) and record.sequence is None else record
