"""Producing without silent loss."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, Producer

from app.kafka.cluster import DEAD_LETTER_BYTES, ClusterError, error_in, refused
from app.kafka.config import client_config
from app.settings.kafka import KafkaSettings

# Key and value together. It leaves room for the framing within a broker's default limit of 1 MiB.
MAX_MESSAGE_BYTES = 1_000_000

DELIVERY_TIMEOUT = 60.0

Headers = list[tuple[str, str | bytes | None]]


class Sender:
    """A producer that keeps each key's order, places keys as Java clients do, and raises if a record is lost."""

    def __init__(
        self, kafka: KafkaSettings, timeout: float = DELIVERY_TIMEOUT, config: dict[str, Any] | None = None
    ) -> None:
        self._failures: list[ClusterError] = []
        self._topics: set[str] = set()
        own = {
            "enable.idempotence": True,
            "partitioner": "murmur2_random",
            "message.timeout.ms": round(timeout * 1000),
            "message.max.bytes": DEAD_LETTER_BYTES,
            "queue.buffering.max.kbytes": 64 << 10,
            "delivery.report.only.error": True,
            # A fatal error is otherwise printed, whatever the log level, as well as raised.
            "log.queue": True,
            "on_delivery": _recorder(self._failures),
        }
        self._producer = Producer(client_config(kafka) | own | (config or {}))

    def send(
        self, topic: str, key: bytes | None, value: bytes | None, headers: Headers | None = None, partition: int = -1
    ) -> None:
        """Queue a record, waiting if the queue is full. An earlier record's failure is raised here or by `flush`."""
        self._wait(self._producer.poll, 0)
        if topic not in self._topics:
            self._topics.add(topic)
            # Left alone, librdkafka waits up to a second before it looks a topic up.
            with suppress(KafkaException):
                self._producer.list_topics(topic, timeout=1.0)
        while True:
            self._raise_failures()
            try:
                return self._producer.produce(topic, value, key, partition, headers=headers)
            except BufferError:
                self._wait(self._producer.poll, 0.01)
            except KafkaException as error:
                raise refused(f"write to {topic}", error.args[0]) from None

    def flush(self) -> None:
        """Return once the brokers have stored every record."""
        while self._wait(self._producer.flush, 0.2):
            pass
        self._raise_failures()

    def _wait(self, call: Callable[[float], int], timeout: float) -> int:
        try:
            return call(timeout)
        except (KafkaException, SystemError) as exception:
            raise refused("write to Kafka", error_in(exception)) from None

    def _raise_failures(self) -> None:
        if failures := self._failures[:]:
            self._failures.clear()
            raise ClusterError(f"{failures[0]} (records not confirmed: {len(failures):,})", failures[0].code)


def _recorder(failures: list[ClusterError]) -> Callable[[KafkaError | None, Message], None]:
    # Not a method: the producer would then keep its sender, and so itself and its threads, alive.
    def record(error: KafkaError | None, message: Message) -> None:
        if error:
            failures.append(refused(f"write to {message.topic()}", error))

    return record
