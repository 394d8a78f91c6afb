import signal
from contextlib import closing

import msgspec
import pytest
from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import NewTopic

from app.kafka.cluster import connect
from app.kafka.reader import consumer_config
from app.metrics.pack import PackMetrics
from app.records import DeadLetter, Reason
from app.records.origin import origin_in
from app.sources.intake import keep_going
from app.sources.keyed_lane import KeyedWork
from app.worker.origins import unseen_part
from harness.broker import free_ports
from harness.chaos import configure_topic
from harness.fleet import Fleet, read_all
from harness.trapped import TrappedPack
from harness.workers import Process, Worker, wait_for
from tests.kafka.topics import config_file, delete_topic, events_in, read, write
from tests.support import hawkeswatch


def packing(kafka, linger):
    return closing(keep_going(kafka, KeyedWork(kafka, kafka.unpacked_topic, linger), 30.0, PackMetrics()))


def pack_until(kafka, topic, count):
    """Pack in this process until `topic` has `count` records."""
    with packing(kafka, 0.3) as batches:
        wait_for(lambda: next(batches) or len(read(kafka, topic)) >= count, "packed records")
    return read(kafka, topic)


def test_runs_of_events_are_packed_and_all_else_is_passed_on_in_its_place(kafka):
    others = [
        b'{"watermark": 3}',
        b"\xff not json",
        b'{"node": "a", "time": NaN}',
        b'{"node": "a", "time": 3, "source": "probe", "sequence": 0}',
        b'{"nodes": ["a"], "times": [3.5]}',
        b"",
        None,
    ]
    first, last = [{"node": "a", "time": 1}, {"node": 7, "time": "1970-01-01T00:00:02Z"}], {"node": "b", "time": 4.5}
    keyless = b'{"node": "a", "time": 1}'
    write(kafka, kafka.unpacked_topic, [(b"n", value) for value in (*first, *others, last)] + [(None, keyless)])
    messages = pack_until(kafka, kafka.events_topic, len(others) + 3)
    head, *middle, tail = (message.value() for message in messages if message.key() == b"n")
    assert (events_in(head), middle, events_in(tail)) == ([("a", 1), ("7", 2)], others, [("b", 4.5)])
    assert [message.value() for message in messages if message.key() is None] == [keyless]


def test_a_record_too_large_for_the_events_topic_becomes_a_dead_letter(kafka):
    admin = connect(kafka)
    roomy = NewTopic(kafka.unpacked_topic, 1, 1, config={"max.message.bytes": "3000000"})
    admin.create_topics([roomy])[kafka.unpacked_topic].result()
    huge = b"x" * 1_500_000
    write(kafka, kafka.unpacked_topic, [(b"n", huge), (b"n", {"node": "a", "time": 1})])
    (packed,) = pack_until(kafka, kafka.events_topic, 1)
    (letter,) = (msgspec.json.decode(m.value(), type=DeadLetter) for m in read(kafka, kafka.dead_letters_topic))
    assert (letter.reason, letter.network, letter.value) == (Reason.OVER_LIMIT, "n", huge)
    assert events_in(packed.value()) == [("a", 1)]


def test_it_refuses_to_feed_on_its_own_output(kafka, tmp_path):
    result = hawkeswatch("pack", "--config", config_file(tmp_path, kafka), "--topic", kafka.events_topic, status=2)
    assert "need their own topic" in result.stderr


def test_a_record_that_the_broker_rejects_stops_it_and_is_not_overtaken(kafka, tmp_path):
    fleet = Fleet(tmp_path, kafka, 1, 100.0, use_pack=True)
    configure_topic(kafka, kafka.events_topic, max_message_bytes=2000)
    fleet.send(100.0)
    fleet.flush()
    with Process(tmp_path / "pack", "pack", "--config", fleet.config) as pack:
        assert pack.wait() == 2
        assert f"cannot write to {kafka.events_topic}" in pack.log
        configure_topic(kafka, kafka.events_topic, max_message_bytes=1 << 20)
        with Worker(fleet.config, tmp_path / "worker"):
            pack.start()
            assert fleet.differences() == []


def test_a_topic_that_was_made_again_is_another_source(kafka):
    write(kafka, kafka.unpacked_topic, [(b"n", {"node": "a", "time": 1})])
    with packing(kafka, 0.0) as batches:
        wait_for(lambda: next(batches) or read(kafka, kafka.events_topic), "the first event")
        delete_topic(kafka, kafka.unpacked_topic)
        write(kafka, kafka.unpacked_topic, [(b"n", {"node": "a", "time": time}) for time in (2, 3, 4)])
        wait_for(lambda: next(batches) or len(counted(kafka)) >= 4, "the new topic's events")
    assert counted(kafka) == [("a", time) for time in (1, 2, 3, 4)]


def test_an_offset_that_was_committed_for_an_earlier_topic_skips_nothing(kafka):
    kafka = msgspec.structs.replace(kafka, partitions=1)
    write(kafka, kafka.unpacked_topic, [(b"n", {"node": "a", "time": time}) for time in (2, 3, 4)])
    with closing(Consumer(consumer_config(kafka, kafka.pack_group))) as former:
        former.commit(offsets=[TopicPartition(kafka.unpacked_topic, 0, 1, "an earlier id")], asynchronous=False)
    pack_until(kafka, kafka.events_topic, 1)
    assert counted(kafka) == [("a", time) for time in (2, 3, 4)]


def test_records_deleted_before_they_were_packed_are_reported_and_counted(kafka, tmp_path):
    kafka, (port,) = msgspec.structs.replace(kafka, partitions=1), free_ports(1)

    def send(times):
        write(kafka, kafka.unpacked_topic, [(b"n", {"node": "a", "time": time}) for time in times])

    def delete_before(offset):
        for answer in admin.delete_records([TopicPartition(kafka.unpacked_topic, 0, offset)]).values():
            answer.result()

    admin = connect(kafka)
    send(range(3))
    delete_before(1)
    with Process(tmp_path, "pack", "--config", config_file(tmp_path, kafka), "--port", port, port=port) as pack:
        wait_for(lambda: pack.metric("partition_offset") == 3, "the first commit")
        pack.freeze()
        # The fetch that is under way would still bring the first of these.
        send([3])
        send(range(4, 9))
        delete_before(7)
        pack.thaw()
        wait_for(lambda: pack.metric("partition_offset") == 9, "the rest")
        times = [time for _, time in counted(kafka)]
        assert pack.metric("pack_records_read_total") == len(times)
        assert pack.metric("pack_records_sent_total") == len(read(kafka, kafka.events_topic))
        assert pack.metric("dead_letters_total", reason="lost_records") == 1
        assert pack.stop() == 0
    (letter,) = read_all(kafka, kafka.dead_letters_topic, DeadLetter)
    assert f"offsets {letter.offset} to 6 were deleted" in letter.detail
    assert times == [*range(1, letter.offset), 7, 8]


def counted(kafka):
    """The events that a worker would take."""
    last_offsets = {}
    parts = (unseen_part(last_offsets, origin_in(m.headers()), m.value()) for m in read(kafka, kafka.events_topic))
    return [event for part in parts if part for event in events_in(part)]


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_nothing_is_lost_or_counted_twice_when_a_packer_fails_before_its_commit(kafka, tmp_path, fault):
    fleet = Fleet(tmp_path, kafka, 1, 1000.0, use_pack=True, session_timeout=2.0)
    heartbeat = tmp_path / "heartbeat"
    with Worker(fleet.config, tmp_path / "worker") as worker, TrappedPack(fleet.config, tmp_path / "faulty") as faulty:
        fleet.send(1.0)
        fleet.settle()
        faulty.set_trap("commit", fault)
        wait_for(lambda: fleet.send(0.25) or faulty.sprung, "the fault")
        with TrappedPack(fleet.config, tmp_path / "sound", "--heartbeat", heartbeat) as sound:
            wait_for(lambda: fleet.send(0.25) or sound.assignments, "the takeover")
            fleet.settle()
            if fault == signal.SIGSTOP:
                faulty.thaw()
                wait_for(lambda: fleet.send(0.25) or faulty.assignments > 1, "the stalled packer to rejoin")
            fleet.send(10.0)
            assert fleet.differences() == []
            assert worker.metric("repeats_total")
            assert sound.stop() == 0
    assert fleet.repacked()
    assert heartbeat.exists()
