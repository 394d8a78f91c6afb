"""Everything the worker sends, except checkpoints. Sending never waits; `delivered` does."""

import asyncio
import logging
import time
from collections import Counter
from functools import partial

import msgspec
from confluent_kafka import KafkaError, KafkaException, Message, Producer

from app.kafka.cluster import (
    DEAD_LETTER_BYTES,
    REQUEST_TIMEOUT,
    ClusterError,
    ensure_topics,
    error_in,
    explained,
    refused,
)
from app.kafka.config import client_config
from app.kafka.sender import Headers
from app.metrics import Metrics
from app.records import Alarm, DeadLetter, Statistic
from app.settings.kafka import KafkaSettings

log = logging.getLogger(__name__)

# Long enough to ride out a broker's restart. After it, stopping is better than holding alarms back unseen.
DELIVERY_TIMEOUT = 300.0
LOG_REPEAT_INTERVAL = 60.0
# A cluster that was set up for the five older topics may not let a worker have another.
_NOT_ALLOWED = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.POLICY_VIOLATION,
    KafkaError.INVALID_REPLICATION_FACTOR,
    KafkaError.INVALID_CONFIG,
)
_PRODUCER_HAS_FAILED = (KafkaError._FATAL, KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT)

_encode = msgspec.json.Encoder().encode


class Outputs:
    def __init__(self, kafka: KafkaSettings, metrics: Metrics, *, has_views: bool = False) -> None:
        self._kafka, self._metrics, self._has_views = kafka, metrics, has_views
        self._producer = Producer(
            client_config(kafka)
            | {
                "enable.idempotence": True,
                "partitioner": "murmur2_random",
                "message.max.bytes": DEAD_LETTER_BYTES,
                "message.timeout.ms": round(DELIVERY_TIMEOUT * 1000),
                "batch.size": 256 << 10,
                "linger.ms": 1,
                "queue.buffering.max.kbytes": 64 << 10,
                "log.queue": True,  # or a fatal error is printed, outside our log
            }
        )
        # Messages are counted by the round they were sent in, so that a checkpoint need not wait for later ones.
        self._round = 0
        self._undelivered: Counter[int] = Counter()
        self._failure: ClusterError | None = None
        self._logged_at: dict[str, float] = {}

    def connect(self) -> None:
        """Blocks. Looking the topics up now spares the first alarm a wait of up to a second."""
        kafka = self._kafka
        for topic in (kafka.alarms_topic, kafka.statistics_topic, kafka.dead_letters_topic, kafka.events_topic):
            with explained(f"describe the topic {topic}"):
                self._producer.list_topics(topic, timeout=REQUEST_TIMEOUT)
        try:
            if self._has_views:
                ensure_topics(kafka, kafka.views_topic)
                with explained(f"describe the topic {kafka.views_topic}"):
                    self._producer.list_topics(kafka.views_topic, timeout=REQUEST_TIMEOUT)
        except ClusterError as error:
            if error.code not in _NOT_ALLOWED:
                raise
            self._has_views = False
            log.warning("the live page will show only alarms until this worker restarts: %s", error)

    def alarm(self, alarm: Alarm) -> None:
        what = (alarm.network, alarm.detector, alarm.status, alarm.time)
        why = f". {alarm.summary}" if alarm.summary else ""
        log.info("%s: %s is %s at %s%s", *what, why, extra={"network": alarm.network, "alarm": alarm.id})
        self._send(self._round, self._kafka.alarms_topic, alarm.network, _encode(alarm))

    def statistic(self, statistic: Statistic) -> None:
        self._send(self._round, self._kafka.statistics_topic, statistic.network, _encode(statistic))

    def view(self, key: str, value: bytes | None) -> None:
        if self._has_views:
            self._send(self._round, self._kafka.views_topic, key, value)

    def dead_letter(self, letter: DeadLetter) -> None:
        self._metrics.count_dead_letter(letter.reason)
        if self._is_time_to_log(letter.reason):
            what = (letter.reason, letter.network or "no network", letter.detail)
            log.warning("dead letter (%s) for %s: %s", *what, extra={"network": letter.network})
        if len(value := _encode(letter)) > DEAD_LETTER_BYTES - 4096:
            value = _encode(_shortened(letter))
        self._send(self._round, self._kafka.dead_letters_topic, letter.network, value)

    def event(self, network: str, payload: bytes | None, partition: int | None, headers: Headers) -> None:
        self._send(self._round, self._kafka.events_topic, network, payload, partition, headers)

    def poll(self) -> None:
        """Collect delivery reports. Raises for ever after the broker has rejected a message."""
        self._collect_reports(0)
        if self._failure:
            raise self._failure

    async def delivered(self) -> None:
        """Return once the broker has accepted everything sent before this call."""
        last, self._round = self._round, self._round + 1
        while True:
            self.poll()
            if min(self._undelivered, default=last + 1) > last:
                return
            await asyncio.sleep(0.005)

    def _send(
        self,
        number: int,
        topic: str,
        key: str | bytes | None,
        value: bytes | None,
        partition: int | None = None,
        headers: Headers | None = None,
    ) -> None:
        report = partial(self._on_delivery, number)
        while True:
            try:
                self._producer.produce(
                    topic, value, key, -1 if partition is None else partition, report, headers=headers
                )
            except BufferError:
                # Holding up the loop stops reading too, which is the point.
                self._collect_reports(0.05)
            except KafkaException as error:
                self._fail(topic, error.args[0])
                return
            else:
                self._undelivered[number] += 1
                return

    def _fail(self, topic: str | None, error: KafkaError) -> None:
        """The page is not worth stopping the alarms for."""
        if topic != self._kafka.views_topic or error.code() in _PRODUCER_HAS_FAILED:
            self._failure = self._failure or refused(f"write to {topic}", error)
        elif self._is_time_to_log(topic):
            log.warning("the live page is missing a view: %s", refused(f"write to {topic}", error))

    def _is_time_to_log(self, subject: str) -> bool:
        if is_time := time.monotonic() >= self._logged_at.get(subject, -LOG_REPEAT_INTERVAL) + LOG_REPEAT_INTERVAL:
            self._logged_at[subject] = time.monotonic()
        return is_time

    def _collect_reports(self, timeout: float) -> None:
        try:
            self._producer.poll(timeout)
        except (KafkaException, SystemError) as exception:
            # Raised only once, and it says more than the reports of the messages that it has failed.
            self._failure = refused("write to Kafka", error_in(exception))

    def _on_delivery(self, number: int, error: KafkaError | None, message: Message) -> None:
        if error and not self._sent_shorter(number, error, message):
            self._fail(message.topic(), error)
        self._undelivered[number] -= 1
        if not self._undelivered[number]:
            del self._undelivered[number]

    def _sent_shorter(self, number: int, error: KafkaError, message: Message) -> bool:
        """A topic that someone else made may have no room for a whole refused record."""
        topic = self._kafka.dead_letters_topic
        if message.topic() != topic or error.code() != KafkaError.MSG_SIZE_TOO_LARGE:
            return False
        letter = msgspec.json.decode(message.value() or b"", type=DeadLetter)
        if letter.key is None and letter.value is None and letter.remainder is None:
            return False
        self._send(number, topic, message.key(), _encode(_shortened(letter)))
        return True


def _shortened(letter: DeadLetter) -> DeadLetter:
    detail = f"{letter.detail[:1000]} (the record is too large to copy here: read it at its offset)"
    return msgspec.structs.replace(letter, detail=detail, key=None, value=None, remainder=None)
