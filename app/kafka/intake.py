"""What all readers of other people's topics share: a place in a group, offsets, dead letters and a way to start again."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any

import msgspec
from confluent_kafka import Consumer, KafkaError, Message, TopicPartition

from app.kafka.backlog import lost_records
from app.kafka.cluster import DEAD_LETTER_BYTES, ClusterError, connect, ensure_topics, refuse_compaction
from app.kafka.reader import consumer_config, span_of
from app.kafka.sender import Sender
from app.metrics.pack import PackMetrics
from app.records import DeadLetter, Reason
from app.settings.kafka import KafkaSettings

logger = logging.getLogger(__name__)

IDLE_WAIT = 0.25
_NEEDS_AN_OPERATOR = (
    *(KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED),
    *(KafkaError.CLUSTER_AUTHORIZATION_FAILED, KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.INVALID_SESSION_TIMEOUT),
)


class Intake(ABC):
    """After an error, close it and make another.

    Workers drop whatever a killed or stalled copy makes arrive twice, by the origin in each record's header.
    A transaction would do that job too, but an open one holds up every reader of the events topic.
    """

    def __init__(
        self, kafka: KafkaSettings, group: str, metrics: PackMetrics, session_timeout: float, **config: Any
    ) -> None:
        ensure_topics(kafka, kafka.events_topic, kafka.dead_letters_topic)
        self._kafka, self._metrics = kafka, metrics
        self._admin, self._sender = connect(kafka), Sender(kafka)
        refuse_compaction(self._admin, kafka.events_topic)
        # Records that were deleted unread then end this copy, and the next one's `_start_of` reports them.
        self._config = consumer_config(kafka, group) | {"auto.offset.reset": "error"}
        membership = {
            "session.timeout.ms": round(session_timeout * 1000),
            "heartbeat.interval.ms": round(min(session_timeout / 4, 3.0) * 1000),
            "max.poll.interval.ms": round(max(session_timeout, 300.0) * 1000),
        }
        self._consumer = Consumer(self._config | membership | config)

    @abstractmethod
    def pack_batch(self) -> None:
        """Read, send and commit. When idle it returns soon."""

    def close(self) -> None:
        self._consumer.close()

    def _start_of(self, committed: TopicPartition, *, is_made_again: bool = False) -> int:
        (first, end), offset = span_of(self._consumer, committed), committed.offset
        if offset < 0:
            return first
        is_cut = is_made_again or offset > end
        if not (detail := lost_records(committed.topic, committed.partition, offset, first, is_cut=is_cut)):
            return offset
        logger.warning("%s", detail)
        self._dead_letter(Reason.LOST_RECORDS, detail, committed)
        return first

    def _dead_letter(
        self, reason: Reason, detail: str, place: TopicPartition | Message, network: str | None = None
    ) -> None:
        if isinstance(place, TopicPartition):
            topic, partition, offset, key, value = place.topic, place.partition, place.offset, None, None
        else:
            topic, partition, offset = place.topic() or "", place.partition() or 0, place.offset() or 0
            key, value = place.key(), place.value()
        fits = len(key or b"") + len(value or b"") <= DEAD_LETTER_BYTES // 2
        letter = DeadLetter(
            reason=reason,
            detail=detail,
            network=network,
            topic=topic,
            partition=partition,
            offset=offset,
            key=key if fits else None,
            value=value if fits else None,
        )
        self._sender.send(self._kafka.dead_letters_topic, None, msgspec.json.encode(letter))
        self._metrics.dead_letters[reason] += 1


def keep_going(make: Callable[[], Intake]) -> Generator[None, None, None]:
    """Work for ever, yielding between batches. Once it has started, it outlasts outages and its own stalls."""
    has_started = False
    while True:
        try:
            with closing(make()) as intake:
                has_started = True
                while True:
                    intake.pack_batch()
                    yield
        except ClusterError as error:
            if not has_started or error.code in _NEEDS_AN_OPERATOR:
                raise
            logger.warning("starting again from the last commit: %s", error)
            time.sleep(4 * IDLE_WAIT)
            yield
