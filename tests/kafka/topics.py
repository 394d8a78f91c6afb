"""Writing to topics and reading them back, for tests of the clients."""

import asyncio

import msgspec
from aiokafka import AIOKafkaClient, TopicPartition
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy

from app.kafka.cluster import connect, ensure_topics, partition_count
from app.kafka.reader import TopicReader
from app.kafka.sender import Sender
from app.records import Alarm, Events, decode_record
from app.settings import Settings, save_settings
from harness.workers import wait_for


class _Latin1(str):
    def encode(self, *_):
        return super().encode("latin-1")


NOT_UTF8 = _Latin1("tracé")


def write(kafka, topic, records):
    """`records` are pairs of key and value. A struct or a dict is written as JSON."""
    ensure_topics(kafka, topic)
    sender = Sender(kafka)
    for key, value in records:
        sender.send(topic, key, value if isinstance(value, bytes | None) else msgspec.json.encode(value))
    sender.flush()


def ask_leader(kafka, topic, partition, request):
    """Its answer about that partition, to a request that no client would make."""

    async def ask():
        client = AIOKafkaClient(bootstrap_servers=kafka.servers)
        await client.bootstrap()
        await client.add_topic(topic)
        answer = await client.send(client.cluster.leader_for_partition(TopicPartition(topic, partition)), request)
        await client.close()
        return answer.topics[0][1][0]

    return asyncio.run(ask())


def write_raw(kafka, topic, partition, records, codec=0, producer=(-1, -1, -1)):
    """One batch of keys, values and headers. `producer` is an id, an epoch and a sequence number."""
    batch = _DefaultRecordBatchBuilderPy(2, codec, False, *producer, 1 << 20)
    for offset, record in enumerate(records):
        batch.append(offset, None, *record)
    request = ProduceRequest(None, -1, 60_000, [(topic, [(partition, bytes(batch.build()))])])
    assert ask_leader(kafka, topic, partition, request)[1] == 0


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
