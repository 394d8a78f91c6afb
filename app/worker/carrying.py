"""Carries each network's state to its new partition, when the events topic is made again with another number of them.

Nothing of the old topic is left to read, so no record has to be put in order with one on another partition.
"""

import logging
from collections import defaultdict
from contextlib import closing

from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewPartitions

from app.kafka.cluster import REQUEST_TIMEOUT, explained
from app.settings.kafka import KafkaSettings
from app.worker.changelog import ChangelogReader, ChangelogWriter, Interrupted, last_position
from app.worker.layout import Layout, partition_of, require_partitions
from app.worker.stored import Position, StoredNetwork, StoredPartition, decode_partition, encode_partition

log = logging.getLogger(__name__)


def fit_state(admin: AdminClient, kafka: KafkaSettings, layout: Layout, partition: int) -> None:
    """Blocks. Once it has returned, any partition may be opened. The owner of partition 0 does the work."""
    count = layout.state_partitions
    if not _is_outdated(kafka, layout, last_position(kafka, 0)) and count >= layout.partitions:
        return
    if partition:
        raise Interrupted(f"the owner of partition 0 has yet to divide the state among {layout.partitions} partitions")
    if count < layout.partitions:
        with explained(f"raise {kafka.state_topic} to {layout.partitions} partitions"):
            request = NewPartitions(kafka.state_topic, layout.partitions)
            admin.create_partitions([request], request_timeout=REQUEST_TIMEOUT)[kafka.state_topic].result()
        raise Interrupted(f"{kafka.state_topic} is growing to {layout.partitions} partitions")
    _carry(kafka, layout)


def _is_outdated(kafka: KafkaSettings, layout: Layout, position: Position | None) -> bool:
    if position and position.topic_id == layout.events_id:
        require_partitions(kafka, layout.partitions, position.partitions)
    return position is not None and position.partitions != layout.partitions


def _carry(kafka: KafkaSettings, layout: Layout) -> None:
    """One transaction under partition 0's id: a crash leaves all as it was, and a later owner shuts this one out."""
    writer = ChangelogWriter(kafka, 0)
    stored = [_read(kafka, 0, writer)]
    if (first := stored[0].position) is None or not _is_outdated(kafka, layout, first):
        return
    stored += [_read(kafka, number, ChangelogWriter(kafka, number)) for number in range(1, layout.state_partitions)]
    changes = _moves(stored, layout.partitions)
    entries = {}
    for number, (position, _, parts) in enumerate(stored):
        _is_outdated(kafka, layout, position)
        # The old topic's id makes each partition report the loss, and start from the new topic's first record.
        position = Position(position.offset if position else 0, first.topic_id, layout.partitions)
        entries[number] = encode_partition(position, changes[number], parts)
    writer.write_across(entries)
    log.warning(
        "%s was made again with %d partitions in place of %d, and the networks' state has followed",
        *(kafka.events_topic, layout.partitions, first.partitions),
    )


def _read(kafka: KafkaSettings, partition: int, writer: ChangelogWriter) -> StoredPartition:
    end = writer.fence()
    with closing(ChangelogReader(kafka, partition)) as reader:
        return decode_partition(entry for _, entry in reader.read(reader.span()[0], end))


def _moves(stored: list[StoredPartition], partitions: int) -> dict[int, dict[str, StoredNetwork | None]]:
    """Of a network that was on several partitions, the part that was heard from last is kept."""
    changes: dict[int, dict[str, StoredNetwork | None]] = defaultdict(dict)
    found = [(number, name, network) for number, each in enumerate(stored) for name, network in each.networks.items()]
    for number, name, network in sorted(found, key=lambda entry: entry[2].seen_at):
        changes[number][name] = None
        changes[partition_of(name, partitions)][name] = network
    return changes
