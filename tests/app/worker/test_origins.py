"""`pack` and a worker together, with no broker between them."""

from itertools import count
from types import SimpleNamespace

import msgspec
from hypothesis import given
from hypothesis import strategies as st

from app.kafka.packing import pack_partition
from app.kafka.sender import MAX_MESSAGE_BYTES
from app.records import Events, decode_record
from app.records.origin import HEADER, Origin, origin_in
from app.worker.origins import MAX_SOURCES, unseen_part
from tests.app.worker.bench import Bench


def message(offset, key, value):
    value = msgspec.json.encode(value)
    return SimpleNamespace(offset=lambda: offset, key=lambda: key, value=lambda: value)


def event(offset, key=b"net-1", node="1"):
    return message(offset, key, {"node": node, "time": offset})


def taken(records):
    """For each key, the times of the events and watermarks that a worker would use."""
    last_offsets, times = {}, {}
    for key, value, header in records:
        if part := unseen_part(last_offsets.setdefault(key, {}), origin_in([(HEADER, header)]), value):
            record = decode_record(part)
            times.setdefault(key, []).extend(record.times.tolist() if type(record) is Events else [record.watermark])
    return times


@given(st.lists(st.tuples(st.sampled_from([b"a", b"b"]), st.booleans()), min_size=1, max_size=20), st.data())
def test_every_record_counts_once_and_in_order_whatever_packers_do(kinds, data):
    topic = [
        event(offset, key) if is_event else message(offset, key, {"watermark": offset})
        for offset, (key, is_event) in enumerate(kinds)
    ]
    sent, commits = [], [0]
    for _ in range(data.draw(st.integers(0, 6))):
        # A stalled packer goes on from an old commit, and a failing one loses any of its records.
        start = data.draw(st.sampled_from(commits))
        end = data.draw(st.integers(start, len(topic)))
        batch = list(pack_partition("topic/0", topic[start:end]))
        stored = [record for record in batch if data.draw(st.integers(0, 3))]
        sent += stored
        commits += [end] if stored == batch else []
    sent += pack_partition("topic/0", topic[commits[-1] :])
    assert taken(sent) == {key: [n for n, kind in enumerate(kinds) if kind[0] == key] for key, _ in kinds}


def test_a_long_run_is_cut_to_fit_a_message():
    first = 2**40
    records = list(pack_partition("topic/0", [event(first + n, node=f"{n:0200}") for n in range(10_000)]))
    assert max(len(value) + len(header) for _, value, header in records) <= MAX_MESSAGE_BYTES + 100
    assert taken(records) == {b"net-1": list(range(first, first + 10_000))}


def test_offsets_outlive_a_restart_and_each_partition_has_its_own(tmp_path):
    before, after = Bench(tmp_path), Bench(tmp_path)

    def deliver(bench, source, offsets):
        for _, value, header in pack_partition(source, map(event, offsets)):
            bench.event("net-1", value, headers=[(HEADER, header)])
        bench.take()

    deliver(before, "topic/0", [1, 2])
    after.networks.restore("net-1", before.networks.changes()["net-1"])
    deliver(after, "topic/0", [1, 2])
    deliver(after, "topic/1", [2])
    deliver(after, "topic/0", [2, 3])
    assert (after.status("net-1").events, after.letters) == (4, [])


def test_only_the_latest_sources_are_remembered():
    last_offsets, offsets = {}, count()
    for number in range(3 * MAX_SOURCES):
        for source in ("busy", f"topic/{number}"):
            assert unseen_part(last_offsets, Origin(1, source, None, [next(offsets)]), b"record")
    assert len(last_offsets) == MAX_SOURCES
    assert unseen_part(last_offsets, Origin(1, "busy", None, [0]), b"record") is None


def test_version_1_is_still_read():
    assert origin_in([(HEADER, b"\x94\x01\xa3t/0\x05\x92\x07\x09")]) == Origin(1, "t/0", 5, [7, 9])


@given(st.none() | st.binary(), st.binary())
def test_a_header_that_pack_did_not_write_is_ignored(header, payload):
    assert origin_in([(HEADER, header)]) is None
    assert unseen_part({"s": 1}, Origin(1, "s", None, [1, 2]), payload) == payload
