"""The `pack` stage: records of one event in, packed records out, at least once and each with its origin."""

import logging
import time
from collections import defaultdict
from collections.abc import Generator
from contextlib import closing, suppress

import msgspec
from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from app.kafka.backlog import lost_records
from app.kafka.cluster import (
    DEAD_LETTER_BYTES,
    REQUEST_TIMEOUT,
    ClusterError,
    connect,
    describe,
    ensure_topics,
    explained,
    refuse_compaction,
)
from app.kafka.packing import pack_partition
from app.kafka.reader import consumer_config, next_message, span_of
from app.kafka.sender import MAX_MESSAGE_BYTES, Sender
from app.metrics.pack import PackMetrics
from app.records import DeadLetter, Reason, origin
from app.records.limits import MAX_NAME_LENGTH
from app.settings.kafka import KafkaSettings

logger = logging.getLogger(__name__)

_BATCH_RECORDS = 100_000
_BATCH_BYTES = 32 << 20
_IDLE_WAIT = 0.25
_NEEDS_AN_OPERATOR = (
    *(KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED),
    *(KafkaError.CLUSTER_AUTHORIZATION_FAILED, KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.INVALID_SESSION_TIMEOUT),
)


def keep_packing(
    kafka: KafkaSettings, topic: str, *, linger: float, session_timeout: float, metrics: PackMetrics | None = None
) -> Generator[None, None, None]:
    """Pack for ever, yielding between batches. Once it has started, it outlasts outages and its own stalls."""
    has_started, metrics = False, metrics or PackMetrics()
    while True:
        try:
            with closing(Packer(kafka, topic, metrics, linger=linger, session_timeout=session_timeout)) as packer:
                has_started = True
                while True:
                    packer.pack_batch()
                    yield
        except ClusterError as error:
            if not has_started or error.code in _NEEDS_AN_OPERATOR:
                raise
            logger.warning("starting again from the last commit: %s", error)
            time.sleep(_IDLE_WAIT)
            yield


class Packer:
    """Commits a batch's offsets once the brokers have its output. After an error, close it and make another.

    It keeps no state, and needs no fencing: workers drop whatever a killed or stalled packer makes arrive twice.
    A transaction would do that job too, but an open one holds up every reader of the events topic.
    """

    def __init__(
        self, kafka: KafkaSettings, topic: str, metrics: PackMetrics, *, linger: float, session_timeout: float
    ) -> None:
        ensure_topics(kafka, topic, kafka.events_topic, kafka.dead_letters_topic)
        self._kafka, self._topic, self._metrics, self._linger = kafka, topic, metrics, linger
        self._admin, self._sender = connect(kafka), Sender(kafka)
        for each in (topic, kafka.events_topic):
            refuse_compaction(self._admin, each)
        self._topic_id = describe(self._admin, topic)[0].id
        self._batch: list[Message] = []
        own = {
            # Records that were deleted unread then end this packer, and the next one's `_on_assign` reports them.
            "auto.offset.reset": "error",
            "session.timeout.ms": round(session_timeout * 1000),
            "heartbeat.interval.ms": round(min(session_timeout / 4, 3.0) * 1000),
            "max.poll.interval.ms": round(max(session_timeout, 300.0) * 1000),
        }
        self._consumer = Consumer(consumer_config(kafka, kafka.pack_group) | own)
        # A rebalance revokes every partition, and each then starts again from its committed offset.
        self._consumer.subscribe([topic], on_assign=self._on_assign, on_revoke=lambda *_: self._batch.clear())

    def close(self) -> None:
        self._consumer.close()

    def pack_batch(self) -> None:
        """Read for about `linger` seconds, or while there is a backlog, and commit. When idle it returns soon."""
        self._fill_batch()
        if not self._batch:
            return
        # A topic that was made again counts from zero, and under the old id its events would pass for repeats.
        if describe(self._admin, self._topic)[0].id != self._topic_id:
            raise ClusterError(f"{self._topic} was made again")
        by_partition: defaultdict[int, list[Message]] = defaultdict(list)
        for message in self._batch:
            by_partition[message.partition() or 0].append(message)
        for partition, messages in by_partition.items():
            for key, value, header in pack_partition(f"{self._topic_id}/{partition}", filter(self._fits, messages)):
                self._sender.send(self._kafka.events_topic, key, value, [(origin.HEADER, header)])
                self._metrics.records_sent += 1
        self._sender.flush()
        self._commit({number: (messages[-1].offset() or 0) + 1 for number, messages in by_partition.items()})
        self._metrics.records_read += len(self._batch)
        self._batch.clear()

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        with explained(f"read {self._topic}"):
            committed = consumer.committed(partitions, REQUEST_TIMEOUT) if partitions else []
        starts = {each.partition: self._start_of(each) for each in committed}
        self._sender.flush()
        # With a commit from the start, a later loss can be told from a topic whose oldest records went before.
        if moved := {
            each.partition: starts[each.partition] for each in committed if starts[each.partition] != each.offset
        }:
            self._commit(moved)
        consumer.assign([TopicPartition(self._topic, number, start) for number, start in starts.items()])
        logger.info("packing partitions %s", sorted(starts))

    def _start_of(self, committed: TopicPartition) -> int:
        (first, end), offset = span_of(self._consumer, committed), committed.offset
        if offset < 0:
            return first
        if not (detail := lost_records(self._topic, committed.partition, offset, first, is_cut=offset > end)):
            return offset
        logger.warning("%s", detail)
        self._dead_letter(Reason.LOST_RECORDS, detail, committed.partition, offset)
        return first

    def _fill_batch(self) -> None:
        batch, size = self._batch, 0
        message = next_message(self._consumer, _IDLE_WAIT)
        deadline = time.monotonic() + self._linger
        while message is not None:
            batch.append(message)
            size += len(message)
            if len(batch) >= _BATCH_RECORDS or size >= _BATCH_BYTES:
                return
            message = next_message(self._consumer, max(deadline - time.monotonic(), 0.0))

    def _fits(self, message: Message) -> bool:
        """One that does not becomes a dead letter."""
        key = message.key()
        if (size := len(key or b"") + len(message)) <= MAX_MESSAGE_BYTES:
            return True
        detail = f"the record has {size:,} bytes; `pack` passes on up to {MAX_MESSAGE_BYTES:,}"
        self._dead_letter(
            Reason.OVER_LIMIT, detail, message.partition() or 0, message.offset() or 0, key, message.value()
        )
        return False

    def _commit(self, offsets: dict[int, int]) -> None:
        partitions = [TopicPartition(self._topic, number, offset) for number, offset in offsets.items()]
        # A commit that fails only means more repeats.
        with suppress(KafkaException):
            self._consumer.commit(offsets=partitions, asynchronous=True)

    def _dead_letter(
        self,
        reason: Reason,
        detail: str,
        partition: int,
        offset: int,
        key: bytes | None = None,
        value: bytes | None = None,
    ) -> None:
        fits = len(key or b"") + len(value or b"") <= DEAD_LETTER_BYTES // 2
        letter = DeadLetter(
            reason=reason,
            detail=detail,
            network=key[:MAX_NAME_LENGTH].decode(errors="replace") if key else None,
            topic=self._topic,
            partition=partition,
            offset=offset,
            key=key if fits else None,
            value=value if fits else None,
        )
        self._sender.send(self._kafka.dead_letters_topic, None, msgspec.json.encode(letter))
        self._metrics.dead_letters[reason] += 1
