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

# No JSON text starts with this byte.
MAGIC = b"\x89HW"
VERSION = 1
_HEADER = struct.Struct("<3sBIII")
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
    return np.dtype("<u2" if name_count <= 1 << 16 else "<u4")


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


def decode_packed(payload: bytes) -> Events:
    try:
        return _unpack(payload)
    except (struct.error, ValueError, msgspec.DecodeError) as error:
        raise Refusal(Reason.UNDECODABLE, f"bad packed record: {error}") from None


def _unpack(payload: bytes) -> Events:
    _, version, count, names_size, options_size = _HEADER.unpack_from(payload)
    if version != VERSION:
        raise ValueError(f"it has version {version}; this release reads {VERSION}")
    options_at = _HEADER.size + names_size
    times_at = options_at + options_size
    decode_names = _decode_known_names if names_size <= _LONGEST_CACHED_NAMES else _decode_names
    names = decode_names(payload[_HEADER.size : options_at])
    options = _decode_options(payload[options_at:times_at])
    index_type = _index_type(len(names))
    if len(payload) != (size := times_at + count * (8 + index_type.itemsize)):
        raise ValueError(f"its header promises {size} bytes, but it has {len(payload)}")
    times = np.frombuffer(payload, "<f8", count, times_at).astype(np.float64)
    nodes = np.frombuffer(payload, index_type, count, times_at + 8 * count)
    if count and nodes.max() >= len(names):
        raise ValueError(f"node index {nodes.max()} is outside its {len(names)} names")
    return Events(names, nodes.astype(np.int32), times, options.watermark, options.source, options.sequence)
