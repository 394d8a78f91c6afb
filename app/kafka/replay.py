"""Recorded events sent as a stream."""

import math
import time
from collections.abc import Iterator, Mapping
from itertools import zip_longest

from app.files import Recording
from app.files.playback import closing_records, ends_of, event_records
from app.kafka.producer import EventProducer
from app.settings import Settings

_TICK = 0.05


def replay(
    producer: EventProducer,
    recordings: Mapping[str, Recording],
    settings: Settings,
    until: float | None,
    speed: float | None,
) -> Iterator[float]:
    """Send the recordings side by side, yielding the fraction done as it goes.

    Each ends with a watermark at `until`, or else where its events end. `speed` is units of event time per second;
    None is as fast as Kafka takes them.
    """
    ends = ends_of(recordings, settings, until)
    if active := {network: recording for network, recording in recordings.items() if len(recording.times)}:
        yield from _at_once(producer, active) if speed is None else _paced(producer, active, ends, speed)
    for network, end in ends.items():
        for record in closing_records(end):
            producer.advance(network, record.watermark)


def _at_once(producer: EventProducer, recordings: Mapping[str, Recording]) -> Iterator[float]:
    sent, total = 0, sum(len(recording.times) for recording in recordings.values())
    for turn in zip_longest(*map(event_records, recordings.values())):
        for network, record in zip(recordings, turn, strict=True):
            if record is not None:
                producer.send(network, record.times, record.nodes, names=record.names, watermark=record.watermark)
                sent += len(record.times)
                yield sent / total


def _paced(
    producer: EventProducer, recordings: Mapping[str, Recording], ends: Mapping[str, float], speed: float
) -> Iterator[float]:
    first, last = min(recording.times.item(0) for recording in recordings.values()), max(ends.values())
    began, previous = time.monotonic(), -math.inf
    while previous <= last:
        time.sleep(_TICK)
        now = first + (time.monotonic() - began) * speed
        for network, recording in recordings.items():
            if recording.times[0] < now and previous <= ends[network]:
                part = recording.between(previous, now)
                # The watermark lets a silence count while it lasts, as it would from a live source.
                producer.send(network, part.times, part.nodes, names=part.names, watermark=min(now, ends[network]))
        previous = now
        yield min((now - first) / (last - first), 1.0) if last > first else 1.0
