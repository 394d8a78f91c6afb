"""Senders whose clocks are wrong, real pauses, and the disorder of several producers."""

import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.records import Alarm, decode_record, encode_events
from tests.app.worker.bench import Bench
from tests.app.worker.producers import (
    HOUR,
    KNOWN,
    LIFETIME,
    PRE,
    RULE,
    START,
    WEEK,
    batches,
    events,
    merged,
    named,
    singles,
)

CHANGE_AT, END = 200.0, 400.0
TIMES, NODES = events(END, CHANGE_AT)
LENIENT = RULE | {"lateness": 2.0}


def fed(folder, payloads, rule=LENIENT):
    bench = Bench(folder, rule)
    bench.feed("net", payloads)
    return bench


def skewed(form, skew, since, producers=NODES // 2, times=TIMES, nodes=NODES):
    """The producer of the very first event is the one that is off."""
    is_off = (producers == producers[0]) & (times >= times[0] + since)
    return form(times, nodes, times + skew * is_off, producers)


def detected(folder, times):
    """The alarms that `detect` gives for these times."""
    monitor = Bench(folder, LENIENT | {"max_gap": 2 * WEEK}).services.plans.monitor("net")
    monitor.take(encode_events(PRE.nodes, NODES, times))
    return [output for output in monitor.advance() if isinstance(output, Alarm)]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    alarms = detected(tmp_path_factory.mktemp("right"), TIMES)
    assert alarms and all(alarm.time > START + CHANGE_AT for alarm in alarms)
    return alarms


@pytest.mark.parametrize("form", [singles, merged, batches, named])
@pytest.mark.parametrize("since", [0.0, 100.0], ids=["from the start", "from midway"])
@pytest.mark.parametrize("skew", [HOUR, -HOUR, LIFETIME, -LIFETIME])
def test_one_of_four_clocks_is_set_right_and_named(tmp_path, expected, skew, since, form):
    bench = fed(tmp_path, skewed(form, skew, since), LENIENT | {"start": START})
    assert (bench.alarms, bench.letters, bench.status("net").events) == (expected, [], len(TIMES))
    producer = NODES[0] // 2
    senders = [f"source rig-{producer}"] if form is named else [f"node {2 * producer + n}" for n in (1, 2)]
    assert bench.offsets() == dict.fromkeys(senders, skew)


@pytest.mark.parametrize("form", [singles, merged, named])
@pytest.mark.parametrize("shared", [False, True], ids=["own nodes", "shared nodes"])
@pytest.mark.parametrize("skew", [HOUR, -HOUR, LIFETIME, 1234.5])
def test_the_others_outvote_a_wrong_clock_that_came_first(tmp_path, skew, shared, form):
    producers = np.random.default_rng(1).integers(4, size=len(TIMES)) if shared else NODES // 2
    first = encode_events(PRE.nodes, NODES[:1], TIMES[:1] + skew)
    bench = fed(tmp_path, [first, *skewed(form, skew, 0.0, producers)[1:]])
    lost = [time for letter in bench.letters for time in decode_record(letter.remainder).times]
    assert lost == pytest.approx([TIMES[0] + skew] * len(lost), abs=1.0, rel=0)
    assert START + CHANGE_AT < bench.alarms[0].time < START + END
    assert all(offset == pytest.approx(skew, abs=1.0) for offset in bench.offsets().values())


@pytest.mark.parametrize("seconds", [2, 5])
@pytest.mark.parametrize("skew", [HOUR, -HOUR, LIFETIME])
def test_they_do_so_too_if_the_wait_ends_after_a_few_batches(tmp_path, skew, seconds):
    payloads = skewed(named, skew, 0.0)
    payloads.sort(key=lambda payload: (decode_record(payload).sequence, b"rig-%d" % (NODES[0] // 2) not in payload))
    bench = fed(tmp_path, payloads[: 4 * seconds])
    bench.wait(6)
    bench.feed("net", payloads[4 * seconds :])
    assert all(abs(decode_record(letter.remainder).times[0] - START - skew) < 5 for letter in bench.letters)
    assert START + CHANGE_AT < bench.alarms[0].time < START + END
    assert bench.offsets() == {f"source rig-{NODES[0] // 2}": skew}


def test_corrected_times_make_no_event_late_though_no_lateness_is_allowed(tmp_path):
    bench = fed(tmp_path, skewed(singles, 1234.5, 100.0), RULE)
    assert (bench.letters, bench.status("net").events) == ([], len(TIMES))
    assert START + CHANGE_AT < bench.alarms[0].time < START + END


def test_a_clock_that_is_mended_is_believed_at_once_and_then_forgotten(tmp_path):
    times, nodes = events(900.0)
    is_off = (nodes < 2) & (times > START + 50) & (times < START + 150)
    bench = fed(tmp_path, named(times, nodes, times + HOUR * is_off, nodes // 2))
    assert (bench.alarms, bench.letters, bench.offsets()) == ([], [], {})
    assert bench.stored("net").version == 1


@pytest.mark.parametrize("wild", [[HOUR], [LIFETIME, LIFETIME + 1], [LIFETIME] * 40])
def test_events_from_the_future_that_keep_no_pace_are_refused(tmp_path, expected, wild):
    payloads = singles(TIMES, NODES, TIMES, None)
    payloads[500:500] = singles(None, [0] * len(wild), START + np.array(wild), None)
    bench = fed(tmp_path, payloads)
    assert bench.alarms == expected
    assert [(letter.reason, letter.offset) for letter in bench.letters] == [
        ("wild_time", 500 + number) for number in range(len(wild))
    ]
    assert "node 1" in bench.letters[0].detail


def test_no_wait_makes_a_pause_of_a_jump_into_the_future(tmp_path):
    times, nodes = events(200.0, start=time.time() - 200)
    payloads = singles(times, nodes, times, None)
    bench = fed(tmp_path, [*payloads[:500], *singles(None, [0, 0], times[498:500] + LIFETIME, None)])
    bench.wait(20)
    bench.feed("net", payloads[500:])
    assert [letter.reason for letter in bench.letters] == ["wild_time"] * 2
    assert (bench.alarms, bench.status("net").events) == ([], len(times))


def test_a_network_that_was_carried_into_the_future_comes_back(tmp_path):
    times, nodes = events(400.0, start=time.time() - 400)
    payloads = singles(times, nodes, times + LIFETIME * (times < times[-20]), None)
    bench = fed(tmp_path, payloads)
    bench.wait(20)
    assert (bench.status("net").events, bench.status("net").latest_event) == (20, times[-1])


@pytest.mark.parametrize("form", [singles, merged, batches, named])
@pytest.mark.parametrize("skew", [0.0, HOUR, -HOUR])
@pytest.mark.parametrize("pause", [2 * HOUR, WEEK])
def test_a_real_pause_loses_nothing_and_is_evidence(tmp_path, form, skew, pause):
    times = TIMES + pause * (TIMES >= START + 150)
    bench = fed(tmp_path, skewed(form, skew, 50.0, times=times))
    assert bench.alarms == detected(tmp_path, times)
    assert (bench.letters, bench.status("net").events) == ([], len(TIMES))
    assert START + 150 < bench.alarms[0].time < START + 200


def test_a_few_records_after_a_pause_wait_only_for_the_marker(tmp_path):
    times, nodes = events(100.0, start=time.time() - WEEK - 100)
    bench = fed(tmp_path, singles(times, nodes, times + WEEK * (times >= times[-3]), None))
    assert bench.status("net").events == len(times) - 3
    bench.wait(6)
    assert bench.status("net").events == len(times)


def test_a_recording_that_is_often_quiet_passes_unchanged(tmp_path):
    times = TIMES - 365 * 86_400 + 700.0 * (np.arange(len(TIMES)) // np.array([[1], [90]])).clip(max=30).sum(0)
    end = b'{"watermark": %r}' % (times.item(-1) + 1000)
    whole = fed(tmp_path, [encode_events(PRE.nodes, NODES, times), end, end], RULE)
    bench = fed(tmp_path, [*singles(times, NODES, times, None), end, end], RULE)
    assert (bench.alarms, bench.letters, bench.status("net").events) == (whole.alarms, [], len(times))
    assert bench.status("net").watermark == times[-1] + 1000


@pytest.mark.parametrize("seed", range(12))
def test_a_history_in_order_is_taken_whole_however_its_gaps_fall_in_records(tmp_path, seed):
    """As a source sends it. While a network is young, a gap of a minute is long."""
    random = np.random.default_rng(seed)
    gaps = random.exponential(random.choice([3, 15, 100]), 3000) + 900 * (random.random(3000) < 0.002)
    times, nodes = START - 52 * WEEK + gaps.cumsum(), random.choice(3, 3000, p=[0.9, 0.08, 0.02])
    parts = np.split(np.arange(3000), np.unique(random.integers(1, 3000, random.choice([3, 30, 300]))))
    bench = fed(
        tmp_path, [encode_events([*"abc"], nodes[part], times[part]) for part in parts], {"match": "*", "learn": {}}
    )
    bench.wait(60)
    assert (bench.letters, bench.status("net").events) == ([], len(times))


def test_a_backlog_is_not_taken_for_a_wrong_clock(tmp_path):
    """One unnamed producer is back after 150 s, and sends ten times as fast as the others."""
    is_held = (NODES < 2) & (TIMES > START + 50) & (TIMES < START + 200)
    order = np.argsort(np.where(is_held, START + 200 + (TIMES - START - 50) / 10, TIMES))
    bench = fed(tmp_path, singles(TIMES, NODES[order], TIMES[order], None))
    assert bench.offsets() == {}
    assert {letter.reason for letter in bench.letters} == {"late"}


@pytest.mark.parametrize("away", [[1], [1, 2, 3]], ids=["one producer", "the broker"])
def test_named_producers_are_waited_for_through_an_outage(tmp_path, expected, away):
    """After a broker's outage, one producer's whole backlog may come before any of the others'."""

    def sent_at(payload):
        record = decode_record(payload)
        producer, moment = int(record.source[-1]), int(record.times[0] - START)
        return 300 + producer / 10 if producer in away and 60 <= moment <= 300 else moment

    bench = fed(tmp_path, sorted(named(TIMES, NODES, TIMES, NODES // 2), key=sent_at))
    assert (bench.alarms, bench.letters, bench.status("net").events) == (expected, [], len(TIMES))


@pytest.mark.parametrize("restarts", [False, True])
def test_a_producer_that_has_gone_holds_the_others_for_five_minutes_or_until_it_restarts(tmp_path, restarts):
    times, nodes = events(500.0)
    producers = nodes // 2
    is_kept = (producers > 0) | (times < START + 100) | restarts
    payloads = named(*(each[is_kept] for each in (times, nodes, times, producers)))
    half = len(payloads) // 2
    payloads[half:] = [payload.replace(b"rig-0", b"rig-9") for payload in payloads[half:]]
    bench = fed(tmp_path, payloads[: half + 100])
    status = bench.status("net")
    assert (status.latest_event - status.watermark < 20) == restarts
    bench.feed("net", payloads[half + 100 :])
    assert bench.status("net").watermark > START + 480


@pytest.mark.parametrize("grid", [None, 5.0])
@pytest.mark.parametrize("form", [singles, batches])
def test_a_learn_rule_takes_the_disorder_of_several_producers(tmp_path, form, grid):
    order = np.argsort(TIMES + np.array([0.0, 0.3, 1.0, 4.0])[NODES // 2] + np.random.default_rng(1).random(len(TIMES)))
    payloads = (
        singles(None, NODES[order], TIMES[order], None) if form is singles else form(TIMES, NODES, TIMES, NODES // 2)
    )
    bench = fed(tmp_path, payloads, {"match": "*", "learn": {}, "grid": grid})
    status = bench.status("net")
    assert (bench.letters, status.events) == ([], len(TIMES))
    assert 0 < status.latest_event - status.watermark <= 10


@pytest.mark.parametrize("form", [singles, merged, named])
@pytest.mark.parametrize("seed", range(3))
def test_fetches_and_restarts_change_nothing(tmp_path, form, seed):
    random = np.random.default_rng(seed)
    times = TIMES + WEEK * (TIMES >= START + 150)
    skew = random.choice([HOUR, -777.7, LIFETIME], 4)[(TIMES - START).astype(int) // 100]
    sent = times + skew * (NODES < 2) + random.choice([0, 9e3, -9e3], len(times), p=[0.996, 0.002, 0.002])
    whole = fed(tmp_path, form(times, NODES, sent, NODES // 2))
    split = Bench(tmp_path, LENIENT)
    for count in [*sorted(random.integers(len(whole.log), size=30)), len(whole.log)]:
        split.log = whole.log[:count]
        split.take()
        split.restart("net")
    assert whole.alarms
    assert (split.alarms, sorted(split.letters, key=repr)) == (whole.alarms, sorted(whole.letters, key=repr))
    ends = [(each.snapshot, each.clocks) for each in (split.stored("net"), whole.stored("net"))]
    assert ends[0] == ends[1]


def test_a_first_record_from_the_future_is_outvoted_but_a_second_replay_is_late(tmp_path, expected):
    payloads = singles(TIMES, NODES, TIMES, None)
    bench = fed(tmp_path, [*singles(None, [0], np.array([START + HOUR]), None), *payloads])
    assert (bench.alarms, [letter.reason for letter in bench.letters]) == (expected, ["wild_time"])
    bench = fed(tmp_path, [encode_events(PRE.nodes, NODES, TIMES), *payloads[:1000]])
    assert (bench.alarms, [letter.reason for letter in bench.letters]) == (expected, ["late"] * 1000)


def test_the_watermarks_of_a_wrong_clock_move_nothing(tmp_path, expected):
    payloads = []
    for second, payload in enumerate(skewed(merged, HOUR, 100.0)):
        payloads += [b'{"watermark": %r}' % (START + second - 3 + HOUR * (second >= 99)), payload]
    bench = fed(tmp_path, payloads)
    assert (bench.alarms, bench.letters) == (expected, [])


def test_a_sharded_network_is_set_right_too(tmp_path, expected):
    bench = fed(tmp_path, skewed(named, HOUR, 100.0), LENIENT | {"shards": 2, "start": START, "detectors": [KNOWN]})
    while bench.read < len(bench.log):
        bench.take()
    assert [alarm.id for alarm in bench.alarms] == [alarm.id for alarm in expected if alarm.detector == "known"]
    assert bench.letters == []


@settings(max_examples=30)
@given(seed=st.integers(0, 10**6), learns=st.booleans())
def test_whatever_the_times_every_event_is_counted_or_refused(tmp_path_factory, seed, learns):
    random = np.random.default_rng(seed)
    bench = Bench(
        tmp_path_factory.mktemp("any"), {"match": "*", "learn": {}} if learns else RULE | {"detectors": [KNOWN]}
    )
    bench.feed("net", singles(TIMES[:20], NODES[:20], TIMES[:20], None))
    now, sent, offsets = TIMES[20], 20, [0, 0, 0, 0, 0, -30, 90, HOUR, -HOUR, LIFETIME, np.nan, 1e300]
    for _ in range(150):
        now += random.choice([0.5, 2.0, 100.0, WEEK], p=[0.6, 0.36, 0.03, 0.01])
        times = now + random.choice(offsets, random.integers(1, 4))
        bench.feed("net", [encode_events(PRE.nodes, random.integers(8, size=len(times)), times)])
        sent += len(times)
        if (chance := random.random()) < 0.05:
            bench.event("net", {"watermark": float(now + random.choice(offsets[:-2]))})
        elif chance < 0.1:
            bench.restart("net")
        elif chance < 0.15:
            bench.wait(40)
    bench.feed("net", [b'{"watermark": 2e10}'] * 4)
    status, was_reset = bench.status("net"), any("most of its senders" in each.detail for each in bench.letters)
    accounted = status.events + sum(letter.count for letter in bench.letters)
    assert accounted == sent or (was_reset and accounted < sent + len(bench.letters))
