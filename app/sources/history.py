"""Reads what a topic holds now, for a look at it. It joins no group and commits nothing."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing

from confluent_kafka import Consumer, Message, TopicPartition

from app.kafka.cluster import REQUEST_TIMEOUT, ClusterError, connect, explained, partition_count
from app.kafka.reader import consumer_config, is_end, span_of
from app.settings.kafka import KafkaSettings

_RECORDS_PER_READ = 4096


class History:
    def __init__(self, kafka: KafkaSettings, topic: str) -> None:
        self.topic = topic
        admin = connect(kafka)
        if not (count := partition_count(admin, topic)):
            with explained("list the topics"):
                names = sorted(name for name in admin.list_topics(timeout=REQUEST_TIMEOUT).topics if name[:2] != "__")
            others = f"; there are {', '.join(names[:20])}{', ...' * (len(names) > 20)}" if names else ""
            raise ClusterError(f"the topic {topic} does not exist{others}")
        self._config = consumer_config(kafka, f"{kafka.topic_prefix}.readers") | {"enable.partition.eof": True}
        with closing(Consumer(self._config)) as consumer:
            self.spans = [span_of(consumer, TopicPartition(topic, number)) for number in range(count)]
        self.size = sum(end - first for first, end in self.spans)

    def batches(self, limit: int | None, progress: Callable[[float], None] = lambda _: None) -> Iterator[list[Message]]:
        """About the latest `limit` records: the same share of each partition. A batch is from one partition."""
        share = min((limit or self.size) / max(self.size, 1), 1.0)
        starts = {n: end - math.ceil(share * (end - first)) for n, (first, end) in enumerate(self.spans) if first < end}
        ends, done, heard_at = {number: self.spans[number][1] for number in starts}, 0, time.monotonic()
        with closing(Consumer(self._config)) as consumer, explained(f"read {self.topic}"):
            consumer.assign([TopicPartition(self.topic, number, start) for number, start in starts.items()])
            while ends:
                batches: dict[int, list[Message]] = {}
                for message in consumer.consume(_RECORDS_PER_READ, 0.1):
                    if message.error() and not is_end(message):
                        continue
                    number, heard_at = message.partition() or 0, time.monotonic()
                    if message.error() or (message.offset() or 0) >= ends.get(number, 0):
                        ends.pop(number, None)
                    else:
                        batches.setdefault(number, []).append(message)
                if time.monotonic() - heard_at > REQUEST_TIMEOUT:
                    raise ClusterError(f"cannot read {self.topic}: the brokers have stopped answering")
                yield from batches.values()
                done += sum(map(len, batches.values()))
                progress(done / (share * self.size))
