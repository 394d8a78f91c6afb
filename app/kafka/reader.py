"""Reading one topic, without joining a consumer group unless asked to."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple, Self

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from app.kafka.cluster import REQUEST_TIMEOUT, ClusterError, connect, explained, partition_count, refused, require_topic
from app.kafka.config import client_config
from app.settings.kafka import KafkaSettings

# A topic and a partition.
Place = tuple[str, int]

_FETCH_RECORDS, _FETCH_BYTES = 8192, 2 << 20
_NEW_PARTITIONS_INTERVAL = 30.0
# A broker that will not renew a connection's login fails the requests under way, and a new connection is then made.
_PASSING = (KafkaError._MAX_POLL_EXCEEDED, KafkaError._TRANSPORT, KafkaError._AUTHENTICATION)
_NO_LEADER_YET = (
    *(KafkaError.NOT_LEADER_FOR_PARTITION, KafkaError.LEADER_NOT_AVAILABLE, KafkaError.OFFSET_NOT_AVAILABLE),
    *(KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_PARTITION),
)
_GROUP_HAS_MEMBERS = (KafkaError.UNKNOWN_MEMBER_ID, KafkaError.ILLEGAL_GENERATION, KafkaError.REBALANCE_IN_PROGRESS)


def consumer_config(kafka: KafkaSettings, group: str) -> dict[str, Any]:
    return client_config(kafka) | {
        "group.id": group,
        "isolation.level": "read_committed",
        "auto.offset.reset": "earliest",
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "fetch.wait.max.ms": 100,
        # By default a full queue stops fetching for a whole second.
        "fetch.queue.backoff.ms": 10,
    }


def next_message(consumer: Consumer, timeout: float) -> Message | None:
    """A record or the end of a partition. Trouble that librdkafka retries by itself is not an error."""
    message = consumer.poll(timeout)
    return message if message is None or message.error() is None or is_end(message) else None


def is_end(message: Message) -> bool:
    """Whether a message that is no record marks the end of a partition. It raises an error that will not pass."""
    error = message.error()
    assert error is not None
    if error.code() == KafkaError._PARTITION_EOF:
        return True
    if error.code() in _PASSING or error.retriable():
        return False
    raise refused(f"read {message.topic() or 'from Kafka'}", error)


def offset_after(message: Message) -> int:
    """The end of a partition has the offset of the record to come."""
    return (message.offset() or 0) + (not message.error())


class Fetch(NamedTuple):
    """The records and ends of each partition, in order. There are so many `records`, with `size` bytes in all."""

    messages: dict[Place, list[Message]]
    records: int
    size: int


def fetches(consumer: Consumer, patience: float, linger: float) -> Iterator[Fetch]:
    """Wait `patience` seconds for a first record, and read for `linger` more, and then for as long as there are any.

    A fetch has a few megabytes at most, since decoding it takes many times that.
    """
    with explained("read from Kafka"):
        chunk, wanted = consumer.consume(1, patience), 1
        deadline, messages, size = time.monotonic() + linger, list[Message](), 0
        while True:
            chunk_size = sum(map(len, chunk))
            messages, size, is_last = messages + chunk, size + chunk_size, len(chunk) < wanted
            if messages and (is_last or len(messages) >= _FETCH_RECORDS or size >= _FETCH_BYTES):
                yield Fetch(_by_place(messages), len(messages), size)
                messages, size = [], 0
            if is_last:
                return
            wanted = min(max(_FETCH_BYTES * wanted // (2 * chunk_size + 1), 1), 8 * wanted, _FETCH_RECORDS // 2)
            chunk = consumer.consume(wanted, max(deadline - time.monotonic(), 0.0))


def _by_place(messages: list[Message]) -> dict[Place, list[Message]]:
    by_place: defaultdict[Any, list[Message]] = defaultdict(list)
    for message in messages:
        if not message.error() or is_end(message):
            by_place[message.topic(), message.partition()].append(message)
    return by_place


def span_of(consumer: Consumer, partition: TopicPartition) -> tuple[int, int]:
    """The first offset, and the one after the last that can be read."""
    with explained(f"read {partition.topic}"):
        return ask_leader_for_span(consumer, partition)


def ask_leader_for_span(consumer: Consumer, partition: TopicPartition) -> tuple[int, int]:
    """A partition is listed before its leader serves it, when it is new or its leader moves. librdkafka asks once."""
    deadline = time.monotonic() + REQUEST_TIMEOUT
    while True:
        try:
            return consumer.get_watermark_offsets(partition, REQUEST_TIMEOUT)
        except KafkaException as exception:
            if exception.args[0].code() not in _NO_LEADER_YET or time.monotonic() > deadline:
                raise
        time.sleep(0.05)


class TopicReader:
    """Every partition of a topic, from its start or, with `only_new`, from its present end."""

    def __init__(self, kafka: KafkaSettings, topic: str, *, only_new: bool = False) -> None:
        self._topic = topic
        self._admin = connect(kafka)
        count = require_topic(self._admin, topic)
        config = consumer_config(kafka, f"{kafka.topic_prefix}.readers") | {"enable.partition.eof": True}
        self._consumer = Consumer(config)
        spans = [span_of(self._consumer, TopicPartition(topic, n)) for n in range(count)]
        self._ends = {n: end for n, (start, end) in enumerate(spans) if start < end and not only_new}
        self._consumer.incremental_assign([TopicPartition(topic, n, span[only_new]) for n, span in enumerate(spans)])
        self._partitions, self._counted_at = count, time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def existing(self) -> Iterator[Message]:
        """The records that were there when the reader was made. Any that arrive meanwhile are discarded."""
        heard_at = time.monotonic()
        while self._ends:
            if (message := next_message(self._consumer, 0.2)) is None:
                if time.monotonic() - heard_at > REQUEST_TIMEOUT:
                    raise ClusterError(f"cannot read {self._topic}: the brokers have stopped answering")
                continue
            partition = message.partition() or 0
            if message.error() or (message.offset() or 0) >= self._ends.get(partition, 0):
                self._ends.pop(partition, None)
            else:
                yield message
            heard_at = time.monotonic()

    def poll(self, timeout: float) -> Message | None:
        """The next record, if one comes soon."""
        if time.monotonic() - self._counted_at > _NEW_PARTITIONS_INTERVAL:
            self._add_new_partitions()
        message = next_message(self._consumer, timeout)
        while message is not None and message.error():
            message = next_message(self._consumer, 0)  # the end of one partition says nothing of the others
        return message

    def close(self) -> None:
        self._consumer.close()

    def _add_new_partitions(self) -> None:
        self._counted_at = time.monotonic()
        try:
            count = partition_count(self._admin, self._topic, timeout=1.0)
        except ClusterError:
            return  # a follower outlasts an outage
        if added := [TopicPartition(self._topic, n, 0) for n in range(self._partitions, count)]:
            self._consumer.incremental_assign(added)
            self._partitions = count


class GroupReader:
    """This member's share of a topic. A record counts as handled once the next is asked for, or at a clean close."""

    def __init__(self, kafka: KafkaSettings, topic: str, group: str, *, only_new: bool = False) -> None:
        self._consumer = Consumer(consumer_config(kafka, group) | {"enable.auto.commit": True})
        if only_new:
            with explained(f"read {topic} in the group {group}"):
                self._start_new_group_at_end(
                    [TopicPartition(topic, n) for n in range(require_topic(connect(kafka), topic))]
                )
        self._consumer.subscribe([topic])
        self._unhandled: Message | None = None

    def poll(self, timeout: float) -> Message | None:
        self.mark_handled()
        self._unhandled = next_message(self._consumer, timeout)
        return self._unhandled

    def mark_handled(self) -> None:
        if self._unhandled is not None:
            # If its partition has moved on meanwhile, the new owner reads the record again.
            with suppress(KafkaException):
                self._consumer.store_offsets(self._unhandled)
            self._unhandled = None

    def close(self) -> None:
        self._consumer.close()

    def _start_new_group_at_end(self, partitions: list[TopicPartition]) -> None:
        """Commit every end now. A partition that stayed quiet would otherwise be skipped to its end at each start."""
        if any(each.offset >= 0 for each in self._consumer.committed(partitions, REQUEST_TIMEOUT)):
            return
        ends = [TopicPartition(each.topic, each.partition, span_of(self._consumer, each)[1]) for each in partitions]
        try:
            self._consumer.commit(offsets=ends, asynchronous=False)
        except KafkaException as error:
            if error.args[0].code() not in _GROUP_HAS_MEMBERS:
                raise
