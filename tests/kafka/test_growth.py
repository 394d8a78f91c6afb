"""Adding partitions to the events topic."""

import asyncio
import signal
from collections import defaultdict

import msgspec
import pytest
from confluent_kafka import Producer

from app.kafka.cluster import connect, ensure_topics
from app.kafka.config import client_config
from app.worker.carrying import Carrier
from app.worker.changelog import Interrupted, last_position
from app.worker.handover import handed_records
from app.worker.layout import partition_of, read_layout
from app.worker.stored import Position
from detectors import InputError
from harness.chaos import grow_topic
from harness.fleet import Fleet
from harness.trapped import TrappedWorker
from harness.workers import Worker, wait_for
from tests.kafka.test_checkpoints import Owner
from tests.kafka.topics import NOT_UTF8, write_raw


def test_from_4_to_12_partitions_under_load_and_with_a_kill_equals_detect(kafka, tmp_path):
    fleet = Fleet(tmp_path, kafka, 40, 400.0, repartition_wait=1.0, session_timeout=2.0)
    with TrappedWorker(fleet.config, tmp_path / "a") as a, Worker(fleet.config, tmp_path / "b") as b:
        a.wait_for(lambda: a.partitions == b.partitions == 2, "two partitions each")
        fleet.send(20.0)
        fleet.settle()
        # Frozen, they cannot carry the state before the producer has noticed, however slow this test is.
        for worker in (a, b):
            worker.freeze()
        grow_topic(kafka, kafka.events_topic, 12)
        fleet.send(20.0)
        fleet.find_new_partitions()
        fleet.send(10.0)
        # It dies with records handed over, and no checkpoint of them.
        a.set_trap("write_changelog", signal.SIGKILL)
        for worker in (a, b):
            worker.thaw()
        b.wait_for(lambda: fleet.send(0.1) or a.sprung, "the trap")
        fleet.send(10.0)
        assert fleet.differences() == []
        assert b.partitions == 12


def grown(kafka, folder, before, now):
    """Settings whose topic has grown since a checkpoint at its start."""
    kafka = msgspec.structs.replace(kafka, partitions=before)
    ensure_topics(kafka)
    position = Position(0, read_layout(connect(kafka), kafka).events_id, before)
    with Owner(kafka, folder) as owner:
        asyncio.run(owner.checkpoints.save(position, {}))
    grow_topic(kafka, kafka.events_topic, now)
    return kafka


def fit(kafka, wait=0.0, partition=0):
    """The reason to go on waiting, if there is one."""
    admin = connect(kafka)
    try:
        Carrier(admin, kafka, wait).fit_state(read_layout(admin, kafka), partition)
    except Interrupted as reason:
        return str(reason)


def test_every_unread_record_is_handed_over_once_and_in_order(kafka, tmp_path):
    kafka, producer = grown(kafka, tmp_path, 2, 3), Producer(client_config(kafka))
    keys = [b"net-%d" % number for number in range(12)]

    def send(key, partition, time, **options):
        producer.produce(kafka.events_topic, b"%d" % time, key, partition, timestamp=time, **options)

    # From a producer whose clock is far ahead, and which never finds the new partitions.
    ahead = [
        key for key in (b"ahead-%d" % number for number in range(30)) if partition_of(key, 3) != partition_of(key, 2)
    ]
    for key in ahead:
        send(key, partition_of(key, 2), 10**12)
    for key in keys:
        # Two producers, of which one finds them first.
        for time, partitions in enumerate([2, 2, 3, 2, 3, 2, 3, 3], 1):
            send(key, partition_of(key, partitions), 100 * keys.index(key) + time)
    send(b"astray", 2 if partition_of(b"astray", 3) != 2 else 1 - partition_of(b"astray", 2), 5000)
    producer.flush()
    write_raw(kafka, kafka.events_topic, 1, [(None, b"5000", [(NOT_UTF8, b"")])])

    wait_for(lambda: "repartition_wait" in fit(kafka, wait=3600), "the state topic to grow")
    assert "partition 0" in fit(kafka, partition=1)
    assert fit(kafka) is None
    times, homes = defaultdict(list), {}
    for partition in range(3):
        for record in handed_records(kafka, partition, last_position(kafka, partition)):
            times[record.key].append(int(record.value) % 100)
            homes[record.key] = partition
    assert times == {key: [0] for key in (None, b"astray", *ahead)} | {key: [*range(1, 9)] for key in keys}
    assert [homes[key] for key in keys] == [partition_of(key, 3) for key in keys]

    grow_topic(kafka, kafka.events_topic, 4)
    with pytest.raises(InputError, match="has 4 partitions, but the state was kept for 3"):
        wait_for(lambda: not fit(kafka), "the refusal")
