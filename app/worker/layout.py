"""Which topics the worker is reading: a name is not enough, since a topic can be made again or gain partitions."""

import logging
from typing import NamedTuple

from aiokafka.partitioner import murmur2
from confluent_kafka import KafkaError
from confluent_kafka.admin import AdminClient

from app.kafka.cluster import ClusterError, cleanup_policy, describe, partition_count, refuse_compaction
from app.settings.kafka import KafkaSettings
from app.worker.changelog import Interrupted
from detectors import InputError

log = logging.getLogger(__name__)


class Layout(NamedTuple):
    events_id: str
    state_id: str
    partitions: int
    state_partitions: int


def partition_of(key: bytes, partitions: int) -> int:
    return int(murmur2(key) & 0x7FFFFFFF) % partitions


def destination(key: bytes | None, partition: int, before: int, now: int) -> int:
    """Where a key goes from `partition` when their number changes. If it was not on its own one, it stays if it can."""
    return partition_of(key, now) if key and (partition >= now or partition_of(key, before) == partition) else partition


def read_layout(admin: AdminClient, kafka: KafkaSettings) -> Layout:
    """Blocks."""
    try:
        events, state = describe(admin, kafka.events_topic, kafka.state_topic)
    except ClusterError as error:
        raise error if error.code == KafkaError.TOPIC_AUTHORIZATION_FAILED else Interrupted(str(error)) from None
    return Layout(events.id, state.id, events.partitions, state.partitions)


def require_policies(admin: AdminClient, kafka: KafkaSettings) -> None:
    """Blocks. Someone else may have made the topics, or altered them, so that records vanish unnoticed."""
    refuse_compaction(admin, kafka.events_topic)
    if (policy := cleanup_policy(admin, kafka.state_topic)) not in (None, "compact"):
        raise InputError(f"{kafka.state_topic} has cleanup.policy={policy}, and would lose state: set compact")


def warn_of_surprises(admin: AdminClient, kafka: KafkaSettings) -> None:
    """Blocks. These may be meant, so they stop nothing."""
    if (count := partition_count(admin, kafka.events_topic)) < kafka.partitions:
        log.warning(
            "%s has room for only %d of the %d workers that kafka.partitions allows. With auto.create.topics.enable, "
            "a producer that starts first makes it with the brokers' defaults",
            *(kafka.events_topic, count, kafka.partitions),
        )
    for topic in (kafka.alarms_topic, kafka.dead_letters_topic):
        if "compact" in (cleanup_policy(admin, topic) or ""):
            log.warning("%s is compacted, so it keeps only each network's last record", topic)


def require_partitions(kafka: KafkaSettings, now: int, stored: int) -> None:
    if now != stored:
        raise InputError(
            f"{kafka.events_topic} has {now} partitions, but the state was kept for {stored}, so networks would be "
            f"parted from their state. Stop all workers. To keep the state, delete {kafka.events_topic} and make it "
            f"again, with any number of partitions. To keep its unread records and start every network afresh, "
            f"delete {kafka.state_topic}"
        )
