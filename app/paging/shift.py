"""One worker's turn at paging: it reads the alarms topic, keeps the book, and delivers what is due."""

import time
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress

from confluent_kafka import Consumer, Message, TopicPartition

from app.kafka.alarms import alarm_in
from app.kafka.cluster import ClusterError, connect, partition_count
from app.kafka.reader import TopicReader, consumer_config, next_message
from app.kafka.sender import Sender
from app.paging.book import Book, Page, Status
from app.paging.courier import Courier
from app.paging.destinations import Destination, Undelivered
from app.paging.notice import notice_of
from app.posting import TIMEOUT
from app.settings import Settings

# The book is all in this partition of the paging topic.
PARTITION = 0
STEP = 0.2
MOST_AT_ONCE = 10_000
NEW_PARTITIONS_INTERVAL = 5.0


class Shift:
    """Kafka has a page before it is sent, and each delivery before the next, so a kill repeats at most the last."""

    def __init__(self, settings: Settings, destinations: dict[str, Destination], since: float) -> None:
        """The very first shift passes over the incidents that had resolved before the Unix time `since`."""
        self._settings, self._destinations, kafka = settings, destinations, settings.kafka
        with TopicReader(kafka, kafka.paging_topic) as reader:
            self._book = Book(settings.paging, ((each.key() or b"", each.value()) for each in reader.existing()))
        if not self._book.offsets:
            self._read_history(since)
        self._couriers = {name: Courier(name, self._book, forgets=to.forgets) for name, to in destinations.items()}
        self._under_way: dict[str, tuple[Future[None], Page, Status]] = {}
        self._threads = ThreadPoolExecutor(len(destinations), "paging")
        self._admin, self._sender = connect(kafka), Sender(kafka)
        self._alarms = Consumer(consumer_config(kafka, kafka.paging_topic))
        self._partitions, self._counts_at = 0, 0.0

    def step(self) -> None:
        """It takes a moment when there is nothing to do."""
        self._follow_partitions()
        if self._under_way:
            wait([future for future, *_ in self._under_way.values()], STEP, FIRST_COMPLETED)
        patience = 0 if self._under_way else STEP
        for _ in range(MOST_AT_ONCE):
            if (message := next_message(self._alarms, patience)) is None:
                break
            self._read(message)
            patience = 0
        self._collect()
        self._book.advance(time.time(), self._destinations)
        self._save()
        for name, courier in self._couriers.items():
            if name not in self._under_way and (errand := courier.next_errand(time.time())):
                sending = self._threads.submit(self._destinations[name].send, notice_of(*errand, self._settings))
                self._under_way[name] = sending, *errand

    def failing_since(self) -> dict[str, float]:
        return {name: since for name, courier in self._couriers.items() if (since := courier.failing_since)}

    def end(self) -> None:
        """Record the deliveries that are under way, so that the next shift does not repeat them."""
        wait([future for future, *_ in self._under_way.values()], TIMEOUT)
        self._collect()
        self._save()

    def close(self) -> None:
        self._threads.shutdown(wait=False)
        self._alarms.close()

    def _read_history(self, since: float) -> None:
        self._book.move_to(0, 0)  # so that the next shift is not the first
        with TopicReader(self._settings.kafka, self._settings.kafka.alarms_topic) as reader:
            for message in reader.existing():
                self._read(message, over_before=since)

    def _read(self, message: Message, over_before: float | None = None) -> None:
        if alarm := alarm_in(message):
            if over_before and alarm.status == "resolved" and message.timestamp()[1] < 1000 * over_before:
                self._book.pass_over(alarm)
            else:
                self._book.take(alarm, time.time())
        self._book.move_to(message.partition() or 0, (message.offset() or 0) + 1)

    def _follow_partitions(self) -> None:
        if time.monotonic() < self._counts_at:
            return
        self._counts_at, topic = time.monotonic() + NEW_PARTITIONS_INTERVAL, self._settings.kafka.alarms_topic
        with suppress(ClusterError):
            if (count := partition_count(self._admin, topic, timeout=2.0)) and count != self._partitions:
                self._alarms.assign([TopicPartition(topic, n, self._book.offsets.get(n, 0)) for n in range(count)])
                self._partitions = count

    def _collect(self) -> None:
        for name, (sending, page, status) in list(self._under_way.items()):
            if sending.done():
                del self._under_way[name]
                try:
                    sending.result()
                except Undelivered as error:
                    self._couriers[name].failed(page, error, time.time())
                else:
                    self._couriers[name].delivered(page, status, time.time())

    def _save(self) -> None:
        if changes := self._book.changes():
            for key, value in changes:
                self._sender.send(self._settings.kafka.paging_topic, key, value, partition=PARTITION)
            self._sender.flush()
