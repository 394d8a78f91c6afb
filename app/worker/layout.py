"""Which topics the worker is reading: a name is not enough, since a topic can be made again or gain partitions."""

from contextlib import suppress
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource

from app.kafka.cluster import REQUEST_TIMEOUT, ClusterError, describe, is_embedded
from app.settings.kafka import KafkaSettings
from app.worker.changelog import Interrupted
from detectors import InputError


class Layout(NamedTuple):
    events_id: str
    state_id: str
    partitions: int


def read_layout(admin: AdminClient, kafka: KafkaSettings) -> Layout:
    """Blocks. Refuses an events topic whose partitions no longer match the state's."""
    try:
        events, state = describe(admin, kafka.events_topic, kafka.state_topic)
    except ClusterError as error:
        raise error if error.code == KafkaError.TOPIC_AUTHORIZATION_FAILED else Interrupted(str(error)) from None
    require_partitions(kafka, events.partitions, state.partitions)
    return Layout(events.id, state.id, events.partitions)


def require_compaction(admin: AdminClient, kafka: KafkaSettings) -> None:
    """Blocks. A state topic that someone else made may delete by age, which would drop quiet networks unnoticed."""
    # Without the permission to look, there is only trust.
    with suppress(KafkaException):
        if is_embedded(admin):
            return
        topic = ConfigResource("topic", kafka.state_topic)
        policy = admin.describe_configs([topic], request_timeout=REQUEST_TIMEOUT)[topic].result()["cleanup.policy"]
        if policy.value != "compact":
            raise InputError(
                f"{kafka.state_topic} has cleanup.policy={policy.value}, and would lose state: set compact"
            )


def require_partitions(kafka: KafkaSettings, now: int, stored: int) -> None:
    if now != stored:
        raise InputError(
            f"{kafka.events_topic} has {now} partitions, but the state was kept for {stored}, so networks would be "
            f"parted from their state. Stop all workers. To keep the state, make {kafka.events_topic} again with "
            f"{stored} partitions. To keep the {now} partitions and start every network afresh, "
            f"delete {kafka.state_topic}"
        )
