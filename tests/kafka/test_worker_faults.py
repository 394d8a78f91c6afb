"""Faults whose exact outcome matters. The chaos run mixes the rest."""

import signal
from contextlib import closing

import msgspec
import pytest
from confluent_kafka import TopicPartition

from app import EventProducer
from app.kafka.cluster import connect, ensure_topics
from app.records import Alarm, DeadLetter
from app.worker.changelog import ChangelogReader, stored_networks
from app.worker.layout import require_policies
from app.worker.stored import PART_BYTES, POSITION_KEY, Position
from detectors import InputError
from harness.chaos import BELOW_A_CHECKPOINT, configure_topic
from harness.fleet import RULE, Fleet, checkpointed, read_all, write_settings
from harness.transactions import AtomicSender
from harness.trapped import TrappedWorker
from harness.workers import Worker, wait_for
from tests.kafka.topics import delete_topic, write


@pytest.fixture
def kafka(kafka):
    return msgspec.structs.replace(kafka, partitions=1)


def singles(kafka, first, last, name=b"net-1"):
    write(kafka, kafka.events_topic, [(name, {"node": "1", "time": float(time)}) for time in range(first, last)])


def wait_for_events(worker, config, count):
    worker.wait_for(lambda: sum(s.events for s in checkpointed(config).values()) == count, f"{count} events")


def dead_letters(kafka):
    return read_all(kafka, kafka.dead_letters_topic, DeadLetter)


def test_a_frozen_worker_cannot_overwrite_newer_state(kafka, tmp_path):
    fleet = Fleet(tmp_path, kafka, 5, 30.0, session_timeout=2.0)
    with TrappedWorker(fleet.config, tmp_path / "a") as stale:
        fleet.send(10.0)
        fleet.settle()
        stale.set_trap("write_changelog", signal.SIGSTOP)
        stale.wait_for(lambda: fleet.send(0.25) or stale.sprung, "the trap")
        with Worker(fleet.config, tmp_path / "b") as successor:
            fleet.send(30.0)
            fleet.settle()
            assert successor.stop() == 0
        stale.thaw()
        stale.wait_for(lambda: "another worker has taken the partition over" in stale.log, "the fence")
        stale.wait_for(lambda: stale.ready and stale.samples("watermark") == [30.0] * 5, "the newer state")
    with closing(ChangelogReader(kafka, 0)) as reader:
        values = [value for _, (key, value) in reader.read(*reader.span()) if key == POSITION_KEY]
    offsets = [msgspec.msgpack.decode(value, type=Position).offset for value in values]
    assert offsets == sorted(offsets)
    assert fleet.differences() == []


@pytest.mark.parametrize("guarded", [True, False])
def test_only_the_replay_guard_keeps_a_kill_from_counting_twice(kafka, tmp_path, guarded):
    fleet = Fleet(tmp_path, kafka, 5, 100.0, session_timeout=2.0)
    with TrappedWorker(fleet.config, tmp_path / "a", guarded=guarded) as worker:
        worker.wait_ready()
        fleet.send(10.1)
        fleet.flush()
        worker.set_trap("publish_offset", signal.SIGKILL)
        wait_for(lambda: fleet.send(0.1) or worker.sprung, "the trap")
        worker.wait()
        worker.start()
        fleet.send(10.0)
        differences = fleet.differences()
    assert bool(differences) != guarded


def test_a_rejected_checkpoint_stops_the_worker_and_a_damaged_folder_is_rebuilt(kafka, tmp_path):
    config = write_settings(tmp_path, kafka)
    with Worker(config, tmp_path / "a") as worker:
        singles(kafka, 0, 10)
        wait_for_events(worker, config, 10)
        configure_topic(kafka, kafka.state_topic, max_message_bytes=BELOW_A_CHECKPOINT)
        sent = iter(range(10, 10_000))
        wait_for(lambda: singles(kafka, n := next(sent), n + 1) or not worker.running, "the worker to give up")
        assert worker.wait() == 2
        assert f"checkpoint to {kafka.state_topic}" in worker.log.splitlines()[-1]
        assert "too large" in worker.log.splitlines()[-1]
        configure_topic(kafka, kafka.state_topic, max_message_bytes=1 << 20)
        for path in worker.data_dir.rglob("MANIFEST-*"):
            path.write_bytes(b"damaged" * 100)
        worker.start()
        wait_for_events(worker, config, next(sent))
        assert "rebuilding it from Kafka" in worker.log
    assert dead_letters(kafka) == []


def test_a_snapshot_above_the_message_size_survives_and_a_dead_letter_above_it_is_shortened(kafka, tmp_path):
    config = write_settings(tmp_path, kafka, RULE | {"lateness": 1e6})
    ensure_topics(kafka)
    configure_topic(kafka, kafka.dead_letters_topic, max_message_bytes=10_000)
    with EventProducer(kafka) as producer:
        producer.send("net-1", [time / 1000 for time in range(300_000)], ["1"] * 300_000)
    write(kafka, kafka.events_topic, [(b"net-1", b"x" * 100_000)])
    with Worker(config, tmp_path / "a") as worker:
        wait_for_events(worker, config, 300_000)
        (letter,) = worker.wait_for(lambda: dead_letters(kafka), "the dead letter")
        assert worker.stop() == 0
        worker.wipe()
        worker.start()
        singles(kafka, 300, 301)
        wait_for_events(worker, config, 300_001)
    assert len(stored_networks(kafka, "net-1")[0][2].snapshot) > 4 * PART_BYTES
    assert (letter.reason, letter.value) == ("undecodable", None)


def test_a_recreated_topic_is_read_from_its_start(kafka, tmp_path):
    config = write_settings(tmp_path, kafka)
    with Worker(config, tmp_path / "a") as worker:
        singles(kafka, 0, 10)
        wait_for_events(worker, config, 10)

        # Frozen, it meets a new topic in which its old offset is valid.
        worker.freeze()
        delete_topic(kafka, kafka.events_topic)
        singles(kafka, 10, 40)
        worker.thaw()
        wait_for_events(worker, config, 40)
        assert {letter.reason for letter in dead_letters(kafka)} == {"lost_records"}


def test_a_state_topic_that_deletes_by_age_is_refused(kafka):
    admin = connect(kafka)
    ensure_topics(kafka)
    require_policies(admin, kafka)
    configure_topic(kafka, kafka.state_topic, cleanup_policy="delete")
    with pytest.raises(InputError, match=r"cleanup\.policy=delete"):
        wait_for(lambda: require_policies(admin, kafka), "the change to be seen")


def test_records_deleted_before_they_were_read_are_reported(kafka, tmp_path):
    config, admin = write_settings(tmp_path, kafka), connect(kafka)
    with Worker(config, tmp_path / "a") as worker:
        singles(kafka, 0, 10)
        wait_for_events(worker, config, 10)
        assert worker.stop() == 0
        singles(kafka, 10, 30)
        for answer in admin.delete_records([TopicPartition(kafka.events_topic, 0, 25)]).values():
            answer.result()
        worker.start()
        wait_for_events(worker, config, 15)
    (letter,) = dead_letters(kafka)
    assert letter.reason == "lost_records"
    assert "offsets 10 to 24" in letter.detail


def test_records_that_wait_to_be_read_are_not_silence(kafka, tmp_path):
    config = write_settings(tmp_path, kafka, idle_timeout=1.0)
    singles(kafka, 0, 10, b"net-1")
    singles(kafka, 0, 10, b"net-2")
    # An open transaction holds back every later record, as a backlog would.
    blocker = AtomicSender(kafka, f"{kafka.topic_prefix}.blocker", 240.0)
    with Worker(config, tmp_path / "a") as worker:
        with blocker.transaction():
            blocker.send(kafka.events_topic, b"net-1", b'{"node": "1", "time": 10.0}')
            blocker.flush()
            worker.wait_for(lambda: min(worker.samples("watermark_age_seconds"), default=0) > 3, "three timeouts")
            assert worker.metric("consumer_lag_records") == 1
            assert worker.metric("networks_silent") == 0
        worker.wait_for(lambda: worker.metric("networks_silent") == 2, "true silence")
        assert worker.stop() == 0
    alarms = [alarm for alarm in read_all(kafka, kafka.alarms_topic, Alarm) if alarm.kind == "silence"]
    assert {(a.network, a.status, a.time) for a in alarms} == {("net-1", "firing", 10.0), ("net-2", "firing", 9.0)}
