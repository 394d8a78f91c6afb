"""What a topic holds now. Reading it joins no group and commits nothing."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from difflib import get_close_matches

from confluent_kafka import Consumer, Message, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from app.kafka.cluster import REQUEST_TIMEOUT, ClusterError, connect, explained, partition_count
from app.kafka.reader import consumer_config, fetches, span_of
from app.settings.kafka import KafkaSettings

# A partition's first offset, and the one after its last.
Span = tuple[int, int]

# In a limit, a large record counts as one for each so many bytes.
_USUAL_BYTES = 1000


def whole_history(admin: AdminClient, topic: str, spans: Sequence[Span]) -> list[Span]:
    """The spans from the moment since which no record has been deleted.

    Retention trims each partition at a different time. What is left from before the last of them is only a part of the
    traffic, and would be learned as its normal rate.
    """
    size = sum(end - first for first, end in spans)
    # The first record of a nearly idle partition says little about when it was trimmed.
    trimmed = [n for n, (first, end) in enumerate(spans) if first and end - first > size / len(spans) / 4]
    if not trimmed:
        return list(spans)

    def first_from(milliseconds: int, numbers: Sequence[int]) -> list[tuple[int, int]]:
        request = {TopicPartition(topic, n): OffsetSpec.for_timestamp(milliseconds) for n in numbers}
        with explained(f"find where {topic} begins"):
            answers = admin.list_offsets(request, request_timeout=REQUEST_TIMEOUT)
            return [(answer.timestamp, answer.offset) for answer in (answers[each].result() for each in request)]

    since = max(0, *(timestamp for timestamp, _ in first_from(0, trimmed)))
    starts = first_from(since, range(len(spans)))
    whole = [(end if at < 0 else min(at, end), end) for (_, at), (_, end) in zip(starts, spans, strict=True)]
    # Retention never leaves so little, but a wrong timestamp may.
    return whole if sum(end - first for first, end in whole) >= size / 4 else list(spans)


class History:
    def __init__(self, kafka: KafkaSettings, topic: str) -> None:
        self.topic = topic
        admin = connect(kafka)
        if not (count := partition_count(admin, topic)):
            with explained("list the topics"):
                names = sorted(name for name in admin.list_topics(timeout=REQUEST_TIMEOUT).topics if name[:2] != "__")
            names = get_close_matches(topic, names) or names
            others = f"; did you mean {', '.join(names[:20])}{', ...' * (len(names) > 20)}?" if names else ""
            raise ClusterError(f"the topic {topic} does not exist{others}")
        self._config = consumer_config(kafka, f"{kafka.topic_prefix}.readers") | {"enable.partition.eof": True}
        with closing(Consumer(self._config)) as consumer:
            self.spans = whole_history(
                admin, topic, [span_of(consumer, TopicPartition(topic, n)) for n in range(count)]
            )
        self.size = sum(end - first for first, end in self.spans)
        sizes = [len(message) for batch in self._read(self._ends_of(8, oldest=False)) for message in batch]
        self._weight = max(sum(sizes) / max(len(sizes), 1) / _USUAL_BYTES, 1.0)

    def batches(
        self, limit: int | None, progress: Callable[[float], None] = lambda _: None, *, oldest: bool = False
    ) -> Iterator[list[Message]]:
        """About the latest `limit` records, or fewer if they are large. A batch is from one partition."""
        spans = self._ends_of(limit / self._weight if limit else self.size, oldest=oldest)
        done, total = 0, sum(end - first for first, end in spans)
        for batch in self._read(spans):
            yield batch
            progress((done := done + len(batch)) / total)

    def _ends_of(self, count: float, *, oldest: bool) -> list[Span]:
        """The same share of each partition."""
        share = min(count / max(self.size, 1), 1.0)
        # A transaction's marker takes an offset too.
        sizes = ((first, end, min(math.ceil(share * (end - first)) + 1, end - first)) for first, end in self.spans)
        return [(first, first + size) if oldest else (end - size, end) for first, end, size in sizes]

    def _read(self, spans: Sequence[Span]) -> Iterator[list[Message]]:
        ends, heard_at = {n: end for n, (first, end) in enumerate(spans) if first < end}, time.monotonic()
        with closing(Consumer(self._config)) as consumer, explained(f"read {self.topic}"):
            consumer.incremental_assign([TopicPartition(self.topic, number, spans[number][0]) for number in ends])
            while ends:
                if time.monotonic() - heard_at > REQUEST_TIMEOUT:
                    raise ClusterError(f"cannot read {self.topic}: the brokers have stopped answering")
                for fetch in fetches(consumer, 0.1, 0.02):
                    for (_, number), messages in fetch.messages.items():
                        end = ends.get(number, 0)
                        if batch := [each for each in messages if (each.offset() or 0) < end and not each.error()]:
                            yield batch
                        if len(batch) < len(messages) and number in ends:
                            del ends[number]
                            consumer.incremental_unassign([TopicPartition(self.topic, number)])
                    heard_at = time.monotonic()
