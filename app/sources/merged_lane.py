"""Mapped sources. Any partition may hold events of any network, so all those of a lane are merged in one process.

Events leave in order of time, and not of offset. So each partition's bookmark says exactly which of its events are in
the batch. Whoever takes over reads those records again, and sends the very same batch under the same number.
"""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from confluent_kafka import Message, TopicPartition

from app.kafka.backlog import ends_of, sources_group
from app.kafka.cluster import ClusterError, partition_count
from app.kafka.packing import Packed
from app.kafka.reader import Place, offset_after, span_of
from app.kafka.sender import MAX_MESSAGE_BYTES
from app.records import Reason, encode_events, origin
from app.settings.kafka import KafkaSettings
from app.settings.sources import SourceSettings
from app.sources.bookmark import Bookmark, Cut, bookmark_in
from app.sources.clients import Clients
from app.sources.decoding import Unavailable
from app.sources.events import Found, joined, numbered
from app.sources.history import whole_history
from app.sources.lane import Batch, Position
from app.sources.mapper import Mapper, TooMany
from app.sources.merge import Mark, Merge, Track
from app.sources.troubles import Troubles

logger = logging.getLogger(__name__)

_EVENTS_PER_RECORD = 20_000
# A record's place in its origin is its batch's number, followed by this many bits for its part of the batch.
_PART_BITS = 20
# Seconds until records that could not be decoded are read again.
_RETRY_INTERVAL = 1.0
# With a count in each, a few records can be more events than memory holds. A partition gives this many in a turn.
_ROOM = 250_000


class MergedWork:
    """The partitions of the events topic stand for the lanes, and are never read."""

    def __init__(self, kafka: KafkaSettings, mappers: Sequence[Mapper], linger: float) -> None:
        self.group, self.dealt_topic = sources_group(kafka), kafka.events_topic
        # Events that wait for seconds anyway need not cost the brokers ten commits in each.
        self.linger = max(linger, 0.05, min(1.0, *(mapper.source.lateness / 10 for mapper in mappers)))
        self._mappers = sorted(mappers, key=lambda mapper: mapper.source.topic)

    def prepare(self, clients: Clients) -> None:
        for mapper in self._mappers:
            if not partition_count(clients.admin, topic := mapper.source.topic):
                raise ClusterError(f"the topic {topic} does not exist: check `sources` in the settings")

    def lanes(self, clients: Clients, partitions: list[int]) -> list["MergedLane"]:
        names = sorted({mapper.source.lane for mapper in self._mappers})
        count = clients.topic(self.dealt_topic).partitions
        mine = [name for index, name in enumerate(names) if index % count in partitions]
        if topics := [mapper.source.topic for mapper in self._mappers if mapper.source.lane in mine]:
            logger.info("reading %s", ", ".join(topics))
        else:
            logger.info("standing by: another process reads the sources")
        return [MergedLane(clients, [each for each in self._mappers if each.source.lane == name]) for name in mine]


@dataclass
class _Feed:
    """A partition. Its dead letters before the offset `reported` were sent by an earlier reader."""

    mapper: Mapper
    topic_id: str
    track: Track
    reported: int
    is_paused: bool = False
    room: int = _ROOM
    # Its next records could not be taken. What else has been fetched is dropped, and read again from `retry_at`.
    is_blocked: bool = False
    retry_at: float = 0.0


class MergedLane:
    def __init__(self, clients: Clients, mappers: Sequence[Mapper]) -> None:
        self._clients, self._name = clients, mappers[0].source.lane
        self._troubles = {mapper.source.topic: Troubles(mapper) for mapper in mappers}
        stored = [
            (mapper, place, bookmark_in(place.metadata))
            for mapper in mappers
            for place in self._committed(mapper.source)
        ]
        self._batch = max((mark.batch for *_, mark in stored if mark and mark.lane == self._name), default=0)
        self._feeds: dict[Place, _Feed] = {}
        resumed = []
        for mapper, place, bookmark in stored:
            topic_id = clients.topic(place.topic).id
            sent, sending, read = self._cuts_of(place, bookmark, topic_id)
            is_in_batch = bookmark and (bookmark.lane, bookmark.batch) == (self._name, self._batch)
            self._feeds[place.topic, place.partition] = _Feed(
                mapper, topic_id, Track(sent if is_in_batch else sending), read
            )
            resumed.append(sending)
        # The cuts of the batch that the last reader may not have sent, until it has been sent again.
        self._resumed: list[Cut] | None = resumed
        self._planned: list[tuple[int, Cut, Cut]] = []
        self._positions: dict[Place, Position] = {}
        feeds, lateness = self._feeds.values(), max(mapper.source.lateness for mapper in mappers)
        self._merge = Merge([feed.track for feed in feeds], lateness, [feed.reported for feed in feeds])

    def wanted(self) -> dict[Place, int]:
        now = time.monotonic()
        if self._resumed is None and self._merge.is_at_mark:
            # While a leader does not answer, its partition may hold earlier events, so none is ripe.
            with suppress(ClusterError):
                ends = ends_of(self._clients.admin, [TopicPartition(*place) for place in self._feeds])
                self._merge.aim_at(Mark(now, ends))
        for feed in self._feeds.values():
            feed.room = _ROOM
            if feed.is_blocked:
                feed.is_blocked, feed.retry_at = False, now + _RETRY_INTERVAL
            feed.is_paused = now < feed.retry_at or self._merge.is_far_ahead(feed.track, is_paused=feed.is_paused)
        return {place: feed.track.read for place, feed in self._feeds.items() if not feed.is_paused}

    def take(self, place: Place, messages: list[Message]) -> None:
        feed, troubles = self._feeds[place], self._troubles[place[0]]
        if feed.is_blocked:
            return
        records = [message for message in messages if not message.error()]
        try:
            events, refusals = feed.mapper.events_in(records, feed.room)
        except TooMany as error:
            self.take(place, records[: error.fitting])
            feed.is_blocked = True
            return
        except Unavailable as error:
            feed.is_blocked = True
            troubles.saw_outage(str(error))
            return
        for index, detail in sorted(refusals.items()):
            if offset_after(records[index]) > feed.reported:
                self._clients.dead_letter(Reason.UNMAPPABLE, detail, records[index])
        troubles.saw(len(records), events, refusals)
        self._clients.metrics.records_read += len(records)
        feed.track.add(events, offset_after(messages[-1]))
        feed.room -= events.size

    def next_batch(self) -> Batch:
        for troubles in self._troubles.values():
            troubles.tell(time.monotonic())
        if self._resumed is None:
            self._plan(cuts := self._merge.cuts())
        elif self._merge.is_at_mark:
            cuts, self._resumed = self._resumed, None
        else:
            return Batch({}, ())
        events = joined([track.release(cut) for track, cut in zip(self._merge.tracks, cuts, strict=True)])
        return Batch(self._positions, _records(events, f"lane/{self._name}", self._batch))

    def _plan(self, cuts: list[Cut]) -> None:
        planned = [(track.read, track.cut, cut) for track, cut in zip(self._merge.tracks, cuts, strict=True)]
        if planned == self._planned:
            return
        # Numbers follow the clock, so that they go on rising if the offsets are reset.
        self._planned, self._batch = planned, max(self._batch + 1, time.time_ns() // 1_000_000)
        self._positions = {
            place: Position(read, Bookmark(1, feed.topic_id, self._name, self._batch, sent, sending).encoded())
            for (place, feed), (read, sent, sending) in zip(self._feeds.items(), planned, strict=True)
        }

    def _committed(self, source: SourceSettings) -> list[TopicPartition]:
        """In a first run, the offsets are those of the source's `start`."""
        clients, topic = self._clients, source.topic
        places = clients.committed([TopicPartition(topic, n) for n in range(clients.topic(topic).partitions)])
        if any(place.offset >= 0 for place in places):
            return places
        spans = [span_of(clients.member, place) for place in places]
        if source.start == "latest":
            return [TopicPartition(topic, number, end) for number, (_, end) in enumerate(spans)]
        whole = whole_history(clients.admin, topic, spans)
        if skipped := sum(start - first for (start, _), (first, _) in zip(whole, spans, strict=True)):
            logger.info("%s: passing over %s records, from a time for which others are gone", topic, f"{skipped:,}")
        return [TopicPartition(topic, number, start) for number, (start, _) in enumerate(whole)]

    def _cuts_of(self, place: TopicPartition, bookmark: Bookmark | None, topic_id: str) -> tuple[Cut, Cut, int]:
        """What was sent, what was being sent, and how far the partition had been read."""
        if bookmark is None:
            start = self._clients.start_of(place)
            return Cut(start), Cut(start), start
        is_cut = bookmark.topic_id != topic_id or place.offset > span_of(self._clients.member, place)[1]
        unsent = TopicPartition(place.topic, place.partition, bookmark.sent.whole)
        start = self._clients.start_of(unsent, is_made_again=is_cut)
        if is_cut:
            return Cut(start), Cut(start), start
        return bookmark.sent.whole_before(start), bookmark.sending.whole_before(start), max(place.offset, start)


def _records(events: Found, source: str, batch: int) -> Iterator[Packed]:
    for network, own in events.where(np.argsort(events.times, kind="stable")).by_network():
        after = None
        for number, value in enumerate(_packed(own), batch << _PART_BITS):
            yield network.encode(), value, origin.encode_origin(origin.Origin(1, source, after, [number]))
            after = number


def _packed(events: Found) -> Iterator[bytes]:
    """One network's events. How they are cut depends on nothing else."""
    if events.size <= _EVENTS_PER_RECORD:
        record = encode_events(*numbered(events.nodes), events.times)
        if len(record) <= MAX_MESSAGE_BYTES - 2048:
            yield record
            return
    for half in slice(events.size // 2), slice(events.size // 2, None):
        yield from _packed(events.where(half))
