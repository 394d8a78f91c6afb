"""What a checkpoint holds. The state topic and RocksDB have the same keys and values, for each partition:

position             a `Position`, or a `Handover` just after the events topic has grown
network/<n>/<name>   part n of a `StoredNetwork`, cut to fit Kafka's message size
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import msgspec

from app.monitor.clocks import ClocksState
from app.monitor.triage import Triage
from app.records import Alarm
from detectors import InputError

PART_BYTES = 512 << 10
POSITION_KEY = b"position"
NETWORK_PREFIX = b"network/"
# The offset of a network that only other networks have written to: a shard.
NO_SOURCE = -1

Entry = tuple[bytes, bytes | None]  # None deletes the key


class Versioned(msgspec.Struct, frozen=True, kw_only=True):
    version: int = 1


class Position(Versioned, frozen=True):
    """The partition's networks hold exactly the records before `offset`, of the events topic with this id and size."""

    offset: int
    topic_id: str
    partitions: int


class Handover(Position, frozen=True, kw_only=True):
    """The topic had `before` partitions. The networks lack their records in these spans of offsets, by partition."""

    before: int
    unread: dict[int, tuple[int, int]]
    # A release that knows only version 1 would skip those records.
    version: int = 2


class StoredNetwork(Versioned, frozen=True):
    """`offset` is that of the source's last record, and `seen_at` the Unix time at which a worker took it.

    `silence` is the alarm about a silent source, while it is firing. `snapshot` is the monitor's,
    or None if it was too large to keep. `origins` has the last offset taken from each partition that `pack` reads.
    `pace` only says when to look into a silence, so a release that does not know it loses nothing.
    """

    offset: int
    seen_at: float
    silence: Alarm | None
    snapshot: bytes | None
    origins: dict[str, int] = {}
    pace: float | None = None


class UnsettledNetwork(StoredNetwork, frozen=True, kw_only=True):
    """It has senders on other `clocks`, or alarms that were sent `early`, in a silence."""

    clocks: ClocksState | None = None
    early: tuple[Alarm, ...] = ()
    # A release that knows only version 1 would lose the records that wait, and never resolve those alarms.
    version: int = 2


class TriagedNetwork(UnsettledNetwork, frozen=True, kw_only=True):
    """People have muted it, marked a false alarm, or closed one that its detectors still have open."""

    triage: Triage
    # An earlier release would page for what was muted, and never resolve an alarm that had outlasted a mute.
    version: int = 3


class StoredPartition(NamedTuple):
    position: Position | None
    networks: dict[str, StoredNetwork]
    parts: dict[str, int]


def encode_partition(
    position: Position, changed: dict[str, StoredNetwork | None], parts: dict[str, int]
) -> list[Entry]:
    """The entries of one checkpoint. `parts` says how many parts each network has in store, and is kept up to date."""
    entries: list[Entry] = []
    for name, network in changed.items():
        value = b"" if network is None else msgspec.msgpack.encode(network)
        pieces = [value[start : start + PART_BYTES] for start in range(0, len(value), PART_BYTES)]
        for index in range(max(len(pieces), parts.pop(name, 0))):
            key = b"%b%d/%b" % (NETWORK_PREFIX, index, name.encode())
            entries.append((key, pieces[index] if index < len(pieces) else None))
        if pieces:
            parts[name] = len(pieces)
    return [*entries, (POSITION_KEY, msgspec.msgpack.encode(position))]


def decode_partition(entries: Iterable[Entry]) -> StoredPartition:
    """The state that these entries leave, a later one replacing an earlier one with the same key."""
    position = None
    pieces: dict[str, dict[int, bytes]] = defaultdict(dict)
    for key, value in dict(entries).items():
        if value is None:
            continue
        if key == POSITION_KEY:
            position = _decode(value, Position, Handover)
        elif key.startswith(NETWORK_PREFIX):
            index, name = _split(key)
            pieces[name][index] = value
    kinds = (StoredNetwork, UnsettledNetwork, TriagedNetwork)
    networks = {
        name: _decode(b"".join(piece for _, piece in sorted(numbered.items())), *kinds)
        for name, numbered in pieces.items()
    }
    return StoredPartition(position, networks, {name: len(numbered) for name, numbered in pieces.items()})


def network_in(key: bytes) -> str | None:
    return _split(key)[1] if key.startswith(NETWORK_PREFIX) else None


def _split(key: bytes) -> tuple[int, str]:
    try:
        _, index, name = key.split(b"/", 2)
        return int(index), name.decode()
    except ValueError:
        raise InputError(f"the stored state has a key that no worker wrote: {key[:80]!r}") from None


Value = TypeVar("Value", bound=Versioned)


def _decode(value: bytes, *kinds: type[Value]) -> Value:
    """`kinds` has a type for each version, from 1."""
    try:
        version = msgspec.msgpack.decode(value, type=Versioned).version
        if 1 <= version <= len(kinds):
            return msgspec.msgpack.decode(value, type=kinds[version - 1])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"the stored state cannot be read: {error}") from None
    raise InputError(
        f"the stored state has version {version}, and this release reads {len(kinds)}: upgrade hawkeswatch"
    )
