"""Every worker runs a pager. They form a group, and the one that Kafka gives the book's partition is on shift."""

import logging
import threading
import time
from contextlib import closing

from confluent_kafka import Consumer, KafkaException, TopicPartition

from app.kafka.cluster import ensure_topics
from app.kafka.reader import consumer_config, next_message
from app.paging.destinations import destinations_of
from app.paging.shift import PARTITION, STEP, Shift
from app.settings import Settings
from detectors import InputError

log = logging.getLogger(__name__)

RETRY_INTERVAL = 5.0
STOP_TIMEOUT = 15.0


class Pager:
    def __init__(self, settings: Settings) -> None:
        """It reads the destinations' addresses, and refuses a bad one."""
        self._settings, self._destinations = settings, destinations_of(settings.paging)
        self._started_at = time.time()
        self._stopping, self._running = threading.Event(), threading.Lock()
        self._is_chosen = False
        self._shift: Shift | None = None
        self._failing_since: dict[str, float] = {}

    def run(self) -> None:
        """Block until `stop`. No trouble stops the worker from watching: it would stop each next pager's too."""
        with self._running:
            while self._destinations and not self._stopping.is_set():
                try:
                    self._stand_by()
                except Exception as error:
                    is_known = isinstance(error, InputError | KafkaException)
                    log.warning("cannot page: %s; trying again", error, exc_info=not is_known)
                    self._failing_since = dict.fromkeys(self._destinations, time.time()) | self._failing_since
                    self._stopping.wait(RETRY_INTERVAL)

    def stop(self) -> None:
        self._stopping.set()
        if self._running.acquire(timeout=STOP_TIMEOUT):
            self._running.release()

    def failing_for(self) -> dict[str, float]:
        """For each destination, the seconds for which a notice has been failing. Any thread may ask."""
        now, since = time.time(), self._failing_since
        return {name: now - since.get(name, now) for name in self._destinations}

    def _stand_by(self) -> None:
        kafka, session_timeout = self._settings.kafka, self._settings.worker.session_timeout
        ensure_topics(kafka, kafka.alarms_topic, kafka.paging_topic)
        config = consumer_config(kafka, kafka.paging_topic) | {
            "partition.assignment.strategy": "cooperative-sticky",
            "session.timeout.ms": round(1000 * session_timeout),
            "heartbeat.interval.ms": round(1000 * min(session_timeout / 8, 1.0)),
            "max.poll.interval.ms": round(1000 * max(session_timeout, 300.0)),
            "auto.offset.reset": "latest",  # the group only chooses: its records are not needed
        }
        # Closing a member revokes its partitions, which ends the shift.
        with closing(Consumer(config)) as member:
            member.subscribe([kafka.paging_topic], self._on_assigned, self._on_revoked, self._on_lost)
            try:
                while not self._stopping.is_set():
                    self._take_turn(member)
            except BaseException:
                self._drop_shift()
                raise

    def _take_turn(self, member: Consumer) -> None:
        while next_message(member, 0 if self._shift else STEP):
            pass
        if self._is_chosen and not self._shift:
            self._shift = Shift(self._settings, self._destinations, self._started_at)
            log.info("this worker now pages %s", " and ".join(self._destinations))
        if self._shift:
            self._shift.step()
            self._failing_since = self._shift.failing_since()

    def _on_assigned(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        self._is_chosen |= _has_book(partitions)
        if not self._is_chosen:
            self._failing_since = {}

    def _on_revoked(self, member: Consumer, partitions: list[TopicPartition]) -> None:
        try:
            if self._shift and _has_book(partitions):
                self._shift.end()
        finally:
            self._on_lost(member, partitions)

    def _on_lost(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        if _has_book(partitions):
            self._drop_shift()

    def _drop_shift(self) -> None:
        if self._shift:
            self._shift.close()
        self._is_chosen, self._shift = False, None


def _has_book(partitions: list[TopicPartition]) -> bool:
    return any(each.partition == PARTITION for each in partitions)
