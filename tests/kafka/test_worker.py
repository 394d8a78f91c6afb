"""Real worker processes on Apache Kafka, doing their ordinary work."""

import json
import socket
from collections import Counter

import msgspec
import numpy as np
import pytest
from confluent_kafka import Producer

from app import EventProducer
from app.kafka.config import client_config
from app.kafka.embedded import embedded_broker
from app.records import Alarm, DeadLetter, Statistic
from app.worker.services import MANY_NETWORKS
from detectors import simulate
from harness.fleet import RULE, Fleet, checkpointed, read_all, write_settings
from harness.transactions import AtomicSender
from harness.workers import Worker
from tests.kafka.topics import write
from tests.support import network


def events_of(config, name):
    status = checkpointed(config).get(name)
    return status.events if status else 0


def test_on_the_embedded_broker(tmp_path):
    with embedded_broker() as kafka:
        fleet = Fleet(tmp_path, kafka, 8, 40.0)
        fleet.send(40.0)
        with Worker(fleet.config, tmp_path / "a"):
            assert fleet.differences() == []


def test_bad_input_becomes_dead_letters_and_the_worker_goes_on(kafka, tmp_path):
    config = write_settings(tmp_path, kafka, log_format="json")
    records = [
        (b"net-1", {"node": "1", "time": 10.5}),
        (b"net-1", b"\xff\x00 rubbish"),
        (b"net-1", None),
        (None, {"node": "1", "time": 11.0}),
        (b"\xff", {"node": "1", "time": 11.0}),
        (b"net-1", b'{"nodes": ["1", "2"], "times": [NaN, 11.5]}'),
        (b"net-1", {"nodes": ["nobody", "2"], "times": [11.6, 11.7]}),
        (b"other", {"node": "1", "time": 12.0}),
        (b"net-1", {"nodes": ["1", "2"], "times": [3.0, 12.5]}),
        (b"net-1", b"x" * 990_000),
        (b"net-1", {"node": "1", "time": 13.5}),
    ]
    write(kafka, kafka.events_topic, records)
    reasons = Counter(undecodable=4, missing_key=1, invalid_event=1, unknown_node=1, unknown_network=1, late=1)
    with Worker(config, tmp_path / "a") as worker:
        worker.wait_for(lambda: events_of(config, "net-1") == 5, "the valid events")
        worker.wait_for(lambda: worker.metric("records_total") == len(records), "every record")
        assert {reason: worker.metric("dead_letters_total", reason=reason) for reason in reasons} == reasons
        assert worker.stop() == 0
    letters = read_all(kafka, kafka.dead_letters_topic, DeadLetter)
    assert Counter(letter.reason for letter in letters) == reasons
    originals = [
        (key, value if isinstance(value, bytes | None) else msgspec.json.encode(value)) for key, value in records
    ]
    assert Counter((letter.key, letter.value) for letter in letters) == Counter(originals[1:-1])
    assert {letter.topic for letter in letters} == {kafka.events_topic}
    assert len({(letter.partition, letter.offset) for letter in letters}) == len(letters)
    assert {json.loads(line)["level"] for line in worker.log.splitlines()} == {"info", "warning"}


def test_compressed_and_transactional_records_count_and_aborted_ones_do_not(kafka, tmp_path):
    config = write_settings(tmp_path, kafka)
    with Worker(config, tmp_path / "a") as worker:
        worker.wait_ready()
        batch = msgspec.json.encode({"nodes": ["1"] * 100, "times": [0.5] * 100})
        for codec in ("gzip", "snappy", "lz4", "zstd"):
            producer = Producer(client_config(kafka) | {"compression.type": codec, "partitioner": "murmur2_random"})
            producer.produce(kafka.events_topic, batch, b"net-1")
            producer.flush()
        sender = AtomicSender(kafka, f"{kafka.topic_prefix}.test")
        with pytest.raises(ZeroDivisionError), sender.transaction():
            sender.send(kafka.events_topic, b"net-1", batch)
            sender.flush()
            raise ZeroDivisionError
        with sender.transaction():
            sender.send(kafka.events_topic, b"net-1", b'{"node": "1", "time": 7.0}')
        worker.wait_for(lambda: worker.metric("watermark") == 7.0, "the last record")
        worker.wait_for(lambda: worker.metric("consumer_lag_records") == 0, "the lag to pass the last marker")
        assert worker.metric("events_total") == 401


def test_partitions_that_take_turns_all_get_a_last_checkpoint(kafka, tmp_path):
    config = write_settings(tmp_path, kafka, checkpoint_interval=3600)
    names = [f"net-{number}" for number in range(MANY_NETWORKS)]
    write(kafka, kafka.events_topic, [(name.encode(), {"node": "1", "time": 0.5}) for name in names])
    with Worker(config, tmp_path / "a") as worker:
        worker.wait_for(lambda: worker.metric("records_total") == len(names), "every record")
        assert kafka.partitions > 1 and checkpointed(config) == {}
        assert worker.stop() == 0
    assert {name: status.events for name, status in checkpointed(config).items()} == dict.fromkeys(names, 1)


def test_routes_a_busy_port_and_sigterm(kafka, tmp_path):
    fleet = Fleet(tmp_path, kafka, 4, 20.0, checkpoint_interval=3600, statistics_interval=3600)
    with Worker(fleet.config, tmp_path / "a") as worker:
        worker.wait_ready()
        assert [worker.get(path)[0] for path in ("/live", "/ready", "/metrics")] == [200] * 3
        assert {worker.get(path)[0] for path in ("/", "/table/", "/router/", "/graph/", "/stats/")} == {404}
        assert f"http://127.0.0.1:{worker.port}/metrics" in worker.log
        with socket.create_server(("127.0.0.1", 0)) as taken:
            port = {"HAWKESWATCH_WORKER_PORT": str(taken.getsockname()[1])}
            with Worker(fleet.config, tmp_path / "b", environment=port) as second:
                assert second.wait() == 2
                assert "HAWKESWATCH_WORKER_PORT=0" in second.log
        fleet.send(20.0)
        fleet.flush()
        worker.wait_for(lambda: worker.samples("watermark") == [20.0] * 4, "every record")
        assert checkpointed(fleet.config) == {}
        assert worker.stop() == 0
    assert fleet.differences() == []
    statistics = read_all(kafka, kafka.statistics_topic, Statistic)
    assert sorted((statistic.network, statistic.time) for statistic in statistics) == [
        (f"net-{n}", 20.0) for n in range(4)
    ]


def test_a_network_learns_alarms_relearns_and_goes_quiet_with_a_kill_during_warm_up(kafka, tmp_path):
    config = write_settings(tmp_path, kafka, {"match": "*", "learn": {"events": 10_000}})
    normal, change_at, end = network("small-pre"), 1500.0, 4500.0
    changed = type(normal).from_dict(normal.to_dict() | {"baseline": (normal.baseline * np.tile([3, 1], 4)).tolist()})
    times, nodes = simulate(normal, end, seed=3, post=changed, change_at=change_at)

    def send(since, until):
        part = slice(*times.searchsorted([since, until]))
        with EventProducer(kafka) as producer:
            producer.send("new", times[part], nodes[part], names=normal.nodes, watermark=until)

    def reached(time, phase):
        status = checkpointed(config).get("new")
        return status and (status.watermark, status.phase) == (time, phase) and status

    with Worker(config, tmp_path / "a") as worker:
        send(0.0, 300.0)
        worker.wait_for(lambda: reached(300.0, "warming_up"), "a part of the warm-up")
        worker.kill()
        worker.wipe()
        worker.start()
        # Nothing follows this record: the fit's own end must move the network on.
        send(300.0, change_at)
        first = worker.wait_for(lambda: reached(change_at, "monitoring"), "the first model")
        send(change_at, end)
        second = worker.wait_for(
            lambda: (s := reached(end, "monitoring")) and s.model != first.model and s, "the second model"
        )
    assert second.events == len(times)
    assert second.detectors[0].alarm is None
    firing, resolved = dict.fromkeys(read_all(kafka, kafka.alarms_topic, Alarm))
    assert (firing.status, firing.model, resolved.status, resolved.id) == ("firing", first.model, "resolved", firing.id)
    assert change_at < firing.time < change_at + 100
    assert resolved.time < end - 1000


def test_a_silent_source_is_reported_advanced_and_expired(kafka, tmp_path):
    detector = {"name": "count", "kind": "shewhart", "window": 5.0, "lower": 1}
    rule = RULE | {"detectors": [detector]}
    config = write_settings(tmp_path, kafka, rule, idle_timeout=1.0, idle_advance=10.0, expire_after=8.0)
    write(kafka, kafka.events_topic, [(b"net-1", {"node": "1", "time": step / 2}) for step in range(20)])

    def alarms():
        return [(a.detector, a.status) for a in dict.fromkeys(read_all(kafka, kafka.alarms_topic, Alarm))]

    with Worker(config, tmp_path / "a") as worker:
        worker.wait_for(lambda: worker.metric("silent", network="net-1"), "the silence")
        worker.wait_for(lambda: worker.metric("networks") == 0 and not checkpointed(config), "the expiry")
        assert alarms() == [("source", "firing"), ("count", "firing"), ("source", "resolved"), ("count", "resolved")]
