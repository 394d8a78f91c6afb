"""An intake's connections to Kafka, and what its lanes do with them: find where to start, and send dead letters."""

import logging
from typing import Any

import msgspec
from confluent_kafka import Consumer, Message, TopicPartition

from app.kafka.backlog import lost_records
from app.kafka.cluster import DEAD_LETTER_BYTES, REQUEST_TIMEOUT, Topic, connect, describe, explained
from app.kafka.reader import consumer_config, span_of
from app.kafka.sender import Sender
from app.metrics.pack import PackMetrics
from app.records import DeadLetter, Reason
from app.settings.kafka import KafkaSettings

logger = logging.getLogger(__name__)


class Clients:
    """The `member` holds the place in the group and commits, but reads nothing."""

    def __init__(self, kafka: KafkaSettings, group: str, session_timeout: float, metrics: PackMetrics) -> None:
        self.kafka, self.metrics = kafka, metrics
        self.admin, self.sender = connect(kafka), Sender(kafka)
        self._topics: dict[str, Topic] = {}
        self._config = consumer_config(kafka, group)
        membership: dict[str, Any] = {
            "session.timeout.ms": round(session_timeout * 1000),
            "heartbeat.interval.ms": round(min(session_timeout / 4, 3.0) * 1000),
            "max.poll.interval.ms": round(max(session_timeout, 300.0) * 1000),
            "partition.assignment.strategy": "roundrobin",
        }
        self.member = Consumer(self._config | membership)

    def new_reader(self) -> Consumer:
        # Records that were deleted unread then end this intake, and the next one's `start_of` reports them.
        return Consumer(self._config | {"auto.offset.reset": "error", "enable.partition.eof": True})

    def topic(self, name: str) -> Topic:
        """As it was when it was first asked for."""
        if name not in self._topics:
            (self._topics[name],) = describe(self.admin, name)
        return self._topics[name]

    def changed_topics(self) -> list[str]:
        now = describe(self.admin, *self._topics)
        return [name for (name, before), after in zip(self._topics.items(), now, strict=True) if before != after]

    def committed(self, places: list[TopicPartition]) -> list[TopicPartition]:
        with explained(f"read the offsets of {places[0].topic}"):
            return self.member.committed(places, REQUEST_TIMEOUT)

    def start_of(self, committed: TopicPartition, *, is_made_again: bool = False) -> int:
        """The committed offset, unless there is none or the records there are gone."""
        (first, end), offset = span_of(self.member, committed), committed.offset
        if offset < 0:
            return first
        is_cut = is_made_again or offset > end
        if not (detail := lost_records(committed.topic, committed.partition, offset, first, is_cut=is_cut)):
            return offset
        logger.warning("%s", detail)
        self.dead_letter(Reason.LOST_RECORDS, detail, committed)
        return first

    def dead_letter(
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
        self.sender.send(self.kafka.dead_letters_topic, None, msgspec.json.encode(letter))
        self.metrics.dead_letters[reason] += 1
