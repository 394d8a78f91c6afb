"""The consumer for programs that act on alarms."""

import logging
import math
import time
from collections import OrderedDict
from collections.abc import Iterator
from typing import Self

import msgspec
from confluent_kafka import Message

from app.kafka.cluster import ensure_topics
from app.kafka.reader import GroupReader, TopicReader
from app.records import Alarm
from app.settings.kafka import KafkaSettings
from detectors import InputError

logger = logging.getLogger(__name__)

_decode_alarm = msgspec.json.Decoder(Alarm).decode


class AlarmConsumer:
    """Reads alarms, dropping the repeats that follow a worker's crash. Iterating waits for more for ever.

    `kafka` is the settings' section, or just the bootstrap servers. It starts from the oldest alarm kept, or with
    `only_new` from now. With a `group` that has run before, it continues where that group left off; an alarm counts as
    handled when the next is asked for, or when the `with` block ends without an error. It remembers the last
    `remember` records.

        with AlarmConsumer("localhost:9092", group="pager") as alarms:
            for alarm in alarms:
                print(alarm.network, alarm.status, alarm.change_time)
    """

    def __init__(
        self, kafka: KafkaSettings | str, *, group: str | None = None, only_new: bool = False, remember: int = 100_000
    ) -> None:
        kafka = KafkaSettings(kafka) if isinstance(kafka, str) else kafka
        if group in ("", kafka.topic_prefix):
            raise InputError(f"choose a group name other than {group!r}: the workers' own is {kafka.topic_prefix!r}")
        topic = kafka.alarms_topic
        ensure_topics(kafka, topic)
        self._reader = (
            TopicReader(kafka, topic, only_new=only_new)
            if group is None
            else GroupReader(kafka, topic, group, only_new=only_new)
        )
        self._seen: OrderedDict[tuple[str, str], None] = OrderedDict()
        self._remember = remember

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is None and isinstance(self._reader, GroupReader):
            self._reader.mark_handled()
        self._reader.close()

    def __iter__(self) -> Iterator[Alarm]:
        while alarm := self.poll(math.inf):
            yield alarm

    def poll(self, timeout: float) -> Alarm | None:
        """The next alarm, or None if there is none within `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while True:
            message = self._reader.poll(min(max(deadline - time.monotonic(), 0.0), 0.2))
            if message is not None and (alarm := self._new_alarm(message)):
                return alarm
            if message is None and time.monotonic() >= deadline:
                return None

    def existing(self) -> Iterator[Alarm]:
        """Only the alarms that were in the topic when this consumer was made. Use it instead of `poll`."""
        if isinstance(self._reader, GroupReader):
            raise InputError("a member of a group cannot tell where the topic ends: leave out the group")
        return filter(None, map(self._new_alarm, self._reader.existing()))

    def _new_alarm(self, message: Message) -> Alarm | None:
        alarm = alarm_in(message)
        if alarm is None or (alarm.id, alarm.status) in self._seen:
            return None
        self._seen[alarm.id, alarm.status] = None
        if len(self._seen) > self._remember:
            self._seen.popitem(last=False)
        return alarm


def alarm_in(message: Message) -> Alarm | None:
    try:
        return _decode_alarm(message.value() or b"")
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        place = f"offset {message.offset()} of {message.topic()}, partition {message.partition()}"
        logger.warning("Skipped the record at %s, which is not an alarm: %r", place, str(error))
        return None
