from contextlib import closing

import msgspec
import pytest
from confluent_kafka.admin import ConfigResource, NewTopic

from app import ClusterError
from app.kafka.cluster import connect, describe, ensure_topics, worker_topics
from app.kafka.reader import TopicReader
from app.worker.changelog import PartitionReader
from harness.broker import fresh_settings
from harness.cluster import cluster
from tests.kafka.topics import write


def test_missing_topics_are_created_and_only_the_state_and_the_views_are_compacted(kafka):
    assert ensure_topics(kafka) | ensure_topics(kafka, kafka.views_topic) == dict.fromkeys(worker_topics(kafka), 4)
    admin = connect(kafka)
    answers = admin.describe_configs([ConfigResource("topic", topic) for topic in worker_topics(kafka)])
    compacted = [
        topic.name for topic, config in answers.items() if "compact" in config.result()["cleanup.policy"].value
    ]
    assert compacted == [kafka.state_topic, kafka.views_topic]


def test_the_state_topic_follows_an_events_topic_that_someone_else_made(kafka):
    admin = connect(kafka)
    admin.create_topics([NewTopic(kafka.events_topic, 3, 1)])[kafka.events_topic].result()
    counts = ensure_topics(kafka)
    assert (counts[kafka.events_topic], counts[kafka.state_topic], counts[kafka.alarms_topic]) == (3, 3, 4)


def test_more_replicas_than_brokers_is_explained(kafka):
    with pytest.raises(ClusterError, match=r"cannot create the topic .*replication factor"):
        ensure_topics(msgspec.structs.replace(kafka, replication=3))


def test_reading_a_missing_topic_points_at_the_prefix(kafka):
    with pytest.raises(ClusterError, match="topic_prefix"):
        TopicReader(kafka, kafka.alarms_topic)


def test_a_reader_stops_where_the_topic_ended_when_it_was_made(kafka):
    write(kafka, kafka.events_topic, [(b"a", b"early")])
    with TopicReader(kafka, kafka.events_topic) as reader:
        write(kafka, kafka.events_topic, [(key, b"late") for key in (b"a", b"b", b"c")])
        assert [message.value() for message in reader.existing()] == [b"early"]


@pytest.mark.usefixtures("broker_address")  # skips where no broker can run
def test_topics_are_described_while_the_broker_named_as_controller_is_down(tmp_path):
    with cluster(tmp_path) as brokers:
        kafka = fresh_settings(",".join(broker.address for broker in brokers))
        write(kafka, kafka.events_topic, [(b"%d" % key, b"every broker has heard of it") for key in range(20)])
        admins = [connect(kafka) for _ in range(12)]
        brokers[admins[0].list_topics(timeout=60).controller_id].stop()
        (topic,) = {describe(admin, kafka.events_topic)[0] for admin in admins}
    assert topic.partitions == kafka.partitions


def read_whole_topic(kafka, topic):
    with TopicReader(kafka, topic) as reader:
        return list(reader.existing())


def read_last_partition(kafka, topic):
    with closing(PartitionReader(kafka, topic, kafka.partitions - 1)) as reader:
        return list(reader.messages(*reader.span()))


@pytest.mark.parametrize("read", [read_whole_topic, read_last_partition])
def test_a_topic_can_be_read_the_moment_it_is_made(kafka, read):
    # A broker lists the partitions first, and leads them only once it has made a log for each.
    kafka = msgspec.structs.replace(kafka, partitions=200)
    ensure_topics(kafka, kafka.resent_topic)
    assert read(kafka, kafka.resent_topic) == []


def test_a_partition_that_never_gets_a_leader_is_an_error_in_the_end(kafka, monkeypatch):
    monkeypatch.setattr("app.kafka.reader.REQUEST_TIMEOUT", 2.0)
    ensure_topics(kafka, kafka.resent_topic)
    with pytest.raises(ClusterError, match=f"cannot read {kafka.resent_topic}: "):
        read_last_partition(msgspec.structs.replace(kafka, partitions=kafka.partitions + 1), kafka.resent_topic)
