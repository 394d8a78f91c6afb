"""How much input waits for a consumer group, asked of the brokers, so that it is known also when nothing is read."""

from contextlib import suppress

import msgspec
from confluent_kafka import Consumer, IsolationLevel, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from app.kafka.cluster import ClusterError, connect, explained, partition_count
from app.kafka.reader import consumer_config
from app.settings import Settings
from app.settings.kafka import KafkaSettings

_TIMEOUT = 2.0
_FIRST, _LAST = OffsetSpec.earliest(), OffsetSpec.latest()  # type: ignore[no-untyped-call]


class Backlog(msgspec.Struct, frozen=True):
    """The group has reached `offset`. An open transaction holds back the records from `stable` to `end`.

    `first`, `stable` and `end` are None if the partition's leader did not answer.
    """

    topic: str
    partition: int
    offset: int
    first: int | None = None
    stable: int | None = None
    end: int | None = None

    @property
    def waiting(self) -> int | None:
        return None if self.end is None else max(self.end - max(self.offset, self.first or 0), 0)

    @property
    def held(self) -> int | None:
        return None if self.end is None or self.stable is None else max(self.end - self.stable, 0)


class Survey:
    """It never joins the group. Calls block, and raise nothing when the brokers are away."""

    def __init__(self, kafka: KafkaSettings, topic: str, group: str) -> None:
        self._topic, self._admin = topic, connect(kafka)
        self._consumer = Consumer(consumer_config(kafka, group))
        self._partitions: list[TopicPartition] = []
        self._offsets: dict[int, int] = {}

    def backlogs(self) -> list[Backlog]:
        """One for each partition, and so none if the topic does not exist."""
        with suppress(ClusterError, KafkaException):
            count = partition_count(self._admin, self._topic, _TIMEOUT)
            self._partitions = [TopicPartition(self._topic, number) for number in range(count)]
            if count:
                committed = self._consumer.committed(self._partitions, _TIMEOUT)
                self._offsets = {each.partition: max(each.offset, 0) for each in committed}
        if not self._partitions:
            return []
        # In this order, a partition that is merely busy never seems to have a transaction open.
        limits = zip(
            self._ask(_LAST, IsolationLevel.READ_UNCOMMITTED),
            self._ask(_LAST, IsolationLevel.READ_COMMITTED),
            self._ask(_FIRST, IsolationLevel.READ_UNCOMMITTED),
            strict=True,
        )
        return [
            Backlog(self._topic, number, self._offsets.get(number, 0), first, stable, end)
            for number, (end, stable, first) in enumerate(limits)
        ]

    def _ask(self, which: OffsetSpec, isolation: IsolationLevel) -> list[int | None]:
        request = dict.fromkeys(self._partitions, which)
        answers = self._admin.list_offsets(request, isolation_level=isolation, request_timeout=_TIMEOUT)
        return [None if answers[each].exception() else answers[each].result().offset for each in self._partitions]


class IntakeSurvey:
    """The surveys of all that is read on the way to the events topic: the sources, and one topic of single events."""

    def __init__(self, settings: Settings, unpacked_topic: str | None = None) -> None:
        kafka = settings.kafka
        groups = {unpacked_topic or kafka.unpacked_topic: kafka.pack_group}
        groups |= {
            each.topic: sources_group(kafka) if each.is_mapped else kafka.pack_group for each in settings.sources
        }
        self._surveys = [Survey(kafka, topic, group) for topic, group in groups.items()]

    def backlogs(self) -> list[Backlog]:
        return [backlog for survey in self._surveys for backlog in survey.backlogs()]


def sources_group(kafka: KafkaSettings) -> str:
    return f"{kafka.topic_prefix}.sources"


def ends_of(admin: AdminClient, partitions: list[TopicPartition]) -> list[int]:
    """Where each partition ends, counting the records of open transactions."""
    with explained("find where the sources end"):
        request = dict.fromkeys(partitions, _LAST)
        answers = admin.list_offsets(request, isolation_level=IsolationLevel.READ_UNCOMMITTED, request_timeout=_TIMEOUT)
        return [answers[each].result().offset for each in partitions]


def lost_records(topic: str, partition: int, offset: int, first: int, *, is_cut: bool) -> str | None:
    """What a reader that had reached `offset` has missed, now that the partition starts at `first`."""
    if is_cut:
        problem = f"the topic was made again or cut short; whatever followed offset {offset} is gone"
    elif offset < first:
        problem = f"offsets {offset} to {first - 1} were deleted before they were read; raise its retention"
    else:
        return None
    return f"{topic}, partition {partition}: {problem}. Reading on from offset {first}"
