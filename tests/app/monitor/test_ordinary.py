"""The short way in for ordinary records must leave no trace: which records take it depends on where a fetch ends."""

import math
import time

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.monitor.timeline import Timeline
from app.records import Event, Reason, Refusal, decode_record, encode_events
from app.records.fetched import decode_all
from app.worker import agent
from app.worker.columns import by_key
from harness.fleet import RULE
from tests.app.worker.bench import Bench

FROM_ANY_TIME = RULE | {"match": "*", "start": None, "grid": 5.0}
RULES = {
    "model": FROM_ANY_TIME,
    "lateness": FROM_ANY_TIME | {"lateness": 3.0, "max_gap": 300.0},
    "learning": {"match": "*", "learn": {"events": 100_000}},
}


def untidy_records(seed, start):
    """Mostly in order, with ties, stragglers, pauses, wild times, strangers, watermarks, batches and repeats."""
    random, now, names = np.random.default_rng(seed), start, ["1", "2", "3", "stranger"]
    pace = [0.01, 0.5, 30.0][seed]
    for number in range(1500):
        times = now + np.cumsum(random.exponential(pace, 1 if random.random() < 0.85 else 5))
        now = float(times[-1]) + int(random.choice([0, 70, 700], p=[0.996, 0.003, 0.001]))
        times += random.choice([0, -pace, -3 * pace, -100, 1e5], p=[0.8, 0.12, 0.074, 0.004, 0.002])
        times = times.round() if random.random() < 0.1 else times
        nodes = random.choice(4, len(times), p=[0.33, 0.33, 0.33, 0.01])
        if len(times) > 1:
            watermark = random.choice([None, now, now + 90, math.nan], p=[0.7, 0.26, 0.02, 0.02])
            sent = {"source": f"p{number % 2}", "sequence": number // 40} if seed % 2 else {}
            yield encode_events(names, nodes, times, watermark=watermark, **sent)
        elif random.random() < 0.01:
            yield msgspec.json.encode({"watermark": now + pace})
        else:
            yield msgspec.json.encode({"node": names[nodes[0]], "time": times.item()})


def outcome(folder, rule, payloads, fetch):
    bench = Bench(folder, rule, statistics_interval=0)
    for payload in payloads:
        bench.event("net", payload)
    for first in range(0, len(payloads), fetch):
        bench.agent.take(by_key(bench.log[first : first + fetch]), is_backlog=first + fetch < len(payloads))
    letters = sorted((letter.reason, letter.count, letter.remainder or b"") for letter in bench.letters)
    stored = bench.stored("net")
    return bench.alarms, bench.statistics, letters, stored.snapshot, stored.offset


@pytest.mark.parametrize("start", [0.0, 1.7e9])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(3))
def test_it_gives_what_the_long_way_gives(tmp_path, monkeypatch, seed, rule, start):
    payloads, long_ways = list(untidy_records(seed, start)), []
    admit = Timeline.admit
    monkeypatch.setattr(Timeline, "admit", lambda *given, **named: long_ways.append(1) or admit(*given, **named))
    short = outcome(tmp_path, RULES[rule], payloads, 200)
    assert len(long_ways) < len(payloads) / 2
    monkeypatch.setattr(Timeline, "leap", lambda *_: math.nan)
    assert short == outcome(tmp_path, RULES[rule], payloads, 200)


def test_a_backlog_passes_on_the_key_that_has_waited_longest_when_its_room_is_full(tmp_path, monkeypatch):
    bench = Bench(tmp_path, FROM_ANY_TIME, statistics_interval=0)
    for name in "abac":
        times = np.arange(100.0) + 100 * sum(record.key == name.encode() for record in bench.log)
        bench.event(name, encode_events(["1"], np.zeros(100, int), times))
    monkeypatch.setattr(agent, "WAITING_BYTES", by_key(bench.log)[b"b"].size * 3)
    for count, (record, passed) in enumerate(zip(bench.log, ["", "", "", "a"], strict=True)):
        bench.agent.take(by_key([record]), is_backlog=True)
        assert {statistic.network for statistic in bench.statistics} == set(passed), count
    assert bench.status("a").events == 200
    bench.agent.take({})
    assert {statistic.network for statistic in bench.statistics} == set("abc")


def test_a_network_whose_records_wait_is_not_silent(tmp_path):
    bench = Bench(tmp_path, FROM_ANY_TIME, idle_timeout=60.0)
    for name in ("quiet", "busy"):
        bench.send(name, 1.0, 2.0)
    bench.event("busy", {"node": "1", "time": 3.0})
    bench.agent.take(by_key(bench.log[-1:]), is_backlog=True)
    bench.networks.mark_idle(time.time() + 61, bench.agent.waiting)
    assert [record.key for record in bench.log if record.headers] == [b"quiet"]


@pytest.mark.parametrize("start", [0.0, 1.7e9])
@pytest.mark.parametrize("rule", RULES)
def test_packed_records_in_a_row_give_what_each_gives_alone(tmp_path, rule, start):
    random, payloads, now = np.random.default_rng(0), [], start
    for number in range(400):
        times = now + np.cumsum(random.exponential(0.3, random.integers(0, 9)))
        now = times.max(initial=now) - random.choice([0, 1, -100], p=[0.9, 0.09, 0.01])
        names = ["1", "2"] if random.random() < 0.9 else ["2", "stranger"]
        sent = {"source": "p", "sequence": number} if number // 100 % 2 else {}
        payload = encode_events(names, random.integers(0, 2, len(times)), times, **sent)
        # A retry, a node beyond the names, and a record that is cut short.
        faults = [[payload] * 2, [payload[:-2] + b"\x07\x00"], [payload[:-1]]]
        payloads += faults[number % 3] if random.random() < 0.1 else [payload]
    together = outcome(tmp_path, RULES[rule], payloads, len(payloads))
    assert any(reason == Reason.UNDECODABLE for reason, _, _ in together[2])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Timeline, "leap", lambda *_: math.nan)
        assert together == outcome(tmp_path, RULES[rule], payloads, len(payloads))


VALUES = (
    st.none() | st.integers() | st.floats() | st.text(max_size=3) | st.just("n" * 257) | st.just("2024-01-01T00:00Z")
)
FIELDS = st.fixed_dictionaries(
    {"node": st.just("a") | VALUES, "time": st.floats() | VALUES},
    optional=dict.fromkeys(["source", "sequence", "watermark", "other"], VALUES),
)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(FIELDS)
def test_decoding_many_records_agrees_with_decoding_each(fields):
    payload = msgspec.json.encode(fields)
    (quick,) = decode_all([payload])
    try:
        slow = decode_record(payload)
    except Refusal:
        assert quick is None
    else:
        assert isinstance(quick, Event) == isinstance(slow, Event)
        assert not isinstance(slow, Event) or repr((quick.node, quick.time)) == repr((slow.node, slow.time))
