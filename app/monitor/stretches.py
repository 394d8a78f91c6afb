"""The parts of a record that are on different clocks, as where `pack` has merged the events of several producers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from app.monitor.buffer import NO_EVENTS
from app.monitor.outputs import Rejection
from app.monitor.skew import Clock
from app.records import Event, Events, Reason, Watermark, encode_events

# A record with more long gaps than clocks could explain is a recording of a network that is often quiet.
_MOST_STRETCHES = 4
_NAMES_QUOTED = 5


class Stretch(NamedTuple):
    earliest: float
    latest: float

    def covers(self, events: Events) -> NDArray[np.bool_]:
        return (events.times >= self.earliest) & (events.times <= self.latest)


def as_events(record: Event | Events | Watermark) -> Events:
    if isinstance(record, Event):
        nodes, times = np.zeros(1, np.int32), np.array([record.time])
        return Events((record.node,), nodes, times, None, record.source, record.sequence)
    return record if isinstance(record, Events) else Events((), NO_EVENTS.nodes, NO_EVENTS.times, record.watermark)


def stretches_of(events: Events, tolerance: float, greatest_time: float) -> list[Stretch]:
    """In order, without the times that the monitor will refuse anyway. A watermark counts if it comes alone."""
    times = events.times if len(events.times) or events.watermark is None else np.array([events.watermark])
    if len(times) == 1:
        return [Stretch(time, time)] if abs(time := times.item()) <= greatest_time else []
    times = np.sort(times[np.abs(times) <= greatest_time])
    (gaps,) = (times[1:] - times[:-1] > tolerance).nonzero()
    parts = np.split(times, gaps + 1) if 0 < len(gaps) < _MOST_STRETCHES else [times]
    return [Stretch(part.item(0), part.item(-1)) for part in parts if len(part)]


def senders_of(events: Events, stretch: Stretch) -> tuple[list[str], int]:
    """Who sent the stretch, and how many events it has."""
    nodes = events.nodes[stretch.covers(events)].tolist()
    if events.source is not None:
        return [f"source {events.source}"], len(nodes)
    return [f"node {events.names[node]}" for node in dict.fromkeys(nodes)], len(nodes)


def corrected(
    events: Events, strays: Sequence[tuple[Stretch, Clock]], slack: float
) -> tuple[Events, float, list[Rejection]]:
    """The record as the monitor should have it, the time that it vouches for, and what was taken out of it.

    A corrected time may be a little ahead, and would make others' events late. So it vouches for `slack` less.
    """
    times, kept, rejections = events.times.copy(), np.ones(len(events.times), bool), []
    doubts, watermark = np.zeros(len(times)), events.watermark
    for stretch, clock in strays:
        part = stretch.covers(events)
        if clock.offset is not None:
            times[part] -= clock.offset
            doubts[part], watermark = slack, None
        elif clock.is_ahead:
            kept[part], watermark = False, None
            senders = ", ".join(senders_of(events, stretch)[0][:_NAMES_QUOTED]) or "a watermark"
            detail = f"{senders} jumped to time {stretch.earliest}, while the network went on from {clock.heard_at}"
            remainder = encode_events(events.names, events.nodes[part], events.times[part])
            rejections.append(Rejection(Reason.WILD_TIME, detail, int(part.sum()), remainder))
    vouched = (times - doubts)[kept & np.isfinite(times)]
    reach = float(vouched.max()) if doubts.any() else math.inf
    return (
        msgspec.structs.replace(events, nodes=events.nodes[kept], times=times[kept], watermark=watermark),
        reach,
        rejections,
    )
