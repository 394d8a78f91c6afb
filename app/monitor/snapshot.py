"""The stored form of a monitor: a magic number, a version, a CRC-32, and the state in MessagePack.

A change to any struct reached from `Snapshot`, or to a detector's state fields, needs a new version, a migration
here and a sample in tests/data/formats.
"""

import struct
import zlib
from typing import Any, TypeVar

import msgspec
import numpy as np

from app.monitor.disorder import Disorder
from app.monitor.learner import LearnerState
from app.monitor.plan import Published
from app.monitor.repeats import SourceState
from app.monitor.timeline import TimelineState
from app.monitor.watch import WatchState
from app.records import Reason, Refusal

MAGIC = b"HWS"
# Version 2 adds `disorder` and what a scan with windows needs, all in fields that version 1 leaves at their defaults.
# Version 3 is for a network that relearns a model which it was given.
VERSION = 3
_HEADER = struct.Struct("<3sBI")
# An array is a MessagePack extension whose code is the position of its type here.
_ARRAY_TYPES = tuple(map(np.dtype, ("<f8", "<f4", "<i8", "<i4", "<i2", "i1", "<u8", "<u4", "<u2", "u1", "?")))
_ARRAY_CODES = {dtype: code for code, dtype in enumerate(_ARRAY_TYPES)}

Stored = TypeVar("Stored")


class Snapshot(msgspec.Struct, omit_defaults=True):
    timeline: TimelineState
    # The time up to which the detectors have been given events.
    processed: float
    watches: list[WatchState] = []
    sources: dict[str, SourceState] = {}
    repeats: int = 0
    # Events are packed records, which name their nodes.
    buffered: bytes = b""
    held: bytes = b""
    published: Published | None = None
    learner: LearnerState | None = None
    collected: bytes = b""
    learned_nodes: list[str] = []
    disorder: Disorder | None = None

    @property
    def version(self) -> int:
        """The oldest that can hold it, so that state stays readable after a rollback wherever it can."""
        if self.learner and self.learner.replaces:
            return 3
        lesson = self.learner and self.learner.lesson
        is_newer = self.disorder is not None or any("course" in watch.detector for watch in self.watches)
        return 2 if is_newer or (lesson and lesson.detector.tuning.windows) else 1


def _encode_array(array: Any) -> msgspec.msgpack.Ext:
    shape = struct.pack(f"<B{array.ndim}I", array.ndim, *array.shape)
    return msgspec.msgpack.Ext(_ARRAY_CODES[array.dtype], shape + array.tobytes())


def _decode_array(code: int, data: memoryview) -> Any:
    shape = struct.unpack_from(f"<{data[0]}I", data, 1)
    return np.frombuffer(data, _ARRAY_TYPES[code], offset=1 + 4 * len(shape)).reshape(shape)


_encode = msgspec.msgpack.Encoder(enc_hook=_encode_array).encode


def encode_snapshot(snapshot: msgspec.Struct) -> bytes:
    body = _encode(snapshot)
    return _HEADER.pack(MAGIC, getattr(snapshot, "version", 1), zlib.crc32(body)) + body


def decode_snapshot(data: bytes, kind: type[Stored]) -> Stored:
    try:
        magic, version, checksum = _HEADER.unpack_from(data)
        if magic != MAGIC:
            raise ValueError("it is not a snapshot")
        if not 1 <= version <= VERSION:
            raise ValueError(f"it has version {version}; this release reads 1 to {VERSION}")
        if zlib.crc32(body := data[_HEADER.size :]) != checksum:
            raise ValueError("its checksum is wrong")
        stored = msgspec.msgpack.decode(body, type=kind, ext_hook=_decode_array)
        # The checksum does not cover the version.
        if version != getattr(stored, "version", 1):
            raise ValueError("its version does not fit its content")
        return stored
    except (ValueError, IndexError, RecursionError, struct.error, msgspec.DecodeError) as error:
        raise Refusal(Reason.UNREADABLE_STATE, f"the stored state cannot be read: {error}") from None
