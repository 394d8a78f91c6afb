"""Decodes many records at once. Most topics hold nothing but single events, which then cost no Python call each."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, cast

import msgspec

from app.records.decoding import decode_record
from app.records.inputs import Event, Record
from app.records.limits import MAX_NAME_LENGTH, MAX_RECORD_BYTES, MAX_RECORD_EVENTS
from app.records.packed import MAGIC, Packed, split_packed
from app.records.refusal import Refusal


class Single(Event, gc=False, forbid_unknown_fields=True):
    """An event that cannot be a repeat, since it has no sequence number."""

    node: Annotated[str, msgspec.Meta(max_length=MAX_NAME_LENGTH)]
    source: None = None
    sequence: None = None


_decode_single = msgspec.json.Decoder(Single).decode


def decode_all(payloads: Sequence[bytes | None]) -> list[Record | Packed | None]:
    """What `decode_record` gives for each, or None where it refuses. A packed record is only split."""
    values = cast(Sequence[bytes], payloads)
    if payloads[0] and not payloads[0].startswith(MAGIC):
        with suppress(ValueError, TypeError):
            if max(map(len, values)) <= MAX_RECORD_BYTES:
                return list(map(_decode_single, values))
    return [_decode(payload) if payload else None for payload in payloads]


def _decode(payload: bytes) -> Record | Packed | None:
    try:
        if payload.startswith(MAGIC):
            packed = split_packed(payload)
            is_allowed = len(payload) <= MAX_RECORD_BYTES and packed.count <= MAX_RECORD_EVENTS
            return packed if is_allowed and (packed.sequence is None or packed.source is not None) else None
        record = decode_record(payload)
    except Refusal:
        return None
    return Single(record.node, record.time) if isinstance(record, Event) and record.sequence is None else record
