import json
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import numpy as np
import pytest
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import NewPartitions

from app.kafka.cluster import connect, ensure_topics
from app.kafka.config import client_config
from app.kafka.sender import Sender
from app.metrics.pack import PackMetrics
from app.records import DeadLetter
from app.settings import LearnSettings, NetworkRule, Settings, load_settings
from app.settings.sources import SourceSettings
from app.settings.worker import WorkerSettings
from app.sources import intake, merge, merged_lane
from app.sources.history import History
from app.sources.running import intakes
from harness.fleet import read_all
from harness.workers import Process, Worker, wait_for
from tests.kafka import logs as fixture
from tests.kafka.logs import QUICK_WORKER, counted, initialised, kill_with_its_child, logs, new_topic, scatter
from tests.kafka.topics import config_file, write
from tests.support import hawkeswatch

FIELDS = {"time": "@timestamp", "network": "service.name", "node": "level"}


class Killed(BaseException):
    pass


def reading(kafka, *sources):
    ensure_topics(kafka, kafka.events_topic)
    settings = Settings(version=1, kafka=kafka, sources=sources, worker=WorkerSettings(session_timeout=4.0))
    (batches,) = intakes(settings, PackMetrics(), 0.0)
    return closing(batches)


def read_until(kafka, batches, count):
    def is_done():
        for _ in range(5):
            next(batches)
        return sum(map(len, counted(kafka).values())) >= count

    wait_for(is_done, f"{count:,} events")
    return counted(kafka)


def assert_whole_and_in_order(events, written):
    found = Counter((round(time * 1000), network, node) for network in events for node, time in events[network])
    assert found == Counter(written)
    assert all(np.all(np.diff([time for _, time in own]) >= 0) for own in events.values())


def test_three_commands_give_the_alarm_of_an_export_in_spite_of_kills(kafka, tmp_path, monkeypatch):
    topic, values, export = new_topic(kafka), [log.as_json() for log in logs()], tmp_path / "export.jsonl"
    export.write_bytes(b"\n".join(values))
    scatter(kafka, topic, values[:25_000])
    report = json.loads(hawkeswatch("inspect", "--brokers", kafka.bootstrap_servers, "--topic", topic, "--json").stdout)
    assert {role: each["field"] for role, each in report["fields"].items()} == FIELDS
    assert sum(network["events"] for network in report["networks"].values()) == 25_000
    config = initialised(kafka, topic, tmp_path, monkeypatch, "--network", "service.name", "--node", "level")

    with Worker(config, tmp_path / "worker", environment=QUICK_WORKER) as worker:
        worker.wait_for(lambda: worker.metric("events_total"), "the history")
        scatter(kafka, topic, values[25_000:33_000])
        time.sleep(1)  # they have been read, and are held
        kill_with_its_child(worker)
        scatter(kafka, topic, values[33_000:])
        worker.start()
        fixture.assert_one_alarm_as_in(export, config, kafka, worker, len(values))
        assert worker.stop() == 0


def test_a_long_history_of_two_topics_is_merged_once_wherever_its_reader_dies(kafka, monkeypatch):
    monkeypatch.setattr(merge, "LOOK_AHEAD", 2000)
    monkeypatch.setattr(merge, "MOST_AHEAD", 6000)
    monkeypatch.setattr(intake, "_BATCH_RECORDS", 1)
    monkeypatch.setattr(merged_lane, "_EVENTS_PER_RECORD", 200)
    written, topics = logs(), [new_topic(kafka), new_topic(kafka, "errors", 1)]
    scatter(kafka, topics[0], [log.as_json() for log in written if log.level != "error"])
    write(kafka, topics[1], [(None, log.as_json()) for log in written if log.level == "error"])
    sources = [SourceSettings(topic=topic, lateness=1.0, **FIELDS) for topic in topics]
    send, random = Sender.send, np.random.default_rng(1)

    for lifetime in (0, 7, 3, 25, 1, 40, 30):
        sent = iter(range(lifetime, -1, -1))

        def faulty(sender, *record, sent=sent):
            # Of what it had queued but not had confirmed, some is lost.
            if (left := next(sent)) > 2 or (left and random.integers(2)):
                return send(sender, *record)
            if not left:
                sender.flush()
                raise Killed

        def flush(sender, sent=sent, whole=Sender.flush):
            whole(sender)
            if sent.__length_hint__() in (1, 2) and lifetime > 2:  # noqa: B023
                raise Killed

        with monkeypatch.context() as patch, suppress(Killed), reading(kafka, *sources) as batches:
            patch.setattr(Sender, "send", faulty)
            patch.setattr(Sender, "flush", flush)
            wait_for(lambda: next(batches), "its death")
    assert 0 < sum(map(len, counted(kafka).values())) < len(written)
    with reading(kafka, *sources) as batches:
        assert_whole_and_in_order(read_until(kafka, batches, len(written)), written)


def test_a_frozen_reader_that_resumes_does_no_harm(kafka, tmp_path):
    topic, written = new_topic(kafka), logs()[:9000]
    source = SourceSettings(topic=topic, lateness=1.0, **FIELDS)
    config = config_file(tmp_path, kafka, sources=(source,), worker=WorkerSettings(session_timeout=2.0))
    ensure_topics(kafka)
    first, second = (Process(tmp_path / name, "pack", "--config", config) for name in ("first", "second"))
    written.sort()
    with first:
        wait_for(lambda: f"reading {topic}" in first.log, "the first reader")
        scatter(kafka, topic, [log.as_json() for log in written[:3000]])
        time.sleep(0.5)
        first.freeze()
        scatter(kafka, topic, [log.as_json() for log in written[3000:6000]])
        with second:
            wait_for(lambda: sum(map(len, counted(kafka).values())) >= 6000, "the takeover")
            first.thaw()
            scatter(kafka, topic, [log.as_json() for log in written[6000:]])
            wait_for(lambda: sum(map(len, counted(kafka).values())) >= 9000, "the rest")
            assert (first.stop(), second.stop()) == (0, 0)
    assert_whole_and_in_order(counted(kafka), written)


def test_an_open_transaction_a_new_partition_and_deleted_records(kafka):
    topic, admin = new_topic(kafka, partitions=2), connect(kafka)
    source = SourceSettings(topic=topic, time="t", network="kafka.key", node="kafka.headers.x-kind", lateness=0.0)
    sender, slow = Sender(kafka), Producer(client_config(kafka) | {"transactional.id": topic})

    def send(partition, *times):
        for each in times:
            sender.send(topic, b"n", b'{"t": %d}' % each, [("x-kind", "a")], partition)
        sender.flush()

    slow.init_transactions()
    slow.begin_transaction()
    slow.produce(topic, b'{"t": 1}', b"n", 0, headers={"x-kind": "b"})
    slow.flush()
    send(1, 2)
    with reading(kafka, source) as batches:
        for _ in range(20):
            next(batches)
        assert counted(kafka) == {}
        slow.commit_transaction()
        assert read_until(kafka, batches, 2) == {"n": [("b", 1), ("a", 2)]}
        admin.create_partitions([NewPartitions(topic, 3)])[topic].result()
        sender = Sender(kafka)
        send(2, 3)
        read_until(kafka, batches, 3)
        for _ in range(5):
            next(batches)
    send(1, 4, 5)
    for answer in admin.delete_records([TopicPartition(topic, 1, 2)]).values():
        answer.result()
    with reading(kafka, source) as batches:
        assert [time for _, time in read_until(kafka, batches, 4)["n"]] == [1, 2, 3, 5]
    (letter,) = read_all(kafka, kafka.dead_letters_topic, DeadLetter)
    assert (letter.reason, letter.topic, letter.partition, letter.offset) == ("lost_records", topic, 1, 1)


def test_a_first_run_begins_where_no_partition_has_been_trimmed(kafka):
    topic, sender, admin = new_topic(kafka, partitions=3), Sender(kafka), connect(kafka)
    for second in range(10):
        for partition in range(3):
            sender.send(topic, None, b'{"t": %d}' % second, partition=partition)
        sender.flush()
        time.sleep(0.01)  # so that the Kafka timestamps differ
    for answer in admin.delete_records([TopicPartition(topic, 0, 4), TopicPartition(topic, 1, 2)]).values():
        answer.result()
    with reading(kafka, SourceSettings(topic=topic, time="t", lateness=0.0)) as batches:
        assert [time for _, time in read_until(kafka, batches, 18)["default"]] == sorted([*range(4, 10)] * 3)
    assert History(kafka, topic).spans == [(4, 10)] * 3
    assert read_all(kafka, kafka.dead_letters_topic, DeadLetter) == []


def test_lanes_are_shared_out_and_one_that_starts_at_the_end_skips_the_history(kafka):
    old, new = (new_topic(kafka, name, 1) for name in ("old", "new"))
    for topic in (old, new):
        write(kafka, topic, [(topic.encode(), {"t": 1})])
    fields = {"time": "t", "network": "kafka.key", "lateness": 0.0}
    sources = SourceSettings(topic=old, **fields), SourceSettings(topic=new, start="latest", lane="other", **fields)
    with reading(kafka, *sources) as first:
        assert read_until(kafka, first, 1) == {old: [("event", 1)]}
        with reading(kafka, *sources) as second:
            # Each now has one lane, and stands still unless it is given a turn.
            for _ in range(20):
                next(first), next(second)
            for topic in (old, new):
                write(kafka, topic, [(topic.encode(), {"t": 2})])
            assert sum(map(len, read_until(kafka, first, 2).values())) == 2
            assert read_until(kafka, second, 3) == {old: [("event", 1), ("event", 2)], new: [("event", 2)]}


def test_records_that_count_many_events_are_taken_a_few_at_a_time(kafka, monkeypatch):
    monkeypatch.setattr(merged_lane, "_ROOM", 2500)
    monkeypatch.setattr(merged_lane, "_RETRY_INTERVAL", 0.1)
    add, sizes, topic = merge.Track.add, [], new_topic(kafka, partitions=1)
    monkeypatch.setattr(merge.Track, "add", lambda *given: sizes.append(given[1].size) or add(*given))
    write(kafka, topic, [(None, {"t": second, "n": 1000}) for second in range(7)])
    with reading(kafka, SourceSettings(topic=topic, time="t", count="n", lateness=0.0)) as batches:
        assert [time for _, time in read_until(kafka, batches, 7000)["default"]] == sorted([*range(7)] * 1000)
    assert (max(sizes), sum(sizes)) == (2000, 7000)


def test_it_outlasts_its_broker(own_broker):
    kafka, written = own_broker.settings(), sorted(logs()[:6000])
    topic = new_topic(kafka)
    scatter(kafka, topic, [log.as_json() for log in written[:3000]])
    with reading(kafka, SourceSettings(topic=topic, lateness=1.0, **FIELDS)) as batches:
        for _ in range(3):
            next(batches)
        with ThreadPoolExecutor(1) as thread:
            restart = thread.submit(own_broker.restart, kill=True)
            wait_for(lambda: next(batches) or restart.done(), "the broker")
        scatter(kafka, topic, [log.as_json() for log in written[3000:]])
        assert_whole_and_in_order(read_until(kafka, batches, len(written)), written)


def test_a_worker_is_loud_when_most_records_cannot_be_mapped(kafka, tmp_path):
    topic = new_topic(kafka)
    scatter(kafka, topic, [log.as_json() for log in logs()[:500]])
    write(kafka, kafka.unpacked_topic, [(b"n", {"node": "a", "time": 1})])
    wrong = SourceSettings(topic=topic, **FIELDS | {"node": "severity"})
    sources = (wrong, SourceSettings(topic=kafka.unpacked_topic, encoding="events"))
    config = config_file(tmp_path, kafka, sources=sources, networks=(NetworkRule(match="*", learn=LearnSettings()),))
    with Worker(config, tmp_path / "worker") as worker:
        worker.wait_for(lambda: "MOST RECORDS CANNOT BE MAPPED (500 of the last 500)" in worker.log, "the message")
        assert "'severity'" in worker.log
        worker.wait_for(lambda: worker.metric("dead_letters_total", reason="unmappable") == 500, "the count")
        worker.wait_for(lambda: worker.metric("partition_offset", topic=topic) == 500, "the survey")
        worker.wait_for(lambda: worker.metric("events_total") == 1, "the single event")
    letters = read_all(kafka, kafka.dead_letters_topic, DeadLetter)
    assert {(each.topic, each.detail) for each in letters} == {
        (topic, "the node is missing: 'severity' has no plain value")
    }
    assert sorted(letter.value for letter in letters) == sorted(log.as_json() for log in logs()[:500])


def test_init_says_what_is_wrong_and_keeps_what_is_there(kafka, tmp_path, monkeypatch):
    topic, lines = new_topic(kafka), new_topic(kafka, "lines")
    scatter(kafka, topic, [log.as_json() for log in logs()[:9000]])
    scatter(kafka, lines, [b"user %d has logged in" % number for number in range(100)])
    config = initialised(kafka, topic, tmp_path, monkeypatch)
    for flags, problem in [
        (["--topic", topic], "hawkeswatch.yaml exists"),
        (["--force", "--topic", topic + "x"], f"does not exist; did you mean {topic}"),
        (["--force", "--topic", topic, "--node", "lvl"], "no record has the node 'lvl'; the fields are '@timestamp'"),
        (["--force", "--topic", topic, "--node", "message+level+@timestamp"], "choose a field with fewer"),
        (["--force", "--topic", topic, "--network", "@timestamp"], "choose one with fewer"),
        (["--force", "--topic", topic, "--time", "message"], "9,000 of 9,000 records cannot be mapped"),
    ]:
        assert problem in hawkeswatch("init", "--brokers", kafka.bootstrap_servers, *flags, status=2).stderr
    hawkeswatch("init", "--config", config, "--topic", lines)
    assert load_settings(config).sources == (
        SourceSettings(topic=topic, **FIELDS),
        SourceSettings(topic=lines, encoding="text", pattern="(?P<message>.*)", node="template(message)"),
    )


@pytest.mark.parametrize(("topic", "problem"), [("absent", "does not exist"), ("{}.events", "cannot be a source")])
def test_a_source_that_cannot_be_read_stops_the_stage(kafka, tmp_path, topic, problem):
    config = config_file(tmp_path, kafka, sources=(SourceSettings(topic=topic.format(kafka.topic_prefix)),))
    with Process(tmp_path, "pack", "--config", config) as pack:
        assert pack.wait() == 2
    assert problem in pack.log
