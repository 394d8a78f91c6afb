"""Counts each event from `pack` once, however often it comes and however its batches were cut."""

from bisect import bisect_right
from contextlib import suppress

from app.records import Events, Refusal, decode_record, encode_events
from app.records.origin import Origin

MAX_SOURCES = 64


def unseen_part(last_offsets: dict[str, int], origin: Origin, payload: bytes) -> bytes | None:
    """What the network has not had of a record, if anything. `last_offsets` is updated, and kept in order of use."""
    last = last_offsets.get(origin.source, -1)
    seen = bisect_right(origin.offsets, last)
    # When a record is lost on the way, its packer sends the whole batch again. Until then, the rest must not overtake.
    if seen == len(origin.offsets) or (origin.after is not None and origin.after > last):
        return None
    if last_offsets.pop(origin.source, None) is None and len(last_offsets) >= MAX_SOURCES:
        del last_offsets[next(iter(last_offsets))]
    last_offsets[origin.source] = origin.offsets[-1]
    if seen:
        with suppress(Refusal):
            if isinstance(events := decode_record(payload), Events):
                return encode_events(events.names, events.nodes[seen:], events.times[seen:])
    return payload
