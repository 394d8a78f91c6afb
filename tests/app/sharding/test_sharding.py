"""A combiner and its shards, joined by a pretend topic that delays, repeats and loses their messages."""

import inspect
import json
from collections import defaultdict, deque

import msgspec
import numpy as np
import pytest
from aiokafka.partitioner import murmur2
from hypothesis import given, settings
from hypothesis import strategies as st

from app.monitor import Forward, Rejection
from app.records import NewModel, Reset, encode_record
from app.sharding import combiner, messages, network_of
from app.sharding.messages import Reply, Request, Span
from app.sharding.monitors import Monitors
from detectors import simulate
from detectors.cusum import detector as cusum_module
from tests.app.monitor import driving
from tests.app.monitor.driving import KNOWN, POST, PRE, Run, changing_stream, packed, record
from tests.support import DATA

DETECTORS = [
    KNOWN,
    KNOWN | {"name": "carried", "history": "carry"},
    {"name": "count", "kind": "shewhart", "window": 20},
]
STREAM = [*changing_stream(), record(watermark=450.0)]


def plans_for(folder, **rule):
    return Monitors(driving.plans_for(folder, **rule), 4)


class Cluster(Run):
    def __init__(self, plans, shard_plans=None, snapshot=None):
        super().__init__(plans, snapshot)
        self.shard_plans, self.shards, self.queues = shard_plans or plans, {}, defaultdict(deque)

    def gather(self, outputs):
        for output in outputs:
            if isinstance(output, Forward):
                self.queues[output.key].append(output.payload)
            else:
                super().gather([output])
        return self

    def deliver(self, key, payload):
        if key == "net":
            self.feed(payload)
            return
        # A shard is restarted for every record.
        shard = self.shard_plans.monitor(key, self.shards.get(key))
        assert shard.take(payload) is None
        self.gather(shard.advance())
        self.shards[key] = shard.snapshot()

    def drain(self):
        while keys := [key for key, queue in self.queues.items() if queue]:
            self.deliver(keys[0], self.queues[keys[0]].popleft())
        return self

    def play(self, stream):
        for payload in stream:
            self.feed(payload).drain()
        return self


@pytest.fixture(scope="module")
def sharded(tmp_path_factory):
    return plans_for(tmp_path_factory.mktemp("sharded"), shards=3, detectors=DETECTORS)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return plans_for(tmp_path_factory.mktemp("whole"), detectors=DETECTORS)


@pytest.fixture
def computed_alone(monkeypatch):
    """Gains an entry whenever a block's logarithms are worked out for all nodes in one place."""
    calls, close_block = [], cusum_module.close_block

    def spy(*arguments):
        if not len(inspect.signature(close_block.py_func).bind(*arguments).arguments["given"]):
            calls.append(1)
        return close_block(*arguments)

    monkeypatch.setattr(cusum_module, "close_block", spy)
    return calls


def assert_same(run, plans, stream=STREAM):
    expected = Run(plans).feed(*stream)
    assert expected.alarms and not run.rejections
    assert run.steps.keys() == expected.steps.keys()
    for name, steps in expected.steps.items():
        np.testing.assert_allclose(run.steps[name], steps, rtol=0, atol=1e-9)
    facts = [sorted((a.id, a.status, a.change_time, a.explanation) for a in r.alarms) for r in (run, expected)]
    assert facts[0] == facts[1]


def test_shards_give_the_unsharded_result(sharded, whole, computed_alone):
    cluster = Cluster(sharded).play(STREAM)
    assert not computed_alone and not cluster.notices and len(cluster.shards) == 3
    assert_same(cluster, whole)


def test_a_shard_gets_only_its_own_nodes_and_their_parents(sharded):
    received = defaultdict(set)
    for key, queue in Cluster(sharded).feed(*STREAM).queues.items():
        for payload in queue:
            nodes = np.frombuffer(messages.receive(payload, {}, Request).nodes, np.int32)
            received[key.split(".")[0]] |= {PRE.nodes[node] for node in nodes}
    assert received == {"net#shard-0": set("1234"), "net#shard-1": set("3456"), "net#shard-2": set("278")}


def test_keys_fall_on_the_partitions_after_the_networks_own(sharded):
    keys = ["net", *Cluster(sharded).feed(*STREAM).queues]
    assert {(murmur2(key.encode()) & 0x7FFFFFFF) % 4 for key in keys} == {0, 1, 2, 3}
    assert {network_of(key) for key in keys} == {"net"}


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from([0.0, 0.1]))
def test_crashes_delays_repeats_and_losses(sharded, whole, seed, loss):
    """The combiner goes back to its checkpoint and reads its log again in other batches, so it asks differently."""
    random, cluster, log, read = np.random.default_rng(seed), Cluster(sharded), [], 0
    checkpoint = (cluster.monitor.snapshot(), 0, [], {})
    for payload in STREAM[:-1]:
        log.append(payload)
        for key, queue in list(cluster.queues.items()):
            while queue and random.random() < 0.8:
                message = queue[0] if random.random() < 0.2 else queue.popleft()
                if random.random() >= loss:
                    log.append(message) if key == "net" else cluster.deliver(key, message)
        if random.random() < 0.15:
            snapshot, read, alarms, steps = checkpoint
            cluster.monitor, cluster.alarms = sharded.monitor("net", snapshot), list(alarms)
            cluster.steps = defaultdict(list, {name: list(rows) for name, rows in steps.items()})
        if random.random() < 0.6:
            cluster.feed(*log[read:])
            read = len(log)
        if random.random() < 0.2:
            steps = {name: list(rows) for name, rows in cluster.steps.items()}
            checkpoint = (cluster.monitor.snapshot(), read, list(cluster.alarms), steps)
    assert_same(cluster.feed(*log[read:], STREAM[-1]).drain(), whole)


def test_large_messages_travel_in_pieces(sharded, whole, monkeypatch, computed_alone):
    monkeypatch.setattr(messages, "PIECE_BYTES", 5000)
    cluster = Cluster(sharded).feed(*STREAM)
    assert sum(map(len, cluster.queues.values())) > 12
    for queue in cluster.queues.values():
        queue.append(queue[1])
        queue.reverse()
    cluster.drain()
    assert not computed_alone
    assert_same(cluster, whole)


def test_a_long_request_is_answered_in_parts(sharded, whole, computed_alone):
    stream = [*packed(*simulate(POST, 6000.0, seed=2), 100_000), record(watermark=6010.0)]
    cluster = Cluster(sharded).feed(*stream)
    for key in list(cluster.queues):
        while cluster.queues[key]:
            cluster.deliver(key, cluster.queues[key].popleft())
    assert len(cluster.queues["net"]) > 6
    cluster.drain()
    assert not computed_alone
    assert_same(cluster, whole, stream)


@pytest.mark.parametrize(("limit", "value"), [("REQUESTS", 5), ("EVENTS", 300), ("BYTES", 10_000)])
def test_the_combiner_stands_in_for_a_stalled_shard(sharded, whole, monkeypatch, computed_alone, limit, value):
    monkeypatch.setattr(combiner, f"MAX_WAITING_{limit}", value)
    cluster, held = Cluster(sharded), []
    for payload in STREAM[:30]:
        stalled = next(key for key in cluster.feed(payload).queues if "shard-0" in key)
        held += cluster.queues.pop(stalled)
        cluster.drain().queues[stalled].clear()
    assert computed_alone and len(cluster.notices) == 1 and len(held) < 20
    assert cluster.monitor.status().buffered < 100
    cluster.queues[stalled] += held
    cluster.drain()
    computed_alone.clear()
    cluster.play(STREAM[30:])
    assert not computed_alone
    assert_same(cluster, whole)


def test_a_shard_with_other_settings_declines(sharded, whole, tmp_path):
    cluster = Cluster(sharded, plans_for(tmp_path, shards=3, detectors=[KNOWN | {"drift": 0.1}])).play(STREAM)
    assert "has other settings" in cluster.notices[0].text
    assert_same(cluster, whole)


def test_the_number_of_shards_can_change_and_evidence_is_kept(sharded, whole, tmp_path):
    cluster = Cluster(whole).play(STREAM[:10])
    for plans, part in ((sharded, STREAM[10:30]), (plans_for(tmp_path, shards=2, detectors=DETECTORS), STREAM[30:40])):
        cluster.shard_plans = plans
        cluster.restart(plans).play(part[:-3]).feed(*part[-3:])
    assert_same(cluster.restart(whole).feed(*STREAM[40:]), whole)


def test_replies_from_before_a_reset_are_dropped(sharded, whole):
    stream = [*STREAM, encode_record(Reset()), *changing_stream(seed=2), STREAM[-1]]
    assert_same(Cluster(sharded).feed(*STREAM).feed(*stream[len(STREAM) :]).drain(), whole, stream)


def test_a_published_model_is_watched_unsharded(sharded, whole):
    model = PRE.replace(baseline=PRE.baseline * 1.1).to_dict()
    stream = [*STREAM[:20], encode_record(NewModel(model)), *STREAM[20:]]
    assert_same(Cluster(sharded).feed(*stream[:20]).play(stream[20:]), whole, stream)


@given(st.binary(max_size=60), st.booleans())
def test_rubbish_is_refused(sharded, body, is_framed):
    payload = messages.MAGIC + body
    if is_framed:
        payload = messages._HEADER.pack(messages.MAGIC, messages.VERSION, messages._digest(body), 0, 1) + body
    for key in ("net", "net#shard-0.0"):
        monitor = sharded.monitor(key)
        assert monitor.take(payload).reason == "undecodable"
        assert list(monitor.advance()) == []


def test_events_sent_to_a_shard_are_refused_with_the_fix(sharded):
    assert "send events under the network's name" in sharded.monitor("net#shard-0.0").take(STREAM[0]).detail


@pytest.mark.parametrize("changes", [{"nodes": b"\xff" * 4}, {"times": b"abc"}, {"start": float("nan")}])
def test_a_faulty_request_is_a_dead_letter(sharded, changes):
    key, queue = next(iter(Cluster(sharded).feed(*STREAM).queues.items()))
    request = msgspec.structs.replace(messages.receive(queue[0], {}, Request), **changes)
    shard = sharded.monitor(key)
    assert [shard.take(forward.payload) for forward in messages.forwards(key, request)] == [None]
    assert [type(output) for output in shard.advance()] == [Rejection]


def test_version_1_is_still_read(sharded, whole):
    sample = json.loads((DATA / "formats" / "sharding-1.json").read_text())
    request, reply = (
        messages.receive(bytes.fromhex(sample[name]), {}, kind)
        for name, kind in (("request", Request), ("reply", Reply))
    )
    assert request.span == reply.span == Span(request.span.signature, 0, "known", 0, 0.0, 5.0)
    assert set(messages.decode_partial(reply.entries).times) <= set(np.frombuffer(request.times))
    cluster = Cluster(sharded, snapshot=bytes.fromhex(sample["combiner"]))
    cluster.deliver("net", bytes.fromhex(sample["reply"]))
    assert_same(cluster.play(STREAM[1:]), whole)
