"""The state topic, which is the table's changelog. Calls block; the module needs no Faust."""

import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer, TopicPartition

from app.kafka.cluster import REQUEST_TIMEOUT, ClusterError, connect, error_in, partition_count, refused
from app.kafka.config import client_config
from app.kafka.reader import ask_leader_for_span
from app.settings.kafka import KafkaSettings
from app.worker.stored import POSITION_KEY, Entry, Position, StoredNetwork, decode_partition, network_in

TRANSACTION_TIMEOUT = 60.0
# The producer copies each entry that waits to be sent.
MOST_QUEUED = 500

_FENCE_KEY = b"fence"

_FENCED = (
    *(KafkaError._FENCED, KafkaError.PRODUCER_FENCED, KafkaError.INVALID_PRODUCER_EPOCH),
    *(KafkaError.INVALID_PRODUCER_ID_MAPPING, KafkaError.INVALID_TXN_STATE),
)
_ALREADY_FAILED = (KafkaError._FATAL, KafkaError._STATE)
_UNREACHABLE = (
    *(KafkaError._TIMED_OUT, KafkaError._TIMED_OUT_QUEUE, KafkaError._MSG_TIMED_OUT, KafkaError._TRANSPORT),
    *(KafkaError._ALL_BROKERS_DOWN, KafkaError._WAIT_COORD, KafkaError.COORDINATOR_NOT_AVAILABLE),
    *(KafkaError.LEADER_NOT_AVAILABLE, KafkaError.NOT_LEADER_FOR_PARTITION, KafkaError.CONCURRENT_TRANSACTIONS),
)


class Interrupted(ClusterError):
    """The partition was taken over, or Kafka did not answer. Opening the partition again is safe, and settles it."""


class ChangelogWriter:
    """Writes one partition, in transactions. Only the writer that called `fence` last can commit one."""

    def __init__(self, kafka: KafkaSettings, partition: int) -> None:
        self._topic, self._partition = kafka.state_topic, partition
        self._producer = Producer(
            client_config(kafka)
            | {
                "transactional.id": f"{kafka.state_topic}-{partition}",
                "transaction.timeout.ms": int(TRANSACTION_TIMEOUT * 1000),
                "queue.buffering.max.messages": 0,
                "queue.buffering.max.kbytes": 2**31 - 1,
                "reconnect.backoff.max.ms": 1000,
                "log.queue": True,  # or being fenced is printed as a fatal error, outside our log
            }
        )

    def fence(self) -> int:
        """Shut out every earlier writer. Once a reader has reached the offset returned, all that they began has ended.

        Kafka can lose the marker that ends a transaction (KAFKA-20734), and this writer's first commit would then
        reveal an aborted checkpoint. A transaction of its own, aborted, puts a marker after whatever is still open.
        """
        needs = (
            "workers need Kafka's transactions: with under three brokers, set transaction.state.log.replication.factor"
        )
        with _attempt(f"take over {self._topic}", f"{needs} and transaction.state.log.min.isr to 1"):
            # Left alone, librdkafka waits up to a second before it looks a topic up.
            self._producer.list_topics(self._topic, timeout=REQUEST_TIMEOUT)
            self._producer.init_transactions(REQUEST_TIMEOUT)
        offset = self.begin([(_FENCE_KEY, None)])
        with _attempt(f"take over {self._topic}"):
            self._producer.abort_transaction(TRANSACTION_TIMEOUT)
        return offset + 1

    def begin(self, entries: list[Entry]) -> int:
        """Write entries that no reader sees until `commit`, and return the offset of the last."""
        return max(self._begin({self._partition: entries}))

    def commit(self) -> None:
        with _attempt(f"commit a checkpoint to {self._topic}"):
            # Waiting for ever would stop this partition's checkpoints without a sign.
            self._producer.commit_transaction(TRANSACTION_TIMEOUT)

    def write_across(self, entries: Mapping[int, list[Entry]]) -> None:
        """Commit entries to several partitions at once. Their own writers must have been fenced."""
        self._begin(entries)
        self.commit()

    def _begin(self, entries: Mapping[int, list[Entry]]) -> list[int]:
        offsets: list[int] = []
        errors: list[KafkaError] = []

        def report(error: KafkaError | None, message: Message) -> None:
            if error:
                errors.append(error)
            elif (offset := message.offset()) is not None:
                offsets.append(offset)

        with _attempt(f"write a checkpoint to {self._topic}"):
            self._producer.begin_transaction()
            try:
                for partition, own in entries.items():
                    for key, value in own:
                        self._producer.produce(self._topic, value, key, partition, report)
                        if len(self._producer) >= MOST_QUEUED and self._producer.flush(TRANSACTION_TIMEOUT):
                            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
                self._producer.flush(TRANSACTION_TIMEOUT)
            except KafkaException as exception:
                if exception.args[0].code() not in _ALREADY_FAILED:
                    raise
                errors.append(exception.args[0])
            if errors:
                # A failed transaction refuses this, and only then names the cause.
                self._producer.commit_transaction(TRANSACTION_TIMEOUT)
            if len(offsets) < sum(map(len, entries.values())):
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
        return offsets


class PartitionReader:
    """Reads the committed records of one partition."""

    def __init__(self, kafka: KafkaSettings, topic: str, partition: int) -> None:
        self._topic, self._partition = topic, partition
        self._consumer = Consumer(
            client_config(kafka)
            | {
                "group.id": kafka.topic_prefix,  # required, but never joined
                "isolation.level": "read_committed",
                "enable.auto.commit": False,
                "enable.partition.eof": True,
                "auto.offset.reset": "earliest",
                "fetch.wait.max.ms": 10,
                "fetch.queue.backoff.ms": 10,
                "queued.max.messages.kbytes": 16 << 10,
            }
        )

    def close(self) -> None:
        self._consumer.close()

    def span(self) -> tuple[int, int]:
        """The first offset, and the one after the last."""
        with _attempt(f"read {self._topic}"):
            return ask_leader_for_span(self._consumer, TopicPartition(self._topic, self._partition))

    def messages(self, start: int, end: int) -> Iterator[Message]:
        """Those from offset `start` up to `end`."""
        waiting = "if the brokers are up, look for a hanging transaction with kafka-transactions.sh"
        with _attempt(f"read {self._topic}", waiting):
            self._consumer.assign([TopicPartition(self._topic, self._partition, start)])
            deadline = time.monotonic() + REQUEST_TIMEOUT
            while start < end:
                for message in self._consumer.consume(1000, timeout=0.01):
                    offset, error = message.offset() or 0, message.error()
                    if error and error.code() != KafkaError._PARTITION_EOF:
                        raise KafkaException(error)
                    if not error and offset < end:
                        yield message
                    # Markers and compaction leave offsets that hold no entry, also at the very end.
                    start = offset if error else offset + 1
                    deadline = time.monotonic() + REQUEST_TIMEOUT
                if time.monotonic() > deadline:
                    raise KafkaException(KafkaError(KafkaError._TIMED_OUT))


class ChangelogReader(PartitionReader):
    def __init__(self, kafka: KafkaSettings, partition: int) -> None:
        super().__init__(kafka, kafka.state_topic, partition)

    def read(self, start: int, end: int) -> Iterator[tuple[int, Entry]]:
        """The entries from offset `start` up to `end`, each after its offset."""
        return ((each.offset() or 0, (each.key() or b"", each.value())) for each in self.messages(start, end))


def last_position(kafka: KafkaSettings, partition: int) -> Position | None:
    """That of the latest checkpoint, found by reading backwards in growing steps."""
    with closing(ChangelogReader(kafka, partition)) as reader:
        first, end = reader.span()
        position, step = None, 16
        while position is None and end > first:
            start = max(end - step, first)
            position = decode_partition(
                entry for _, entry in reader.read(start, end) if entry[0] == POSITION_KEY
            ).position
            end, step = start, step * 16
        return position


def stored_networks(kafka: KafkaSettings, network: str | None = None) -> list[tuple[int, str, StoredNetwork]]:
    """The partition, name and latest checkpoint of one network, or of all. No worker needs to be running."""
    found = []
    for partition in range(partition_count(connect(kafka), kafka.state_topic)):
        with closing(ChangelogReader(kafka, partition)) as reader:
            entries = (entry for _, entry in reader.read(*reader.span()))
            wanted = (entry for entry in entries if network is None or network_in(entry[0]) == network)
            found += [(partition, name, stored) for name, stored in decode_partition(wanted).networks.items()]
    return found


@contextmanager
def _attempt(action: str, hint: str = "") -> Iterator[None]:
    try:
        yield
    except (KafkaException, SystemError) as exception:
        error = error_in(exception)
        if error.code() in _FENCED:
            raise Interrupted(f"cannot {action}: another worker has taken the partition over") from None
        if error.retriable() or error.code() in _UNREACHABLE:
            raise Interrupted(f"{refused(action, error)}{hint and f' ({hint})'}") from None
        raise refused(action, error) from None
