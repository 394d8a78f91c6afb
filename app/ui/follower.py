"""Reads the alarm and views topics from their starts and on for ever. Either may come later, or grow."""

import math
import time
from collections.abc import Iterable

from confluent_kafka import OFFSET_BEGINNING, Consumer, Message, TopicPartition

from app.kafka.cluster import ClusterError, connect, explained, partition_count
from app.kafka.reader import consumer_config, is_end, span_of
from app.settings.kafka import KafkaSettings
from app.ui.fleet import Fleet

LOOK_INTERVAL, LOOK_TIMEOUT = 3.0, 2.0
BATCH = 200
_QUEUE_KIB = 8 << 10


class Follower:
    """`read` blocks, and may run on another thread than `apply`. `trouble` says why a topic cannot be read now."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka, self._admin = kafka, connect(kafka)
        own = {"enable.partition.eof": True, "queued.max.messages.kbytes": _QUEUE_KIB}
        self._consumer = Consumer(consumer_config(kafka, f"{kafka.topic_prefix}.readers") | own)
        self._partitions = {kafka.alarms_topic: 0, kafka.views_topic: 0}
        # Of the partitions that are being read for the first time.
        self._ends: dict[tuple[str | None, int | None], int] = {}
        self._looked_at = -math.inf
        self.trouble: str | None = None
        self._look()

    @property
    def is_caught_up(self) -> bool:
        return not self._ends

    def read(self, timeout: float) -> list[Message]:
        if time.monotonic() - self._looked_at > LOOK_INTERVAL:
            self._look()
        try:
            with explained("read from Kafka"):
                first = self._consumer.poll(timeout)
                return [] if first is None else [first, *self._consumer.consume(BATCH, 0)]
        except ClusterError as error:
            self.trouble = str(error)
            return []

    def apply(self, messages: Iterable[Message], fleet: Fleet) -> None:
        for message in messages:
            place, value = (message.topic(), message.partition()), message.value()
            if message.error():
                try:
                    if is_end(message):
                        self._ends.pop(place, None)
                except ClusterError as error:
                    self.trouble = str(error)
                    self._ends.pop(place, None)
                continue
            if message.topic() == self._kafka.views_topic:
                fleet.take_view((message.key() or b"").decode(errors="replace"), value)
            else:
                fleet.take_alarm(value or b"", message.timestamp()[1] / 1000)
            if (message.offset() or 0) + 1 >= self._ends.get(place, math.inf):
                del self._ends[place]

    def close(self) -> None:
        self._consumer.close()

    def _look(self) -> None:
        troubles = []
        for topic, known in self._partitions.items():
            try:
                if not (count := partition_count(self._admin, topic, LOOK_TIMEOUT)):
                    troubles.append(f"the topic {topic} does not exist yet: a worker makes it")
                for number in range(known, count):
                    start, end = span_of(self._consumer, TopicPartition(topic, number))
                    if start < end:
                        self._ends[topic, number] = end
                    self._consumer.incremental_assign([TopicPartition(topic, number, OFFSET_BEGINNING)])
                    self._partitions[topic] = number + 1
            except ClusterError as error:
                troubles.append(str(error))
        self.trouble, self._looked_at = next(iter(troubles), None), time.monotonic()
