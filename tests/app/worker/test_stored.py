import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.records import Alarm
from app.worker.stored import (
    PART_BYTES,
    POSITION_KEY,
    Handover,
    Position,
    StoredNetwork,
    decode_partition,
    encode_partition,
)
from detectors import InputError
from tests.support import DATA

POSITION = Position(1200, "u0nibo3pRYGVU73PWhuPrQ", 4)
SILENCE = Alarm(
    id="a1",
    status="firing",
    network="ward/2",
    detector="source",
    kind="silence",
    time=90.0,
    change_time=90.0,
    statistic=61.5,
    threshold=60.0,
)
SAMPLE = {
    "cortex-1": StoredNetwork(1199, 1.8e9, None, b"a snapshot", {"c2luZ2xlcw/3": 77}),
    "ward/2": StoredNetwork(17, 1.7e9, SILENCE, None),
}


def test_version_1_is_still_read():
    entries = msgspec.json.decode((DATA / "formats" / "checkpoint-1.json").read_bytes(), type=dict[str, bytes])
    stored = decode_partition((key.encode(), value) for key, value in entries.items())
    assert (stored.position, stored.networks) == (POSITION, SAMPLE)


def test_a_position_of_version_2_is_still_read():
    value = b"\x86\xa6offset\x00\xa8topic_id\xa2id\xaapartitions\x0c\xa6before\x04"
    value += b"\xa6unread\x82\x01\x92\x46\x5a\x05\x92\x00\x09\xa7version\x02"
    assert decode_partition([(POSITION_KEY, value)]).position == Handover(
        0, "id", 12, before=4, unread={1: (70, 90), 5: (0, 9)}
    )


def test_a_network_of_version_2_is_still_read():
    value = (DATA / "formats" / "network-2.bin").read_bytes()
    (network,) = decode_partition([(b"network/0/net", value)]).networks.values()
    sample = msgspec.msgpack.decode(value)
    sample["early"][0] |= {"link": None, "closed_by": None}
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(network)) == sample
    assert ([clock.offset for clock in network.clocks.clocks], len(network.clocks.waiting)) == ([3600.0, None], 1)
    assert [alarm.detector for alarm in network.early] == ["scan"]


sizes = st.none() | st.sampled_from([0, 10, PART_BYTES - 40, PART_BYTES, 3 * PART_BYTES])


@given(st.lists(st.dictionaries(st.sampled_from(["a", "a/1", "1/a", "é", "position"]), sizes), min_size=1, max_size=5))
def test_networks_that_grow_shrink_and_vanish_leave_just_their_latest_state(checkpoints):
    log, parts, expected = [], {}, {}
    for number, checkpoint in enumerate(checkpoints):
        changes = {
            name: None if size is None else StoredNetwork(number, 0.0, None, bytes([number]) * size)
            for name, size in checkpoint.items()
        }
        log += encode_partition(POSITION, changes, parts)
        expected |= changes
    stored = decode_partition(log)
    assert stored.networks == {name: network for name, network in expected.items() if network}
    assert stored.parts == parts
    assert all(len(value or b"") <= PART_BYTES for _, value in log)


def test_a_newer_version_is_refused():
    with pytest.raises(InputError, match=r"version 3.*upgrade"):
        decode_partition([(POSITION_KEY, msgspec.msgpack.encode({"version": 3, "offsets": []}))])


@given(st.sampled_from([POSITION_KEY, b"network/0/a", b"network/x/a", b"network/0/\xff", b"network/"]), st.binary())
def test_arbitrary_bytes_are_refused(key, value):
    with pytest.raises(InputError, match="the stored state"):
        decode_partition([(key, value)])
