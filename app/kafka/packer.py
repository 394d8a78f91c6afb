"""The intake of a topic in hawkeswatch's own format: records of one event in, packed records out.

Its records are keyed by network already, so its partitions need no merging, and any number of copies share them.
"""

import logging
import time
from collections import defaultdict
from collections.abc import Generator
from contextlib import suppress

from confluent_kafka import Consumer, KafkaException, Message, TopicPartition

from app.kafka.cluster import (
    REQUEST_TIMEOUT,
    ClusterError,
    connect,
    describe,
    ensure_topics,
    explained,
    refuse_compaction,
)
from app.kafka.intake import IDLE_WAIT, Intake, keep_going
from app.kafka.packing import pack_partition
from app.kafka.reader import next_message
from app.kafka.sender import MAX_MESSAGE_BYTES
from app.metrics.pack import PackMetrics
from app.records import Reason, origin
from app.records.limits import MAX_NAME_LENGTH
from app.settings.kafka import KafkaSettings

logger = logging.getLogger(__name__)

_BATCH_RECORDS = 100_000
_BATCH_BYTES = 32 << 20


def keep_packing(
    kafka: KafkaSettings, topic: str, *, linger: float, session_timeout: float, metrics: PackMetrics | None = None
) -> Generator[None, None, None]:
    counters = metrics or PackMetrics()
    return keep_going(lambda: Packer(kafka, topic, counters, linger=linger, session_timeout=session_timeout))


class Packer(Intake):
    """Commits a batch's offsets once the brokers have its output. It keeps no state, and needs no fencing."""

    def __init__(
        self, kafka: KafkaSettings, topic: str, metrics: PackMetrics, *, linger: float, session_timeout: float
    ) -> None:
        ensure_topics(kafka, topic)
        refuse_compaction(connect(kafka), topic)
        super().__init__(kafka, kafka.pack_group, metrics, session_timeout)
        self._topic, self._linger = topic, linger
        self._topic_id = describe(self._admin, topic)[0].id
        self._batch: list[Message] = []
        # A rebalance revokes every partition, and each then starts again from its committed offset.
        self._consumer.subscribe([topic], on_assign=self._on_assign, on_revoke=lambda *_: self._batch.clear())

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

    def _fill_batch(self) -> None:
        batch, size = self._batch, 0
        message = next_message(self._consumer, IDLE_WAIT)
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
        network = key[:MAX_NAME_LENGTH].decode(errors="replace") if key else None
        self._dead_letter(Reason.OVER_LIMIT, detail, message, network)
        return False

    def _commit(self, offsets: dict[int, int]) -> None:
        partitions = [TopicPartition(self._topic, number, offset) for number, offset in offsets.items()]
        # A commit that fails only means more repeats.
        with suppress(KafkaException):
            self._consumer.commit(offsets=partitions, asynchronous=True)
