"""What ordinary producers, pods and operators do to a worker."""

import msgspec
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record.memory_records import MemoryRecords
from confluent_kafka import Producer

from app.kafka.cluster import connect, ensure_topics, partition_count
from app.kafka.config import client_config
from app.records import DeadLetter
from app.records.origin import HEADER, Origin, encode_origin
from app.worker.layout import partition_of
from harness.chaos import configure_topic
from harness.fleet import Fleet, checkpointed, read_all, write_settings
from harness.transactions import AtomicSender
from harness.workers import Process, Worker, wait_for
from tests.kafka.topics import NOT_UTF8, ask_leader, delete_topic, write, write_raw

POD_VARIABLES = {
    "APP_VERSION": "1.4.2",
    "BROKER_URL": "amqp://127.0.0.1:1",
    "WEB_PORT": "tcp://127.0.0.1:1",
    "FAUST_WEB_PORT": "tcp://127.0.0.1:1",
    "DJANGO_SETTINGS_MODULE": "site.settings",
}


def event(time):
    return msgspec.json.encode({"node": "1", "time": time})


def foreign_producer(kafka):
    """One with librdkafka's defaults, which let it make a topic by writing to it."""
    return Producer(client_config(kafka) | {"allow.auto.create.topics": True, "partitioner": "murmur2_random"})


def counts(config):
    return {name: status.events for name, status in checkpointed(config).items()}


def test_an_agent_finds_the_state_in_the_table_before_any_checkpoint(kafka, tmp_path):
    config = write_settings(tmp_path, kafka, checkpoint_interval=3600)
    write(kafka, kafka.events_topic, [(b"net-1", {"nodes": ["1", "2", "3"], "times": [1.0, 2.0, 3.0]})])
    with Worker(config, tmp_path / "a", module="tests.kafka.peeking") as worker:
        worker.wait_for(lambda: "net-1: 3 events, among ['net-1']" in worker.log, "the agent")
        worker.wait_ready()
    # Where earlier releases left it.
    assert (worker.data_dir / "0" / "v1" / "tables" / "networks-0.db" / "CURRENT").exists()


def test_neither_a_pods_variables_nor_header_names_that_are_not_utf8_disturb_a_worker(kafka, tmp_path):
    config = write_settings(tmp_path, kafka)
    ensure_topics(kafka)
    # Plain, gzip and lz4, in several batches of each partition's one fetch.
    for number, codec in enumerate([0, 1, 3]):
        odd = [(NOT_UTF8, b"1"), (HEADER, encode_origin(Origin(1, "source", None, [number])))]
        for name in (b"net-1", b"net-2", b"net-3"):
            records = [(name, event(number), headers) for headers in ([], odd, odd, [])]
            write_raw(kafka, kafka.events_topic, partition_of(name, kafka.partitions), records, codec)
    with Worker(config, tmp_path / "a", environment=POD_VARIABLES) as worker:
        worker.wait_for(lambda: worker.metric("records_total") >= 36, "every record")
        assert (worker.metric("events_total"), worker.metric("repeats_total")) == (27, 9)
        assert "WARNING" not in worker.log


def test_a_compacted_topic_of_events_is_refused_also_when_it_turns_so(kafka, tmp_path):
    config = write_settings(tmp_path, kafka)
    ensure_topics(kafka, kafka.unpacked_topic, kafka.alarms_topic)
    for topic in (kafka.unpacked_topic, kafka.alarms_topic):
        configure_topic(kafka, topic, cleanup_policy="compact,delete")
    with Worker(config, tmp_path / "a") as worker, Process(tmp_path / "pack", "pack", "--config", config) as pack:
        assert f"{kafka.alarms_topic} is compacted" in worker.wait_ready().log
        assert pack.wait() == 2
        configure_topic(kafka, kafka.events_topic, cleanup_policy="compact")
        assert worker.wait() == 2
    assert f"{kafka.unpacked_topic} has cleanup.policy=compact,delete" in pack.log
    assert f"{kafka.events_topic} has cleanup.policy=compact" in worker.log.splitlines()[-1]


def test_state_follows_a_topic_that_a_producer_makes_and_an_operator_makes_again(kafka, tmp_path):
    names = [f"net-{number}" for number in range(12)]

    def send(time):
        producer = foreign_producer(kafka)
        for name in names:
            producer.produce(kafka.events_topic, event(time), name.encode())
        producer.flush()
        worker.wait_for(lambda: counts(config) == dict.fromkeys(names, time), f"{time} events of each")

    config, admin = write_settings(tmp_path, kafka), connect(kafka)
    foreign_producer(kafka).list_topics(kafka.events_topic, timeout=60)
    wait_for(lambda: partition_count(admin, kafka.events_topic), "the brokers to make the topic")
    with Worker(config, tmp_path / "a") as worker:
        send(1)
        assert "has room for only 1 of the 4 workers" in worker.log
        delete_topic(kafka, kafka.events_topic)
        ensure_topics(kafka, kafka.events_topic)
        send(2)
        assert worker.partitions == 4

        delete_topic(kafka, kafka.events_topic)
        worker.wait_for(lambda: not (worker.partitions or worker.ready), "the topic to be missed")
        assert partition_count(admin, kafka.events_topic) == 0
        send(3)
        assert (worker.partitions, worker.metric("networks")) == (1, len(names))
    assert {letter.reason for letter in read_all(kafka, kafka.dead_letters_topic, DeadLetter)} == {"lost_records"}


def upset_sequence(kafka, topic):
    """Write in the name of the topic's only producer. A leader that has lost confirmed records disagrees likewise."""
    _, _, count, *_, data = ask_leader(kafka, topic, 0, FetchRequest(0, 1, 1 << 20, 0, [(topic, [(0, 0, 1 << 20)])]))
    first = MemoryRecords(data).next_batch()
    write_raw(kafka, topic, 0, [(None, b"", [])] * 1000, producer=(first.producer_id, first.producer_epoch, count))


def test_a_fatal_producer_error_gives_one_message_and_no_checkpoint(kafka, tmp_path):
    kafka = msgspec.structs.replace(kafka, partitions=1)
    fleet = Fleet(tmp_path, kafka, 4, 40.0, statistics_interval=0)
    fleet.send(10.0)
    with Worker(fleet.config, tmp_path / "a") as worker:
        fleet.settle()
        upset_sequence(kafka, kafka.statistics_topic)
        fleet.send(30.0)
        assert worker.wait() == 2
    (message,) = (line for line in worker.log.splitlines() if " INFO " not in line)
    assert "sequence" in message
    assert {status.watermark for status in checkpointed(fleet.config).values()} == {10.0}


def test_input_that_waits_is_reported_when_nothing_is_read(kafka, tmp_path):
    kafka = msgspec.structs.replace(kafka, partitions=1)
    config = write_settings(tmp_path, kafka)
    write(kafka, kafka.events_topic, [(b"net-1", event(1.0))])
    # No `pack` is running.
    write(kafka, kafka.unpacked_topic, [(b"net-2", event(1.0))] * 5)
    blocker = AtomicSender(kafka, f"{kafka.topic_prefix}.blocker", 240.0)

    def backlog(topic):
        gauges = ("offset", "waiting_records", "held_records")
        return [value for gauge in gauges for value in worker.samples(f"partition_{gauge}", topic=topic)]

    with Worker(config, tmp_path / "a") as worker:
        worker.wait_for(lambda: worker.metric("events_total"), "the first event")
        with blocker.transaction():
            blocker.send(kafka.events_topic, b"net-1", event(2.0))
            blocker.flush()
            write(kafka, kafka.events_topic, [(b"net-1", event(3.0))] * 2)
            worker.wait_for(lambda: worker.metric("consumer_lag_records") == 3, "the lag")
            assert (backlog(kafka.events_topic), backlog(kafka.unpacked_topic)) == ([1, 3, 3], [0, 5, 0])
        worker.wait_for(lambda: backlog(kafka.events_topic) == [5, 0, 0], "the backlog to go")
