"""What a combiner and its shards send one another through the events topic.

A message is MessagePack, cut into records that any broker will take. Each record has a header: the magic number, the
version, the message's digest, and this piece's number among how many.
"""

import hashlib
import struct
from collections.abc import Iterator
from typing import TypeVar

import msgspec
import numpy as np

from app.monitor.outputs import Forward
from app.records import Reason, Refusal
from detectors.parts import Partial

MAGIC = b"\x89HS"
VERSION = 1
PIECE_BYTES = 512 << 10
# A sender that is killed leaves a message unfinished, and its successor sends another.
MAX_UNFINISHED_BYTES = 64 << 20
MAX_UNFINISHED = 256
_HEADER = struct.Struct("<3sB16sHH")
_ENTRY = np.dtype([("end", "<f8"), ("time", "<f8"), ("node", "<u4"), ("amount", "<f8")])

# By digest, the pieces that have come of each unfinished message.
Unfinished = dict[bytes, dict[int, bytes]]


class Span(msgspec.Struct, frozen=True):
    """The steps from `since` to `until`, of one shard of one detector.

    `signature` names the models and settings, and `epoch` counts the network's resets.
    """

    signature: str
    epoch: int
    detector: str
    shard: int
    since: float
    until: float


class Request(msgspec.Struct, frozen=True, tag=True):
    """The events that a shard needs for a span, as float64 times and int32 indices. The grid began at `start`."""

    span: Span
    start: float
    times: bytes
    nodes: bytes


class Reply(msgspec.Struct, frozen=True, tag=True):
    """A shard's partial sums for a span, or None if its worker has other settings."""

    span: Span
    entries: bytes | None


Message = TypeVar("Message", Request, Reply)


def forwards(key: str, message: Request | Reply) -> Iterator[Forward]:
    body = msgspec.msgpack.encode(message)
    digest, starts = _digest(body), range(0, len(body), PIECE_BYTES)
    for number, start in enumerate(starts):
        yield Forward(
            key, _HEADER.pack(MAGIC, VERSION, digest, number, len(starts)) + body[start : start + PIECE_BYTES]
        )


def receive(payload: bytes, unfinished: Unfinished, kind: type[Message]) -> Message | None:
    """The message that this record completes, if any. Pieces may come in any order, and more than once."""
    try:
        magic, version, digest, number, count = _HEADER.unpack_from(payload)
        if magic != MAGIC or number >= count:
            raise ValueError("keys with '#shard-' are for the workers' own use; send events under the network's name")
        if version != VERSION:
            raise ValueError(f"it has version {version}; this release reads {VERSION}")
        pieces = unfinished.pop(digest, {}) | {number: payload[_HEADER.size :]}
        if len(pieces) < count:
            unfinished[digest] = pieces
            _forget_oldest(unfinished)
            return None
        body = b"".join(piece for _, piece in sorted(pieces.items()))
        if _digest(body) != digest:
            raise ValueError("its checksum is wrong")
        return msgspec.msgpack.decode(body, type=kind)
    except (ValueError, RecursionError, struct.error, msgspec.DecodeError) as error:
        raise Refusal(Reason.UNDECODABLE, f"not a message between shards: {error}") from None


def encode_partial(partial: Partial) -> bytes:
    return np.rec.fromarrays(list(partial), dtype=_ENTRY).tobytes()


def decode_partial(entries: bytes) -> Partial:
    if len(entries) % _ENTRY.itemsize:
        raise Refusal(Reason.UNDECODABLE, "a shard's partial sums are cut short")
    table = np.frombuffer(entries, _ENTRY)
    partial = Partial(table["end"], table["time"], table["node"], table["amount"])
    if not all(np.isfinite(column).all() for column in partial):
        raise Refusal(Reason.UNDECODABLE, "a shard's partial sums are not finite")
    return partial


def _digest(body: bytes) -> bytes:
    return hashlib.sha256(body).digest()[:16]


def _forget_oldest(unfinished: Unfinished) -> None:
    size = sum(len(piece) for pieces in unfinished.values() for piece in pieces.values())
    while size > MAX_UNFINISHED_BYTES or len(unfinished) > MAX_UNFINISHED:
        size -= sum(map(len, unfinished.pop(next(iter(unfinished))).values()))
