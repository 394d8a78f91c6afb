"""Writing to topics and reading them back, for tests of the clients."""

import msgspec

from app.kafka.cluster import connect, ensure_topics, partition_count
from app.kafka.reader import TopicReader
from app.kafka.sender import Sender
from app.records import Alarm, Events, decode_record
from app.settings import Settings, save_settings
from harness.workers import wait_for


def write(kafka, topic, records):
    """`records` are pairs of key and value. A struct or a dict is written as JSON."""
    ensure_topics(kafka, topic)
    sender = Sender(kafka)
    for key, value in records:
        sender.send(topic, key, value if isinstance(value, bytes | None) else msgspec.json.encode(value))
    sender.flush()


def read(kafka, topic):
    with TopicReader(kafka, topic) as reader:
        return list(reader.existing())


def delete_topic(kafka, topic):
    admin = connect(kafka)
    admin.delete_topics([topic])[topic].result()
    wait_for(lambda: not partition_count(admin, topic), "the topic to go")


def events_in(payload):
    """The (node, time) pairs of a packed record."""
    record = decode_record(payload)
    assert isinstance(record, Events)
    return [(record.names[node], time) for node, time in zip(record.nodes, record.times.tolist(), strict=True)]


def config_file(folder, kafka, **sections):
    path = folder / "settings.yaml"
    save_settings(Settings(version=1, kafka=kafka, **sections), path)
    return path


def alarm(id, status="firing", network="a"):
    numbers = {"time": 10.0, "change_time": 5.0, "statistic": 7.0, "threshold": 6.0}
    return Alarm(id=id, status=status, network=network, detector="known", kind="cusum", **numbers)
