"""The packed form of a batch of events, which is the fastest.

All numbers are little-endian:

    bytes  content
    3      89 48 57
    1      the version, 1
    4      n, the number of events
    4      a, the length of the names
    4      b, the length of the options
    a      the node names, as a JSON array of strings
    b      a JSON object with any of `watermark`, `source` and `sequence`
    8n     the times, as 64-bit floats
    2n     each event's index into the names, unsigned; 4n with more than 65,536 names
"""

import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from app.records.inputs import Events, SequenceNumber, Source
from app.records.limits import MAX_NAME_LENGTH
from app.records.refusal import Reason, Refusal
from detectors import InputError
from detectors.parts import Floats, Indices

# No JSON text starts with this byte.
MAGIC = b"\x89HW"
VERSION = 1
_HEADER = struct.Struct("<3sBIII")
_TIME, _NARROW, _WIDE = np.dtype("<f8"), np.dtype("<u2"), np.dtype("<u4")
_LONGEST_CACHED_NAMES = 1 << 17


class _Options(msgspec.Struct, omit_defaults=True, forbid_unknown_fields=True):
    watermark: float | None = None
    source: Source | None = None
    sequence: SequenceNumber | None = None


_decode_options = msgspec.json.Decoder(_Options).decode
_decode_names = msgspec.json.Decoder(tuple[Annotated[str, msgspec.Meta(max_length=MAX_NAME_LENGTH)], ...]).decode
# A producer usually sends the same names with every record.
_decode_known_names = lru_cache(maxsize=128)(_decode_names)


def _index_type(name_count: int) -> np.dtype[np.unsignedinteger]:
    return _NARROW if name_count <= 1 << 16 else _WIDE


def encode_events(
    names: Sequence[str],
    nodes: ArrayLike,
    times: ArrayLike,
    *,
    watermark: float | None = None,
    source: str | None = None,
    sequence: int | None = None,
) -> bytes:
    """Pack events whose `nodes` are indices into `names`."""
    nodes, times = np.asarray(nodes), np.asarray(times, "<f8")
    if times.ndim != 1 or nodes.shape != times.shape:
        raise InputError(
            f"nodes and times must be lists of equal length, not of shapes {nodes.shape} and {times.shape}"
        )
    if len(nodes) and not 0 <= nodes.min() <= nodes.max() < len(names):
        raise InputError(f"node indices must run from 0 to {len(names) - 1}")
    if len(names) > len(nodes):
        used, nodes = np.unique(nodes, return_inverse=True)
        names = [names[node] for node in used.tolist()]
    packed_names = msgspec.json.encode(names)
    options = msgspec.json.encode(_Options(None if watermark is None else float(watermark), source, sequence))
    header = _HEADER.pack(MAGIC, VERSION, len(times), len(packed_names), len(options))
    return b"".join([header, packed_names, options, times.tobytes(), nodes.astype(_index_type(len(names))).tobytes()])


class Packed(msgspec.Struct, gc=False):
    """`Events` whose arrays are still bytes. Its node indices have not been checked."""

    names: tuple[str, ...]
    count: int
    nodes: bytes
    times: bytes
    watermark: float | None
    source: str | None
    sequence: int | None


def decode_packed(payload: bytes) -> Events:
    packed = split_packed(payload)
    nodes, times = arrays_of([packed])
    if packed.count and (greatest := nodes.view(np.uint32).max()) >= len(packed.names):
        raise _bad(f"node index {greatest} is outside its {len(packed.names)} names")
    return Events(packed.names, nodes, times, packed.watermark, packed.source, packed.sequence)


def split_packed(payload: bytes) -> Packed:
    try:
        _, version, count, names_size, options_size = _HEADER.unpack_from(payload)
        if version != VERSION:
            raise ValueError(f"it has version {version}; this release reads {VERSION}")
        options_at = _HEADER.size + names_size
        times_at = options_at + options_size
        decode_names = _decode_known_names if names_size <= _LONGEST_CACHED_NAMES else _decode_names
        names = decode_names(payload[_HEADER.size : options_at])
        options = _decode_options(payload[options_at:times_at])
    except (struct.error, ValueError, msgspec.DecodeError) as error:
        raise _bad(error) from None
    nodes_at = times_at + 8 * count
    if len(payload) != (size := nodes_at + count * _index_type(len(names)).itemsize):
        raise _bad(f"its header promises {size} bytes, but it has {len(payload)}")
    nodes, times = payload[nodes_at:], payload[times_at:nodes_at]
    return Packed(names, count, nodes, times, options.watermark, options.source, options.sequence)


def arrays_of(records: Sequence[Packed]) -> tuple[Indices, Floats]:
    """The nodes and times of records that have the same names, end to end."""
    nodes = np.frombuffer(b"".join([record.nodes for record in records]), _index_type(len(records[0].names)))
    times = np.frombuffer(bytearray().join([record.times for record in records]), _TIME)
    return nodes.astype(np.int32), times.astype(np.float64, copy=False)


def _bad(cause: object) -> Refusal:
    return Refusal(Reason.UNDECODABLE, f"bad packed record: {cause}")
