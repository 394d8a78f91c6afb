"""A partition's networks, with real monitors and no broker."""

import asyncio
import threading
import time

import msgspec
import pytest
from aiokafka.partitioner import DefaultPartitioner

import detectors
from app.records import encode_events
from app.worker import agent
from app.worker.columns import by_key
from app.worker.stored import StoredNetwork
from harness.fleet import RULE
from tests.app.worker.bench import Bench
from tests.support import network


@pytest.mark.parametrize("lot_bytes", [1, 5000, 1 << 20])
@pytest.mark.parametrize("is_backlog", [False, True], ids=["live", "backlog"])
def test_lots_and_backlogs_change_no_network_s_alarms_or_state(tmp_path, monkeypatch, lot_bytes, is_backlog):
    changed, names = network("small-post"), [f"net-{number}" for number in range(5)]
    alone, together = Bench(tmp_path), Bench(tmp_path)
    sources = [detectors.simulate(changed, 200.0, seed=seed) for seed in range(len(names))]
    for part in (slice(start, start + 100) for start in range(0, 1200, 100)):
        for name, (times, nodes) in zip(names, sources, strict=True):
            alone.feed(name, [encode_events(changed.nodes, nodes[part], times[part])])

    monkeypatch.setattr(agent, "LOT_BYTES", lot_bytes)
    monkeypatch.setattr(agent, "KEY_BYTES", 4000)
    for start in range(0, len(alone.log), 12):
        together.agent.take(by_key(alone.log[start : start + 12]), is_backlog=is_backlog)
    assert bool(together.agent.waiting) == is_backlog
    together.agent.catch_up()
    for name in names:
        expected, found = ([alarm for alarm in each.alarms if alarm.network == name] for each in (alone, together))
        assert expected and found == expected
        assert together.stored(name).snapshot == alone.stored(name).snapshot


def test_silence_is_reported_once_and_resolved_by_the_next_record(tmp_path):
    bench = Bench(tmp_path, idle_timeout=60)
    bench.send("net-1", 1.5)
    seen_at = bench.networks.changes()["net-1"].seen_at
    for seconds, expected in [(59, []), (61, [("firing", 1.5)]), (500, [("firing", 1.5)])]:
        bench.networks.mark_idle(seen_at + seconds)
        bench.take()
        assert bench.silences() == expected
    bench.send("net-1", 2.5)
    assert bench.silences() == [("firing", 1.5), ("resolved", 2.5)]
    assert len({alarm.id for alarm in bench.alarms}) == 1


def test_a_marker_that_the_source_overtook_does_nothing(tmp_path):
    bench = Bench(tmp_path, idle_timeout=60, expire_after=100)
    bench.send("net-1", 1.5)
    bench.event("net-1", {"node": "1", "time": 2.5})
    bench.networks.mark_idle(time.time() + 200)
    bench.take()
    assert len(bench.log) == 3
    assert (bench.alarms, bench.letters, bench.status("net-1").events) == ([], [], 2)


def test_a_replay_of_the_topic_repeats_what_the_clock_caused(tmp_path):
    settings = {"idle_timeout": 60, "idle_advance": 0.5, "expire_after": 1000, "statistics_interval": 0}
    live, now = Bench(tmp_path, **settings), time.time()
    live.send("net-1", 1.5)
    for seconds in (70, 100, 130, 190):
        live.networks.mark_idle(now + seconds)
        live.take()
    assert live.status("net-1").watermark == pytest.approx(1.5 + 0.5 * 120)
    live.networks.mark_idle(now + 2000)
    live.networks.mark_idle(now + 2001)
    live.take()
    assert live.networks.changes() == {"net-1": None}
    live.send("net-1", 3.5)
    assert live.status("net-1").events == 1

    replay = Bench(tmp_path, **settings)
    replay.log = live.log
    replay.take()
    assert [status for status, _ in live.silences()] == ["firing", "resolved"]
    assert (replay.alarms, replay.statistics, replay.letters) == (live.alarms, live.statistics, [])


def test_shards_neither_fall_silent_nor_end_their_networks_silence(tmp_path):
    bench = Bench(tmp_path, RULE | {"shards": 2}, idle_timeout=60, idle_advance=1.0)
    bench.send("net-1", 1.5, 2.5)
    for seconds in (70, 140, 210):
        bench.networks.mark_idle(time.time() + seconds)
        while bench.read < len(bench.log):
            bench.take()
    assert len(bench.networks) == 3
    assert bench.silences() == [("firing", 2.5)]
    assert bench.status("net-1").detectors[0].time > 100


def test_a_silence_outlives_a_restart(tmp_path):
    before, after = Bench(tmp_path, idle_timeout=60), Bench(tmp_path, idle_timeout=60)
    before.send("net-1", 1.5)
    before.networks.mark_idle(time.time() + 70)
    before.take()
    after.log, after.read = before.log, before.read
    after.networks.restore("net-1", before.networks.changes()["net-1"])
    after.networks.mark_idle(time.time() + 140)
    after.send("net-1", 2.5)
    assert [(alarm.status, alarm.id) for alarm in after.alarms] == [("resolved", before.alarms[0].id)]


def test_networks_past_the_limit_are_refused_until_there_is_room(tmp_path):
    bench = Bench(tmp_path, max_networks=2, expire_after=100)
    for name in ("net-1", "net-2", "net-3"):
        bench.send(name, 1.5)
    assert [(letter.network, letter.reason) for letter in bench.letters] == [("net-3", "over_limit")]
    assert bench.networks.changes().keys() == {"net-1", "net-2"}
    bench.networks.mark_idle(time.time() + 200)
    bench.take()
    bench.send("net-3", 2.5)
    assert bench.status("net-3").events == 1


def test_a_snapshot_past_the_limit_is_reported_once_and_affects_no_other_network(tmp_path):
    bench = Bench(tmp_path, max_snapshot_bytes=5000)
    bench.send("net-1", *[0.5] * 1000)
    bench.send("net-2", 0.5)
    changes = bench.networks.changes()
    assert (changes["net-1"].snapshot, bool(changes["net-2"].snapshot)) == (None, True)
    bench.send("net-1", 0.6)
    assert bench.networks.changes()["net-1"].snapshot is None
    assert [(letter.network, letter.reason, letter.value) for letter in bench.letters] == [
        ("net-1", "over_limit", None)
    ]
    bench.send("net-1", 100.0)
    assert bench.status("net-1").events == 1002


def test_unreadable_state_is_left_alone_until_a_reset(tmp_path):
    bench = Bench(tmp_path)
    bench.networks.restore("net-1", StoredNetwork(0, 0.0, None, b"from a later release"))
    bench.send("net-1", 1.5)
    assert bench.networks.changes() == {}
    bench.event("net-1", {"reset": True})
    bench.send("net-1", 2.5)
    assert [(letter.reason, letter.offset) for letter in bench.letters] == [("unreadable_state", 0)]
    assert bench.status("net-1").events == 1


def test_a_network_on_the_wrong_partition_is_reported_once_and_still_watched(tmp_path):
    bench, names = Bench(tmp_path, partitions=3), [f"net-{number}" for number in range(12)]
    for name in names * 2:
        bench.send(name, 1.5)
    misplaced = [name for name in names if DefaultPartitioner()(name.encode(), [0, 1, 2], [0, 1, 2]) != 0]
    assert 0 < len(misplaced) < len(names)
    assert [(letter.network, letter.reason) for letter in bench.letters] == [(n, "wrong_partition") for n in misplaced]
    assert bench.status(misplaced[0]).events == 2


def test_thinned_statistics_keep_the_latest_step_and_the_peak(tmp_path):
    every, thinned, none = (Bench(tmp_path, statistics_interval=interval) for interval in (0, 1, None))
    model = network("small-pre")
    times, nodes = detectors.simulate(model, 50.0, seed=1)
    for bench in (every, thinned, none):
        for part in (slice(0, 500), slice(500, None)):
            bench.event("net-1", encode_events(model.nodes, nodes[part], times[part]))
            bench.take()
        bench.networks.flush_statistics()
        bench.networks.flush_statistics()
    assert [statistic.time for statistic in every.statistics] == list(range(1, 50))
    peak = max(statistic.statistic for statistic in every.statistics)
    assert thinned.statistics == [msgspec.structs.replace(every.statistics[-1], peak=peak)]
    assert none.statistics == []


def test_a_fit_holds_up_no_other_network_and_needs_no_further_record(tmp_path, monkeypatch):
    model, release, learn = network("small-pre"), threading.Event(), detectors.learn
    times, nodes = detectors.simulate(model, 400.0, seed=1)
    monkeypatch.setattr(detectors, "learn", lambda *args, **options: release.wait(60) and learn(*args, **options))

    async def run():
        bench = Bench(tmp_path, {"match": "*", "learn": {"events": 2000}}, statistics_interval=0)
        bench.event("slow", encode_events(model.nodes, nodes, times))
        bench.take()
        await asyncio.sleep(0)
        assert bench.status("slow").phase == "warming_up"
        bench.send("other", 1.5)
        assert bench.status("other").events == 1
        bench.changed.clear()
        release.set()
        await asyncio.wait_for(bench.changed.wait(), 240)
        assert bench.status("slow").phase != "warming_up"
        assert bench.statistics

    asyncio.run(run())
