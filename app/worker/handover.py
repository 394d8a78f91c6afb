"""The records that were unread when the events topic grew, in order, from wherever a partition's networks have been."""

import heapq
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import cache, partial
from operator import call, itemgetter

import msgspec
import numpy as np
from confluent_kafka import Message

from app.settings.kafka import KafkaSettings
from app.worker.changelog import PartitionReader
from app.worker.layout import destination
from app.worker.stored import Handover


class HandedRecord(msgspec.Struct, gc=False):
    partition: int
    offset: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]]


def handed_records(kafka: KafkaSettings, partition: int, handover: Handover) -> Iterator[HandedRecord]:
    """Blocks. Producers change partition at different times, so the partitions are merged by Kafka's timestamps."""

    def messages(source: int) -> Iterator[Message]:
        goes_to = cache(partial(destination, partition=source, before=handover.before, now=handover.partitions))
        with closing(PartitionReader(kafka, kafka.events_topic, source)) as reader:
            yield from (each for each in reader.messages(*handover.unread[source]) if goes_to(each.key()) == partition)

    def from_elsewhere(source: int) -> Iterator[tuple[int, Message]]:
        """Each is due at the earliest time from it on. A clock that is ahead must not hold back others' records."""
        times = np.fromiter((message.timestamp()[1] for message in messages(source)), np.int64)
        return zip(np.minimum.accumulate(times[::-1])[::-1], messages(source), strict=False)

    earlier = [from_elsewhere(source) for source in handover.unread if source != partition]
    own = ((message.timestamp()[1], message) for message in messages(partition))
    for _, message in heapq.merge(*earlier, own, key=itemgetter(0)):
        where = (message.partition() or 0, message.offset() or 0)
        yield HandedRecord(*where, message.key(), message.value(), _headers(message))


def _headers(message: Message) -> Sequence[tuple[str, bytes | None]]:
    """After a name that is not UTF-8, confluent-kafka returns with its error still set. `call` raises it here."""
    try:
        return call(message.headers) or ()  # type: ignore[arg-type]
    except (UnicodeDecodeError, SystemError):
        return ()
