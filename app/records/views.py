"""What workers tell the live page, as MessagePack on the compacted views topic. Only the page reads it.

Each record is complete in itself, so the page needs no store of its own. Times named `at` are on the wall clock.
"""

from typing import Literal

import msgspec

from app.records.actions import Action
from app.records.outputs import Alarm, Closure

# Why an alarm was kept off the alarm topic.
Held = Closure


class Excerpt(msgspec.Struct, frozen=True, gc=False):
    """As much of a model's graph as can be drawn. An edge is its source's place in `nodes`, its target's, a weight."""

    nodes: list[str]
    edges: list[tuple[int, int, float]]
    caption: str


class Picture(msgspec.Struct, frozen=True, gc=False):
    """What one detector saw from `since` to `until`, in bins of `width` whose first opens at `origin`."""

    detector: str
    threshold: float | None
    lower: float | None
    origin: float
    width: float
    since: float
    until: float
    # The first node of each row. A last row, which has no name, is for nodes that the model lacks.
    rows: list[str]
    nodes: int
    # [bin, row], as little-endian unsigned integers of the least size that holds them.
    counts: bytes
    # [bin, (expected events, greatest statistic, least statistic)], as little-endian 32-bit floats.
    curves: bytes


class Mute(msgspec.Struct, frozen=True, gc=False):
    """`since` is None once it has begun."""

    since: float | None
    until: float
    by: str


class Drops(msgspec.Struct, frozen=True, gc=False):
    """The dead letters about a network since its worker took it over, and the last of them."""

    count: int
    at: float
    reason: str
    detail: str


class _View(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    version: Literal[1] = 1
    at: float


class NetworkView(_View, frozen=True, kw_only=True, tag="network"):
    network: str
    phase: Literal["refused", "warming_up", "monitoring", "relearning"]
    warm_up: float = 1.0
    events: int = 0
    # The greatest recent share of a threshold.
    closeness: float | None = None
    # When its source was last heard, and from when that counts as a silence.
    heard_at: float = 0.0
    silent_at: float = 0.0
    drops: Drops | None = None
    mutes: tuple[Mute, ...] = ()
    false_alarms: tuple[str, ...] = ()
    pictures: tuple[Picture, ...] = ()
    # An `Excerpt` or None, which a worker encodes once for each model.
    graph: msgspec.Raw = msgspec.Raw(b"\xc0")

    @property
    def key(self) -> str:
        return network_key(self.network)


class IncidentView(_View, frozen=True, kw_only=True, tag="incident"):
    alarm: Alarm
    held: Held | None = None
    picture: Picture | None = None
    graph: Excerpt | None = None

    @property
    def key(self) -> str:
        """A worker that repeats an alarm after a crash has seen less, and its picture must not replace the first."""
        return f"incident/{self.alarm.id}/{self.alarm.status}/{self.picture and self.picture.since}"


class ActionView(_View, frozen=True, kw_only=True, tag="action"):
    network: str
    action: Action
    refusal: str | None = None

    @property
    def key(self) -> str:
        return f"action/{self.action.id}/{self.network}"


View = NetworkView | IncidentView | ActionView


def network_key(network: str) -> str:
    return f"network/{network}"
