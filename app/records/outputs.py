"""What the alarm, statistics and dead-letter topics carry, as JSON."""

import hashlib
from typing import Literal

import msgspec


class Cause(msgspec.Struct, frozen=True, kw_only=True):
    """A node, or the edge into it from `source`, that an alarm blames.

    `change` is the relative change in a node's rate, or the change in an edge's weight. `score` is its evidence.
    A learned scan also gives the node's `observed` and `expected` events since the change.
    """

    node: str
    source: str | None = None
    direction: Literal["up", "down"]
    change: float
    score: float
    observed: int | None = None
    expected: float | None = None


class Alarm(msgspec.Struct, frozen=True, kw_only=True):
    """A `resolved` record repeats its `firing` one, with the time at which it resolved.

    A learned scan also gives the network's `observed` and `expected` events since the change, and a `summary`.
    """

    version: int = 1
    id: str
    status: Literal["firing", "resolved"]
    network: str
    detector: str
    kind: str
    time: float
    change_time: float
    statistic: float
    threshold: float
    model: str | None = None
    explanation: tuple[Cause, ...] = ()
    observed: int | None = None
    expected: float | None = None
    summary: str | None = None


def alarm_id(network: str, detector: str, time: float) -> str:
    """Derived from content alone, so that a repeat after a crash has the same id."""
    return hashlib.sha256(msgspec.json.encode([network, detector, float(time).hex()])).hexdigest()[:24]


class Statistic(msgspec.Struct, frozen=True, kw_only=True):
    """The statistic at one grid time. `peak` is its greatest value since the detector's previous such record."""

    version: int = 1
    network: str
    detector: str
    time: float
    statistic: float
    peak: float
    change_time: float
    threshold: float | None


class DeadLetter(msgspec.Struct, frozen=True, kw_only=True):
    """Input that was not used. JSON holds its bytes in base64.

    `key` and `value` are the original record's. If it could be read, `remainder` is a packed record of just the
    `count` events that were refused, which can be sent again without counting the others twice.
    """

    version: int = 1
    reason: str
    detail: str
    network: str | None
    count: int = 0
    topic: str
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None
    remainder: bytes | None = None
