"""Carries each network's state to its new partition, when the number of the events topic's partitions changes.

A topic that was made again has nothing left of the old one. A topic that has grown has unread records where networks
used to be, and each partition's `Handover` says where to find them.
"""

import logging
import math
import time
from collections import defaultdict
from contextlib import closing

from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewPartitions

from app.kafka.backlog import Survey
from app.kafka.cluster import REQUEST_TIMEOUT, explained
from app.settings.kafka import KafkaSettings
from app.worker.changelog import ChangelogReader, ChangelogWriter, Interrupted, last_position
from app.worker.layout import Layout, destination, read_layout, require_partitions
from app.worker.stored import Handover, Position, StoredNetwork, StoredPartition, decode_partition, encode_partition

log = logging.getLogger(__name__)


class Carrier:
    """`wait` is how long producers may take to notice that the topic has grown."""

    def __init__(self, admin: AdminClient, kafka: KafkaSettings, wait: float) -> None:
        self._admin, self._kafka, self._wait = admin, kafka, wait
        self._noticed_at: dict[Layout, float] = {}

    def fit_state(self, layout: Layout, partition: int) -> None:
        """Blocks. Call it until it raises no `Interrupted`: then any partition may be opened."""
        kafka, count = self._kafka, layout.partitions
        noticed_at = self._noticed_at.setdefault(layout, time.monotonic())
        position = last_position(kafka, 0)
        if layout.state_partitions >= count and (position is None or position.partitions == count):
            return
        if partition:
            raise Interrupted(f"the owner of partition 0 has yet to divide the state among {count} partitions")
        if layout.state_partitions < count:
            with explained(f"raise {kafka.state_topic} to {count} partitions"):
                request = NewPartitions(kafka.state_topic, count)
                self._admin.create_partitions([request], request_timeout=REQUEST_TIMEOUT)[kafka.state_topic].result()
            raise Interrupted(f"{kafka.state_topic} is growing to {count} partitions")
        if position and position.topic_id == layout.events_id and time.monotonic() < noticed_at + self._wait:
            raise Interrupted(f"producers have {self._wait:g} s (worker.repartition_wait) to find the new partitions")
        _carry(self._admin, kafka, layout)


def _carry(admin: AdminClient, kafka: KafkaSettings, layout: Layout) -> None:
    """One transaction under partition 0's id: a crash leaves all as it was, and a later owner shuts this one out."""
    writer = ChangelogWriter(kafka, 0)
    stored = [_read(kafka, 0, writer)]
    if (old := stored[0].position) is None or old.partitions == layout.partitions:
        return
    stored += [_read(kafka, number, ChangelogWriter(kafka, number)) for number in range(1, layout.state_partitions)]
    if read_layout(admin, kafka) != layout:
        raise Interrupted("the topics have changed again")
    current = {n: each.position for n, each in enumerate(stored) if each.position}
    # With the old topic's id, a partition reports the loss and starts from the new topic's first record.
    positions = {
        n: Position(current[n].offset if n in current else 0, old.topic_id, layout.partitions)
        for n in range(len(stored))
    }
    if read := {n: position for n, position in current.items() if position.topic_id == layout.events_id}:
        positions |= _handovers(kafka, layout, old.partitions, read)
    moves = _moves(stored, old.partitions, layout.partitions)
    writer.write_across({n: encode_partition(positions[n], moves[n], each.parts) for n, each in enumerate(stored)})
    counts = (old.partitions, layout.partitions)
    log.warning("%s went from %d to %d partitions, and the networks' state has followed", kafka.events_topic, *counts)


def _read(kafka: KafkaSettings, partition: int, writer: ChangelogWriter) -> StoredPartition:
    end = writer.fence()
    with closing(ChangelogReader(kafka, partition)) as reader:
        return decode_partition(entry for _, entry in reader.read(reader.span()[0], end))


def _handovers(kafka: KafkaSettings, layout: Layout, before: int, read: dict[int, Position]) -> dict[int, Position]:
    """`read` has the checkpoints that were made of this very topic."""
    if any(isinstance(position, Handover) for position in read.values()):
        require_partitions(kafka, layout.partitions, before)
    ends = [each.end for each in Survey(kafka, kafka.events_topic, kafka.topic_prefix).backlogs()]
    spans = [(read[n].offset if n in read else 0, end) for n, end in enumerate(ends) if end is not None]
    if len(spans) != layout.partitions:
        raise Interrupted(f"cannot find where every partition of {kafka.events_topic} ends")
    # A key's two partitions are remainders of one hash, so they agree modulo this.
    step = math.gcd(before, layout.partitions)
    return {
        number: Handover(
            start,
            layout.events_id,
            layout.partitions,
            before=before,
            unread={source: spans[source] for source in (*range(number % step, before, step), number)},
        )
        for number, (start, _) in enumerate(spans)
    }


def _moves(stored: list[StoredPartition], before: int, now: int) -> dict[int, dict[str, StoredNetwork | None]]:
    """Where two parts of one network meet, the one that was heard from last is kept."""
    changes: dict[int, dict[str, StoredNetwork | None]] = defaultdict(dict)
    found = [(number, name, network) for number, each in enumerate(stored) for name, network in each.networks.items()]
    for number, name, network in sorted(found, key=lambda entry: entry[2].seen_at):
        changes[number].setdefault(name, None)
        changes[destination(name.encode(), number, before, now)][name] = network
    return changes
