"""Reaching the cluster, with one clear message when that fails, and creating the topics."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AdminClient, ConfigResource
from confluent_kafka.cimpl import NewTopic

from app.kafka.config import client_config
from app.settings.kafka import KafkaSettings
from detectors import InputError

# For a cluster that has already answered once.
REQUEST_TIMEOUT = 30.0

# A dead letter holds a whole refused record, in base64.
DEAD_LETTER_BYTES = 4 << 20

_DAY_MS = 86_400_000


class ClusterError(InputError):
    """Kafka cannot be reached, or has refused something. The message names the cause."""

    def __init__(self, message: str, code: int | None = None) -> None:
        super().__init__(message)
        self.code = code


class Topic(NamedTuple):
    """A topic that is made again has a new `id`."""

    id: str
    partitions: int


def connect(kafka: KafkaSettings) -> AdminClient:
    """An admin client that has had an answer. A refused login fails at once, silence after `connect_timeout`."""
    errors: list[KafkaError] = []
    config: dict[str, Any] = client_config(kafka) | {"error_cb": errors.append}
    admin = AdminClient(config)
    deadline = time.monotonic() + kafka.connect_timeout
    patience = 0.25
    while (remaining := deadline - time.monotonic()) > 0:
        with suppress(KafkaException):
            admin.list_topics(kafka.events_topic, timeout=min(patience, remaining))
            return admin
        admin.poll(0)
        if any(_kind(error) in (KafkaError._AUTHENTICATION, KafkaError._SSL) for error in errors):
            break
        patience *= 2
    raise ClusterError(_diagnosis(kafka, errors))


def ensure_topics(kafka: KafkaSettings, *topics: str) -> dict[str, int]:
    """Connect, create those of `topics` that are missing, and return the number of partitions of each.

    With no names it makes the five that a worker cannot do without. A topic that exists is never altered.
    """
    admin = connect(kafka)
    counts: dict[str, int] = {}
    for topic in topics or _needed_topics(kafka):
        # A network's state lives in the partition that has the same number as its events'.
        like_events = topic == kafka.state_topic and partition_count(admin, kafka.events_topic)
        counts[topic] = partition_count(admin, topic) or _create(admin, kafka, topic, like_events or kafka.partitions)
    return counts


def worker_topics(kafka: KafkaSettings) -> list[str]:
    return [*_needed_topics(kafka), kafka.views_topic]


def _needed_topics(kafka: KafkaSettings) -> list[str]:
    return [kafka.events_topic, kafka.state_topic, kafka.alarms_topic, kafka.statistics_topic, kafka.dead_letters_topic]


def partition_count(admin: AdminClient, topic: str, timeout: float = REQUEST_TIMEOUT) -> int:
    """Zero if the topic does not exist."""
    with explained(f"describe the topic {topic}"):
        metadata = admin.list_topics(topic, timeout=timeout).topics[topic]
    if metadata.error and metadata.error.code() not in (
        KafkaError.UNKNOWN_TOPIC_OR_PART,
        KafkaError.LEADER_NOT_AVAILABLE,
    ):
        raise refused(f"describe the topic {topic}", metadata.error)
    return len(metadata.partitions)


def describe(admin: AdminClient, *topics: str) -> list[Topic]:
    deadline, patience = time.monotonic() + REQUEST_TIMEOUT, 1.0
    while True:
        try:
            if is_embedded(admin):
                return [Topic("", partition_count(admin, topic)) for topic in topics]
            answers = admin.describe_topics(TopicCollection(list(topics)), request_timeout=patience)
            return [Topic(str(each.topic_id), len(each.partitions)) for each in (answers[t].result() for t in topics)]
        except KafkaException as exception:
            error = exception.args[0]
            if error.code() not in (KafkaError._TIMED_OUT, KafkaError._TRANSPORT) or time.monotonic() > deadline:
                raise refused(f"describe {' and '.join(topics)}", error) from None
        # librdkafka asks only the broker that was last named as controller, and would wait for a dead one for ever.
        with suppress(KafkaException):
            admin.list_topics(topics[0], timeout=patience)
        patience = min(patience + 1.0, 5.0)


def is_embedded(admin: AdminClient) -> bool:
    """The embedded broker cannot describe a topic, nor change one."""
    return (admin.cluster_id(timeout=REQUEST_TIMEOUT) or "").startswith("mockCluster")


def cleanup_policy(admin: AdminClient, topic: str) -> str | None:
    """None if the brokers do not say. Without the permission to look, there is only trust."""
    with suppress(KafkaException):
        if not is_embedded(admin):
            resource = ConfigResource("topic", topic)
            config = admin.describe_configs([resource], request_timeout=REQUEST_TIMEOUT)[resource].result()
            return str(config["cleanup.policy"].value)
    return None


def refuse_compaction(admin: AdminClient, topic: str) -> None:
    """For a topic of events."""
    if "compact" in (policy := cleanup_policy(admin, topic) or ""):
        raise InputError(
            f"{topic} has cleanup.policy={policy}, which deletes all but each network's last record: set delete"
        )


def require_topic(admin: AdminClient, topic: str) -> int:
    """The number of partitions of a topic that a worker should have made."""
    if not (count := partition_count(admin, topic)):
        raise ClusterError(f"the topic {topic} does not exist: check kafka.topic_prefix, or start a worker first")
    return count


def refused(action: str, error: KafkaError) -> ClusterError:
    return ClusterError(f"cannot {action}: {_plain(error)}", error.code())


@contextmanager
def explained(action: str) -> Iterator[None]:
    """Turn what confluent-kafka raises into a `ClusterError`."""
    try:
        yield
    except (KafkaException, SystemError) as exception:
        raise refused(action, error_in(exception)) from None


def error_in(exception: KafkaException | SystemError) -> KafkaError:
    """confluent-kafka runs delivery reports on top of a pending fatal error, which wraps it in SystemErrors."""
    cause: BaseException | None = exception
    while isinstance(cause, SystemError):
        cause = cause.__cause__
    if not isinstance(cause, KafkaException):
        raise exception
    error: KafkaError = cause.args[0]
    return error


def _topic_config(kafka: KafkaSettings, topic: str) -> dict[str, str]:
    by_topic: dict[str, dict[str, object]] = {
        # The open segment is never compacted, and a recovery reads all of it.
        kafka.state_topic: {"cleanup.policy": "compact", "segment.bytes": 64 << 20, "segment.ms": 600_000},
        kafka.resent_topic: {"cleanup.policy": "compact"},
        kafka.paging_topic: {"cleanup.policy": "compact", "segment.ms": _DAY_MS},
        kafka.views_topic: {
            "cleanup.policy": "compact,delete",
            "segment.bytes": 16 << 20,
            "retention.ms": 30 * _DAY_MS,
        },
        kafka.alarms_topic: {"retention.ms": 30 * _DAY_MS},
        kafka.dead_letters_topic: {"retention.ms": 30 * _DAY_MS, "max.message.bytes": DEAD_LETTER_BYTES},
        kafka.statistics_topic: {"retention.ms": _DAY_MS},
    }
    # A cluster that compacts by default would keep only each network's last record.
    return {"cleanup.policy": "delete"} | {key: str(value) for key, value in by_topic.get(topic, {}).items()}


def _create(admin: AdminClient, kafka: KafkaSettings, topic: str, partitions: int) -> int:
    request = NewTopic(topic, partitions, kafka.replication or -1, config=_topic_config(kafka, topic))
    try:
        admin.create_topics([request], request_timeout=REQUEST_TIMEOUT)[topic].result()
    except KafkaException as error:
        if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
            raise refused(f"create the topic {topic}", error.args[0]) from None
    # Brokers hear of a new topic a moment after the controller has made it.
    deadline = time.monotonic() + REQUEST_TIMEOUT
    while time.monotonic() < deadline:
        if count := partition_count(admin, topic):
            return count
        time.sleep(0.02)
    raise ClusterError(f"the topic {topic} was created, but the brokers do not list it")


def _diagnosis(kafka: KafkaSettings, errors: list[KafkaError]) -> str:
    cluster, security = f"Kafka at {kafka.bootstrap_servers}", kafka.security
    latest = {_kind(error): _plain(error) for error in errors}
    if cause := latest.get(KafkaError._AUTHENTICATION):
        if security.uses_tokens:
            return f"{cluster} refused the {security.mechanism} login ({cause}); check whose tokens it accepts"
        login = f"the {security.mechanism} login of {security.username!r}"
        return f"{cluster} refused {login} ({cause}); check the username, password and mechanism in kafka.security"
    if cause := latest.get(KafkaError._SSL):
        return f"TLS with {cluster} failed ({cause}); check the protocol and certificates in kafka.security"
    cause = latest.get(KafkaError._TRANSPORT) or latest.get(KafkaError._RESOLVE) or "no answer"
    return (
        f"cannot reach {cluster} within {kafka.connect_timeout:g} s ({cause}); check that it is running, "
        f"that kafka.bootstrap_servers names it, and that it speaks {security.protocol}"
    )


def _kind(error: KafkaError) -> int:
    # In TLS 1.3 a client hears that its certificate was refused only after the handshake, as a failure to receive.
    return KafkaError._SSL if "SSL alert" in error.str() else error.code()


def _plain(error: KafkaError) -> str:
    """librdkafka's message without the broker's address before it and the timings after it."""
    return re.sub(r"^\S+/(bootstrap|\d+): | \(after \d+ms in state .*$", "", error.str() or error.name())
