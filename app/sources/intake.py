"""The way in for every topic but the events topic. Each event counts once, wherever the process is killed or stalls.

A turn reads for a moment, commits where each lane stands, and sends each lane's batch. The group's coordinator refuses
the commit to a former member. Whoever takes over from a commit sends its batch again, and workers drop what they have
had, by the origin in each record's header. A transaction would do that job too, but an open one holds up every reader
of the events topic.
"""

import logging
import math
import time
from collections.abc import Generator, Sequence
from contextlib import closing

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from app.kafka.cluster import ClusterError, ensure_topics, explained, refuse_compaction, refused
from app.kafka.reader import Place, fetches, next_message
from app.metrics.pack import PackMetrics
from app.records import origin
from app.settings.kafka import KafkaSettings
from app.sources.clients import Clients
from app.sources.lane import Batch, Lane, Position, Work

logger = logging.getLogger(__name__)

IDLE_WAIT = 0.25
# In a backlog, a turn reads for this many seconds, or this many records or bytes.
_BATCH_SECONDS, _BATCH_RECORDS, _BATCH_BYTES = 1.0, 100_000, 32 << 20
# Brokers forget an offset that has not been committed for some days.
_COMMIT_INTERVAL = 60.0
_DESCRIBE_INTERVAL = 2.0
_REBALANCING = (KafkaError.REBALANCE_IN_PROGRESS, KafkaError.ILLEGAL_GENERATION)
_NEEDS_AN_OPERATOR = (
    *(KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED),
    *(KafkaError.CLUSTER_AUTHORIZATION_FAILED, KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.INVALID_SESSION_TIMEOUT),
)


def keep_going(
    kafka: KafkaSettings, work: Work, session_timeout: float, metrics: PackMetrics
) -> Generator[None, None, None]:
    """Work for ever, yielding between turns. Once it has started, it outlasts outages and its own stalls."""
    has_started = False
    while True:
        try:
            with closing(Intake(work, Clients(kafka, work.group, session_timeout, metrics))) as intake:
                intake.join()
                has_started = True
                while True:
                    intake.turn()
                    yield
        except ClusterError as error:
            if not has_started or error.code in _NEEDS_AN_OPERATOR:
                raise
            logger.warning("starting again from the last commit: %s", error)
            time.sleep(4 * IDLE_WAIT)
            yield


class Intake:
    """After an error, close it and make another."""

    def __init__(self, work: Work, clients: Clients) -> None:
        self._work, self._clients = work, clients
        # The partitions that this member has been dealt. Their lanes are opened by the next turn.
        self._dealt: list[int] | None = None
        self._lanes: Sequence[Lane] | None = None
        self._reader: Consumer | None = None
        self._reading: dict[Place, Lane] = {}
        self._committed: dict[Place, Position] = {}
        self._committed_at = self._described_at = -math.inf

    def join(self) -> None:
        kafka = self._clients.kafka
        self._work.prepare(self._clients)
        ensure_topics(kafka, kafka.events_topic, kafka.dead_letters_topic)
        refuse_compaction(self._clients.admin, kafka.events_topic)
        self._clients.member.subscribe([self._work.dealt_topic], on_assign=self._on_assign, on_revoke=self._on_revoke)

    def turn(self) -> None:
        """When idle it returns soon."""
        next_message(self._clients.member, 0 if self._lanes else IDLE_WAIT)
        if self._lanes is None and self._dealt is not None:
            self._lanes = self._work.lanes(self._clients, self._dealt)
        if not self._lanes:
            return
        count = self._read(self._steered(self._lanes))
        if count or time.monotonic() - self._described_at > _DESCRIBE_INTERVAL:
            self._require_same_topics()
        batches = [lane.next_batch() for lane in self._lanes]
        if self._commit({place: position for batch in batches for place, position in batch.positions.items()}):
            self._send(batches)
        else:
            self._drop_lanes()

    def close(self) -> None:
        self._drop_lanes()
        self._clients.member.close()

    def _on_assign(self, member: Consumer, partitions: list[TopicPartition]) -> None:
        self._drop_lanes()
        self._dealt = sorted(each.partition for each in partitions)
        member.assign([])

    def _on_revoke(self, *_: object) -> None:
        self._drop_lanes()
        self._dealt = None

    def _drop_lanes(self) -> None:
        if self._reader is not None:
            self._reader.close()
        self._reader, self._lanes, self._reading, self._committed = None, None, {}, {}

    def _steered(self, lanes: Sequence[Lane]) -> Consumer:
        """The reader, on the partitions that are wanted. Unlike librdkafka's own pause, this says where to go on."""
        if self._reader is None:
            self._reader = self._clients.new_reader()
        wanted = {place: (lane, offset) for lane in lanes for place, offset in lane.wanted().items()}
        with explained("choose the partitions to read"):
            if dropped := [TopicPartition(*place) for place in self._reading.keys() - wanted.keys()]:
                self._reader.incremental_unassign(dropped)
            if added := [TopicPartition(*place, wanted[place][1]) for place in wanted.keys() - self._reading.keys()]:
                self._reader.incremental_assign(added)
        self._reading = {place: lane for place, (lane, _) in wanted.items()}
        return self._reader

    def _read(self, reader: Consumer) -> int:
        deadline, count, size = time.monotonic() + max(self._work.linger, _BATCH_SECONDS), 0, 0
        for fetch in fetches(reader, IDLE_WAIT, self._work.linger):
            for place, messages in fetch.messages.items():
                if lane := self._reading.get(place):
                    lane.take(place, messages)
            count, size = count + fetch.records, size + fetch.size
            if count >= _BATCH_RECORDS or size >= _BATCH_BYTES or time.monotonic() > deadline:
                break
        return count

    def _require_same_topics(self) -> None:
        # A topic that was made again counts from zero, and under the old id its events would pass for repeats.
        if changed := self._clients.changed_topics():
            raise ClusterError(f"{changed[0]} has grown or was made again")
        self._described_at = time.monotonic()

    def _commit(self, positions: dict[Place, Position]) -> bool:
        """Return whether this process may go on with its lanes."""
        # The commit says that the dead letters, too, are safe.
        self._clients.sender.flush()
        if time.monotonic() - self._committed_at > _COMMIT_INTERVAL:
            self._committed, self._committed_at = {}, time.monotonic()
        offsets = [
            TopicPartition(*place, *new) for place, new in positions.items() if self._committed.get(place) != new
        ]
        if not offsets:
            return True
        try:
            errors = [each.error for each in self._clients.member.commit(offsets=offsets, asynchronous=False)]
        except KafkaException as exception:
            errors = [exception.args[0]]
        # After any other error the commit may yet take effect, unless this member leaves the group.
        if (error := next(filter(None, errors), None)) and error.code() not in _REBALANCING:
            raise refused(f"commit the offsets of {self._work.group}", error)
        self._committed |= positions
        return error is None

    def _send(self, batches: Sequence[Batch]) -> int:
        """Return how many records the brokers have confirmed."""
        sender, topic, count = self._clients.sender, self._clients.kafka.events_topic, 0
        for batch in batches:
            for key, value, header in batch.records:
                sender.send(topic, key, value, [(origin.HEADER, header)])
                count += 1
        sender.flush()
        self._clients.metrics.records_sent += count
        return count
