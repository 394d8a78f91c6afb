"""What the alarm, statistics and dead-letter topics carry, as JSON.

Later releases may add fields and reasons, so a consumer should ignore those that it does not know.
"""

import hashlib
from typing import Literal

import msgspec

Closure = Literal["mute", "normal", "false_alarm"]
# A cause with less than this share of the strongest one's evidence is mostly chance.
LEADING_SHARE = 0.25


class Cause(msgspec.Struct, frozen=True, kw_only=True):
    """A node, or the edge into it from `source`, that an alarm blames.

    `change` is the relative change in a node's rate, or the change in an edge's weight. `score` is its evidence.
    A learned scan also gives the node's `observed` and `expected` events since the change.
    """

    node: str
    """The node's name."""
    source: str | None = None
    direction: Literal["up", "down"]
    """The sign of `change`."""
    change: float
    """For a node, 0.5 is half as fast again and −1 is silent. A scan understates it for a node that excites itself."""
    score: float
    observed: int | None = None
    expected: float | None = None


class Alarm(msgspec.Struct, frozen=True, kw_only=True):
    """A `resolved` record repeats its `firing` one, with the time at which it resolved.

    A learned scan also gives the network's `observed` and `expected` events since the change, and a `summary`.
    """

    version: int = 1
    """The version of this format."""
    id: str
    """Is derived from the network, the detector and the time, so a repeat after a crash has the same one."""
    status: Literal["firing", "resolved"]
    """With `id`, it identifies the record."""
    network: str
    """The network's name."""
    detector: str
    """The detector's name, or `source` for a source that has stopped sending."""
    kind: str
    """The detector's kind, or `silence`. The `statistic` and `threshold` of a silence are in seconds."""
    time: float
    """The end of the step that crossed the threshold."""
    change_time: float
    """The estimate of when the change began."""
    statistic: float
    """The detector's statistic at the crossing."""
    threshold: float
    """The limit that it crossed."""
    model: str | None = None
    """The fingerprint of the normal model, as `check` and `state` show it."""
    explanation: tuple[Cause, ...] = ()
    """Up to ten nodes and edges, strongest first."""
    observed: int | None = None
    """The events since `change_time`."""
    expected: float | None = None
    """How many would have been normal."""
    summary: str | None = None
    """One sentence for a person. Its wording may change."""
    link: str | None = None
    """The incident's page, if `ui.url` is set."""
    closed_by: Closure | None = None
    """On a `resolved` record, the action that ended the incident. It is null if the change itself ended."""

    @property
    def leading_causes(self) -> list[Cause]:
        """The causes worth marking in a picture."""
        strongest = max((cause.score for cause in self.explanation), default=0.0)
        return [cause for cause in self.explanation if cause.score >= min(LEADING_SHARE * strongest, strongest)]


def alarm_id(network: str, detector: str, time: float) -> str:
    """Derived from content alone, so that a repeat after a crash has the same id."""
    return hashlib.sha256(msgspec.json.encode([network, detector, float(time).hex()])).hexdigest()[:24]


class Statistic(msgspec.Struct, frozen=True, kw_only=True):
    """The statistic at one grid time. `peak` is its greatest value since the detector's previous such record."""

    version: int = 1
    """The version of this format."""
    network: str
    """The network's name."""
    detector: str
    """The detector's name."""
    time: float
    """The end of the step."""
    statistic: float
    """Its value then."""
    peak: float
    change_time: float
    """The estimate of when a change began, if there is one."""
    threshold: float | None
    """The limit in force, if there is one."""


class DeadLetter(msgspec.Struct, frozen=True, kw_only=True):
    """Input that was not used. JSON holds its bytes in base64.

    `key` and `value` are the original record's. If it could be read, `remainder` is a packed record of just the
    `count` events that were refused, which can be sent again without counting the others twice.
    """

    version: int = 1
    """The version of this format."""
    reason: str
    """One of the reasons for a dead letter."""
    detail: str
    """A sentence that names every fault of the record."""
    network: str | None
    """The network's name, if it is known."""
    count: int = 0
    topic: str
    """The topic that the record came from."""
    partition: int
    """Its partition there."""
    offset: int
    """Its offset there."""
    key: bytes | None
    value: bytes | None
    """It is null if it would not fit in a message, or if the letter is only a report."""
    remainder: bytes | None = None
