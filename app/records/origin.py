"""Where `pack` read a record's events. It travels in a Kafka header, and lets a worker drop what is sent twice."""

from collections.abc import Sequence
from typing import Annotated, Literal

import msgspec

from app.records.inputs import Source

HEADER = "hawkeswatch-origin"

Offset = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]


class Origin(msgspec.Struct, array_like=True, gc=False):
    """`source` names a partition. `offsets` rise, with one for each event, or just one for a record passed on whole.

    `after` is the last offset of the network's previous record, unless the brokers had already confirmed that one.
    """

    version: Literal[1]
    """Of this format."""
    source: Source
    after: Offset | None
    offsets: Annotated[list[Offset], msgspec.Meta(min_length=1)]


encode_origin = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Origin).decode


def origin_in(headers: Sequence[tuple[str, bytes | None]]) -> Origin | None:
    for name, value in headers:
        if name == HEADER:
            try:
                return _decode(value or b"")
            except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                return None
    return None
