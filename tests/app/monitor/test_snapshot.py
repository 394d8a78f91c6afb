"""Snapshots stay readable, and damaged ones are refused."""

import struct
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.monitor import Plans
from app.records import Refusal, decode_record
from app.settings import load_settings
from tests.app.monitor.driving import Run, changing_stream, packed, plans_for
from tests.support import DATA

# Written by the release that introduced each version, and never changed. Each .bin is the state after `TAKEN` events.
SAMPLES = sorted((DATA / "formats").glob("snapshot-v*/*.bin"))
TAKEN = 2400


def sample_plans(path):
    return Plans(load_settings(path.with_suffix(".yaml"), environment={}))


def sample_records(path):
    events = decode_record((path.parent / "events.packed").read_bytes())
    return packed(events.times, events.nodes, 100, events.names)


def test_there_is_a_sample_of_each_kind_of_network():
    assert {path.stem for path in SAMPLES} == {"detectors", "learning", "incident"}


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_released_snapshot_carries_on_where_it_stopped(path):
    run = Run(sample_plans(path), path.read_bytes()).feed()
    assert (run.notices, run.alarms, run.rejections) == ([], [], [])
    status = run.monitor.status()
    assert status.events == TAKEN
    assert any(detector.alarm for detector in status.detectors)

    run.feed(*sample_records(path)[TAKEN // 100 :])
    expected = np.loadtxt(path.with_suffix(".csv"), delimiter=",", ndmin=2)
    found = np.column_stack([[row[1] for row in steps] for steps in run.steps.values()])
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-3)
    # The sample also holds a wild event, which the next record refutes.
    assert run.reasons == ["wild_time"]


@pytest.fixture(scope="module")
def plans(tmp_path_factory):
    return plans_for(tmp_path_factory.mktemp("settings"))


@pytest.fixture(scope="module")
def snapshot(plans):
    return Run(plans).feed(*changing_stream()).monitor.snapshot()


def test_a_snapshot_stays_small_however_long_the_run(plans, snapshot):
    longer = Run(plans).feed(*changing_stream(until=4000.0)).monitor.snapshot()
    assert max(len(snapshot), len(longer)) < 4000


def test_a_later_version_is_named(plans, snapshot):
    with pytest.raises(Refusal, match="version 4; this release reads 1 to 3"):
        plans.monitor("net", b"HWS\x04" + snapshot[4:])


@settings(max_examples=300)
@given(data=st.data())
def test_any_damage_is_refused(plans, snapshot, data):
    at, flip = data.draw(st.integers(0, len(snapshot) - 1)), data.draw(st.integers(1, 255))
    junk = data.draw(st.binary())
    checksummed_junk = b"HWS\x01" + struct.pack("<I", zlib.crc32(junk)) + junk
    for damaged in (
        snapshot[:at],
        snapshot[:at] + bytes([snapshot[at] ^ flip]) + snapshot[at + 1 :],
        junk,
        checksummed_junk,
    ):
        with pytest.raises(Refusal) as refusal:
            plans.monitor("net", damaged)
        assert refusal.value.reason == "unreadable_state"
