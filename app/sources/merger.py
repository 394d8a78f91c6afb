"""The intake of mapped sources. Each event is sent once, wherever the process is killed or stalls.

A batch is written down before it is sent: one commit, which the group's coordinator refuses to a former member, gives
each partition a bookmark that says exactly which of its events are in the batch. Whoever takes over reads those
records again and sends the very same batch under the same number, and workers drop the second copy.
"""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from app.kafka.backlog import ends_of, sources_group
from app.kafka.cluster import REQUEST_TIMEOUT, ClusterError, connect, describe, explained, partition_count, refused
from app.kafka.intake import IDLE_WAIT, Intake
from app.kafka.reader import is_end, next_message, span_of
from app.kafka.sender import MAX_MESSAGE_BYTES
from app.metrics.pack import PackMetrics
from app.records import Reason, encode_events, origin
from app.settings.kafka import KafkaSettings
from app.sources.bookmark import Bookmark, Cut, bookmark_in
from app.sources.decoding import Unavailable
from app.sources.events import NOTHING, Found, joined, numbered
from app.sources.mapper import Mapper
from app.sources.merge import Mark, Merge, Track
from app.sources.troubles import Troubles

logger = logging.getLogger(__name__)

_RECORDS_PER_READ, _RECORDS_PER_BATCH = 4096, 200_000
_EVENTS_PER_RECORD = 20_000
# A record's place in its origin is its batch's number, followed by this many bits for its part of the batch.
_PART_BITS = 20
_RETRY_INTERVAL = 1.0
# Brokers forget an offset that has not been committed for some days.
_COMMIT_INTERVAL = 60.0
_REBALANCING = (KafkaError.REBALANCE_IN_PROGRESS, KafkaError.ILLEGAL_GENERATION)


@dataclass
class _Feed:
    """A partition. Its dead letters before `reported` were sent earlier. `unmapped` messages wait for a schema."""

    topic: str
    partition: int
    topic_id: str
    track: Track
    reported: int
    unmapped: list[Message] = field(default_factory=list)
    is_paused: bool = False


@dataclass
class _Lane:
    """`resumed` has the cuts of the batch that the lane's last reader may not have sent, until it is sent again."""

    name: str
    feeds: list[_Feed]
    merge: Merge
    batch: int
    resumed: list[Cut] | None
    committed: list[tuple[int, Cut, Cut]] = field(default_factory=list)
    committed_at: float = 0.0


class Merger(Intake):
    """The group shares out the partitions of the events topic, which stand for the lanes and are never read."""

    def __init__(
        self,
        kafka: KafkaSettings,
        mappers: Sequence[Mapper],
        metrics: PackMetrics,
        *,
        linger: float,
        session_timeout: float,
    ) -> None:
        self._mappers, self._linger = {mapper.source.topic: mapper for mapper in mappers}, max(linger, 0.05)
        admin = connect(kafka)
        for topic in self._mappers:
            if not partition_count(admin, topic):
                raise ClusterError(f"the topic {topic} does not exist: check `sources` in the settings")
        sharing: dict[str, Any] = {"partition.assignment.strategy": "roundrobin"}
        super().__init__(kafka, sources_group(kafka), metrics, session_timeout, **sharing)
        self._topics = dict(zip(self._mappers, describe(admin, *self._mappers), strict=True))
        self._troubles = {topic: Troubles(mapper) for topic, mapper in self._mappers.items()}
        self._mine: list[str] = []
        self._lanes: list[_Lane] = []
        self._feeds: dict[tuple[str | None, int | None], _Feed] = {}
        self._reader: Consumer | None = None
        self._retry_at = 0.0
        self._consumer.subscribe([kafka.events_topic], on_assign=self._on_assign, on_revoke=self._on_revoke)

    def pack_batch(self) -> None:
        next_message(self._consumer, 0 if self._mine else IDLE_WAIT)
        if not self._mine:
            return
        reader = self._reader or self._open()
        self._read(reader)
        for lane in self._lanes:
            if not self._send_batch(lane):
                return self._forget()
            self._steer(lane, reader)
        for troubles in self._troubles.values():
            troubles.tell(time.monotonic())

    def close(self) -> None:
        self._forget()
        super().close()

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._forget()
        lanes = sorted({mapper.source.lane for mapper in self._mappers.values()})
        count, mine = partition_count(self._admin, self._kafka.events_topic), {each.partition for each in partitions}
        self._mine = [lane for index, lane in enumerate(lanes) if count and index % count in mine]
        consumer.assign([])
        if not self._mine:
            logger.info("standing by: another process reads the sources")

    def _on_revoke(self, *_: object) -> None:
        self._mine = []
        self._forget()

    def _forget(self) -> None:
        if self._reader:
            self._reader.close()
        self._reader, self._lanes, self._feeds = None, [], {}

    def _open(self) -> Consumer:
        self._lanes = [self._resume(name) for name in self._mine]
        self._feeds = {(feed.topic, feed.partition): feed for lane in self._lanes for feed in lane.feeds}
        self._reader = Consumer(self._config | {"enable.partition.eof": True})
        self._reader.incremental_assign([_place(feed) for feed in self._feeds.values()])
        logger.info("reading %s", ", ".join(dict.fromkeys(feed.topic for feed in self._feeds.values())))
        return self._reader

    def _resume(self, name: str) -> _Lane:
        sources = [mapper.source for mapper in self._mappers.values() if mapper.source.lane == name]
        topics = sorted(source.topic for source in sources)
        places = [TopicPartition(topic, n) for topic in topics for n in range(self._topics[topic].partitions)]
        with explained(f"read the offsets of {', '.join(topics)}"):
            committed = self._consumer.committed(places, REQUEST_TIMEOUT)
        known = {each.topic for each in committed if each.offset >= 0}
        bookmarks = [bookmark_in(each.metadata) for each in committed]
        batch = max((each.batch for each in bookmarks if each and each.lane == name), default=0)
        feeds, resumed, reads = [], [], []
        for place, bookmark in zip(committed, bookmarks, strict=True):
            if place.topic not in known and self._mappers[place.topic].source.start == "latest":
                place.offset = span_of(self._consumer, place)[1]
            sent, sending, read = self._cuts_of(place, bookmark)
            is_in_batch = bookmark and (bookmark.lane, bookmark.batch) == (name, batch)
            track = Track(sent if is_in_batch else sending)
            feeds.append(_Feed(place.topic, place.partition, self._topics[place.topic].id, track, read))
            resumed.append(sending)
            reads.append(read)
        lateness = max(source.lateness for source in sources)
        return _Lane(name, feeds, Merge([feed.track for feed in feeds], lateness, reads), batch, resumed)

    def _cuts_of(self, place: TopicPartition, bookmark: Bookmark | None) -> tuple[Cut, Cut, int]:
        """What was sent, what was being sent, and how far the partition had been read."""
        if bookmark is None:
            start = self._start_of(place)
            return Cut(start), Cut(start), start
        is_cut = bookmark.topic_id != self._topics[place.topic].id or place.offset > span_of(self._consumer, place)[1]
        start = self._start_of(TopicPartition(place.topic, place.partition, bookmark.sent.whole), is_made_again=is_cut)
        if is_cut:
            return Cut(start), Cut(start), start
        return bookmark.sent.whole_before(start), bookmark.sending.whole_before(start), max(place.offset, start)

    def _read(self, reader: Consumer) -> None:
        """For `linger` seconds, or in a backlog for up to a second."""
        began, count = time.monotonic(), 0
        if began >= self._retry_at:
            for feed in (feed for feed in self._feeds.values() if feed.unmapped):
                self._take(feed, [], is_retry=True)
        while True:
            with explained("read the sources"):
                messages = reader.consume(_RECORDS_PER_READ, self._linger)
            by_feed = defaultdict(list)
            for message in messages:
                if not message.error() or is_end(message):
                    by_feed[message.topic(), message.partition()].append(message)
            for key, group in by_feed.items():
                self._take(self._feeds[key], group)
            count += len(messages)
            is_waiting = any(feed.unmapped and not feed.is_paused for feed in self._feeds.values())
            is_enough = count >= _RECORDS_PER_BATCH or time.monotonic() - began > 1.0
            if len(messages) < _RECORDS_PER_READ or is_enough or is_waiting:
                return

    def _take(self, feed: _Feed, messages: list[Message], *, is_retry: bool = False) -> None:
        if feed.unmapped and not is_retry:
            feed.unmapped += messages
            return
        messages, feed.unmapped, troubles = feed.unmapped + messages, [], self._troubles[feed.topic]
        records = [message for message in messages if not message.error()]
        try:
            events, refusals = self._mappers[feed.topic].events_in(records) if records else (NOTHING, {})
        except Unavailable as error:
            feed.unmapped, self._retry_at = messages, time.monotonic() + _RETRY_INTERVAL
            troubles.saw_outage(str(error))
            return
        for index, detail in sorted(refusals.items()):
            if _after(records[index]) > feed.reported:
                self._dead_letter(Reason.UNMAPPABLE, detail, records[index])
        troubles.saw(len(records), events, refusals)
        self._metrics.records_read += len(records)
        feed.track.add(events, _after(messages[-1]))

    def _send_batch(self, lane: _Lane) -> bool:
        """Return whether this process may go on with the lane."""
        tracks = lane.merge.tracks
        if lane.resumed is not None:
            if lane.merge.is_at_mark:
                self._send(lane, [track.release(cut) for track, cut in zip(tracks, lane.resumed, strict=True)])
                lane.resumed = None
            return True
        cuts = lane.merge.cuts()
        position = [(track.read, track.cut, cut) for track, cut in zip(tracks, cuts, strict=True)]
        if position == lane.committed and time.monotonic() - lane.committed_at < _COMMIT_INTERVAL:
            return True
        # The commit says that the batch before, and the dead letters, are safe.
        self._sender.flush()
        # Numbers follow the clock, so that they go on rising if the offsets are reset.
        lane.batch = max(lane.batch + 1, time.time_ns() // 1_000_000)
        if not self._commit(lane, cuts):
            return False
        lane.committed, lane.committed_at = position, time.monotonic()
        self._send(lane, [track.release(cut) for track, cut in zip(tracks, cuts, strict=True)])
        return True

    def _commit(self, lane: _Lane, cuts: list[Cut]) -> bool:
        offsets = []
        for feed, cut in zip(lane.feeds, cuts, strict=True):
            bookmark = Bookmark(1, feed.topic_id, lane.name, lane.batch, feed.track.cut, cut)
            offsets.append(TopicPartition(feed.topic, feed.partition, feed.track.read, bookmark.encoded()))
        try:
            errors = [each.error for each in self._consumer.commit(offsets=offsets, asynchronous=False)]
        except KafkaException as exception:
            errors = [exception.args[0]]
        # After any other error the commit may yet take effect, unless this member leaves the group.
        if (error := next(filter(None, errors), None)) and error.code() not in _REBALANCING:
            raise refused("commit the sources' offsets", error)
        return error is None

    def _send(self, lane: _Lane, parts: list[Found]) -> None:
        events = joined(parts)
        for network, own in events.where(np.argsort(events.times, kind="stable")).by_network():
            after = None
            for number, value in enumerate(_records(own), lane.batch << _PART_BITS):
                header = origin.encode_origin(origin.Origin(1, f"lane/{lane.name}", after, [number]))
                self._sender.send(self._kafka.events_topic, network.encode(), value, [(origin.HEADER, header)])
                self._metrics.records_sent += 1
                after = number

    def _steer(self, lane: _Lane, reader: Consumer) -> None:
        """Take the next mark if the last was reached, and leave unread the partitions that should wait."""
        if lane.resumed is None and lane.merge.is_at_mark:
            topics = list(dict.fromkeys(feed.topic for feed in lane.feeds))
            if describe(self._admin, *topics) != [self._topics[topic] for topic in topics]:
                raise ClusterError(f"one of {', '.join(topics)} has grown or was made again")
            now = time.monotonic()
            # While a leader does not answer, its partition may hold earlier events, so none is ripe.
            with suppress(ClusterError):
                lane.merge.aim_at(Mark(now, ends_of(self._admin, [_place(feed) for feed in lane.feeds])))
        for feed in lane.feeds:
            is_paused = bool(feed.unmapped) or lane.merge.is_far_ahead(feed.track, is_paused=feed.is_paused)
            if is_paused != feed.is_paused:
                # Unlike librdkafka's own pause, this says where to go on from.
                with explained(f"read {feed.topic}"):
                    (reader.incremental_unassign if is_paused else reader.incremental_assign)([_place(feed)])
                feed.is_paused = is_paused


def _place(feed: _Feed) -> TopicPartition:
    return TopicPartition(feed.topic, feed.partition, feed.track.read)


def _after(message: Message) -> int:
    """The end of a partition has the offset of the record to come."""
    return (message.offset() or 0) + (not message.error())


def _records(events: Found) -> Iterator[bytes]:
    """One network's events, packed. How they are cut depends on nothing else."""
    if events.size <= _EVENTS_PER_RECORD:
        record = encode_events(*numbered(events.nodes), events.times)
        if len(record) <= MAX_MESSAGE_BYTES - 2048:
            yield record
            return
    for half in slice(events.size // 2), slice(events.size // 2, None):
        yield from _records(events.where(half))
