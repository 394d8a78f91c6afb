"""The `pack` stage: records of one event in, packed records out, at least once and each with its origin."""

import logging
import time
from collections import defaultdict
from collections.abc import Generator
from contextlib import closing, suppress

import msgspec
from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from app.kafka.cluster import DEAD_LETTER_BYTES, ClusterError, connect, describe, ensure_topics
from app.kafka.packing import pack_partition
from app.kafka.reader import consumer_config, next_message
from app.kafka.sender import MAX_MESSAGE_BYTES, Sender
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
    kafka: KafkaSettings, topic: str, *, linger: float, session_timeout: float
) -> Generator[None, None, None]:
    """Pack for ever, yielding between batches. Once it has started, it outlasts outages and its own stalls."""
    has_started = False
    while True:
        try:
            with closing(Packer(kafka, topic, linger=linger, session_timeout=session_timeout)) as packer:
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

    def __init__(self, kafka: KafkaSettings, topic: str, *, linger: float, session_timeout: float) -> None:
        ensure_topics(kafka, topic, kafka.events_topic, kafka.dead_letters_topic)
        self._kafka, self._topic, self._linger = kafka, topic, linger
        self._admin, self._sender = connect(kafka), Sender(kafka)
        self._topic_id = describe(self._admin, topic)[0].id
        self._batch: list[Message] = []
        session = {
            "session.timeout.ms": round(session_timeout * 1000),
            "heartbeat.interval.ms": round(min(session_timeout / 4, 3.0) * 1000),
            "max.poll.interval.ms": round(max(session_timeout, 300.0) * 1000),
        }
        self._consumer = Consumer(consumer_config(kafka, f"{kafka.topic_prefix}.pack") | session)
        # A rebalance revokes every partition, and each then starts again from its committed offset.
        self._consumer.subscribe([topic], on_assign=_log_assignment, on_revoke=lambda *_: self._batch.clear())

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
        self._sender.flush()
        self._commit([messages[-1] for messages in by_partition.values()])
        self._batch.clear()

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
        if len(message) + len(message.key() or b"") <= MAX_MESSAGE_BYTES:
            return True
        self._sender.send(self._kafka.dead_letters_topic, None, self._too_large(message))
        return False

    def _commit(self, last_messages: list[Message]) -> None:
        offsets = [TopicPartition(self._topic, m.partition() or 0, (m.offset() or 0) + 1) for m in last_messages]
        # A commit that fails only means more repeats.
        with suppress(KafkaException):
            self._consumer.commit(offsets=offsets, asynchronous=True)

    def _too_large(self, message: Message) -> bytes:
        key, value = message.key(), message.value()
        size = len(key or b"") + len(value or b"")
        fits = size <= DEAD_LETTER_BYTES // 2
        letter = DeadLetter(
            reason=Reason.OVER_LIMIT,
            detail=f"the record has {size:,} bytes; `pack` passes on up to {MAX_MESSAGE_BYTES:,}",
            network=key[:MAX_NAME_LENGTH].decode(errors="replace") if key else None,
            topic=self._topic,
            partition=message.partition() or 0,
            offset=message.offset() or 0,
            key=key if fits else None,
            value=value if fits else None,
        )
        return msgspec.json.encode(letter)


def _log_assignment(_: Consumer, partitions: list[TopicPartition]) -> None:
    logger.info("packing partitions %s", sorted(partition.partition for partition in partitions))
