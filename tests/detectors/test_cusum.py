import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detectors import Cusum, Exponential, HawkesModel, InputError, simulate
from detectors.cusum import crowd
from tests.detectors import brute_force
from tests.detectors.cases import FORMS, random_events, random_model
from tests.support import DATA, network

REFERENCE = [json.loads(line) for line in (DATA / "reference" / "cusum.jsonl").read_text().splitlines()]
HISTORIES = ("restart", "carry")
SEEDS = st.integers(0, 2**32)


def assert_matches(trace, statistic, change_time):
    np.testing.assert_allclose(trace.statistic, statistic, rtol=0, atol=1e-8)
    known = ~np.isnan(change_time)
    np.testing.assert_allclose(trace.change_time[known], change_time[known], rtol=0, atol=1e-8)


def assert_matches_brute_force(pre, post, times, nodes, until, history="restart", drift=0.0, **options):
    trace = Cusum(pre, post, history=history, drift=drift, **options).update(times, nodes, until)
    start, threshold = options.get("start", 0.0), options.get("threshold") or np.inf
    assert_matches(trace, *brute_force.cusum(pre, post, times, nodes, trace.times, start, history, drift, threshold))
    return trace


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])
def test_matches_the_reference(case):
    pre, post = HawkesModel.from_dict(case["pre"]), HawkesModel.from_dict(case["post"])
    cusum = Cusum(pre, post, history=case["history"], drift=case["drift"], grid=case["grid"], start=case["start"])
    times, statistic, change_time = np.array(
        [[row[key] for key in ("time", "statistic", "change_time")] for row in case["expected"]], float
    ).T
    nodes = [pre.node_index[node] for node in case["nodes"]]
    trace = cusum.update(case["times"], nodes, until=times[-1])
    np.testing.assert_array_equal(trace.times, times)
    assert_matches(trace, statistic, change_time)

    # The oracle that the other tests trust is held to the reference too.
    oracle = brute_force.cusum(
        pre, post, case["times"], nodes, times[5:6], case["start"], case["history"], case["drift"]
    )
    assert oracle[0][0] == pytest.approx(statistic[5], abs=1e-8)


@pytest.mark.parametrize("history", HISTORIES)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_model_matches_brute_force(form, history):
    random = np.random.default_rng(FORMS.index(form))
    pre, post = random_model(random, form), random_model(random, form)
    trace = assert_matches_brute_force(pre, post, *random_events(random, 24, 8.0), 10.0, history, grid=1.25)
    assert trace.statistic.max() > 0


@settings(max_examples=60)
@given(
    SEEDS,
    st.sampled_from(FORMS),
    st.sampled_from(FORMS),
    st.sampled_from(HISTORIES),
    st.sampled_from([0.0, 0.3, -0.2]),
    st.sampled_from([0.5, 1.0, 4.0]),
    st.sampled_from([None, 0.7]),
    st.sampled_from([0.0, -4.0, 2.0**20]),
)
def test_any_two_models_match_brute_force(seed, before, after, history, drift, grid, threshold, start):
    random = np.random.default_rng(seed)
    pre, post = random_model(random, before), random_model(random, after)
    times, nodes = random_events(random, 14, 6.0)
    options = {"grid": grid, "start": start, "threshold": threshold}
    assert_matches_brute_force(pre, post, start + times, nodes, start + 8.0, history, drift, **options)


@pytest.mark.parametrize("history", HISTORIES)
def test_steps_of_thousands_of_time_constants(history):
    pre = HawkesModel(["a", "b"], [0.01, 0.02], Exponential(30.0), sources=[0], targets=[1], weights=[0.3])
    post = pre.replace(kernel=Exponential(3.0), sources=[0, 1], targets=[1, 1], weights=[0.5, 0.4])
    # Pairs straddle the multiples of 2 and 16 at which the fast path's exponentials start again.
    times = np.sort(np.concatenate([np.arange(16.0, 200.0, 16.0) + shift for shift in (-0.02, 0.01, 0.3)]))
    assert_matches_brute_force(pre, post, times, np.tile([0, 1, 1], 12), 300.0, history, grid=100.0)


def test_ratios_too_large_to_multiply():
    pre = HawkesModel(["a", "b"], [1e-30, 1e-30], Exponential(1.0, 5.0))
    post = pre.replace(sources=[0], targets=[1], weights=[0.9])
    trace = assert_matches_brute_force(pre, post, np.linspace(0.1, 1.9, 30), [0] + 29 * [1], 2.0, grid=2.0)
    assert trace.statistic[0] > np.log(np.finfo(float).max)


@pytest.mark.parametrize("form", ["exponential", "edge decays", "periodic"])
def test_post_may_list_the_nodes_in_another_order(form):
    random = np.random.default_rng(5)
    pre, post = random_model(random, form), random_model(random, form).replace(nodes=["n2", "n0", "n1"])
    assert_matches_brute_force(pre, post, *random_events(random, 20, 6.0), 6.0, grid=2.0)


@pytest.mark.parametrize("history", HISTORIES)
@pytest.mark.parametrize("forms", [("exponential", "no width"), ("poisson", "exponential"), ("periodic", "poisson")])
def test_a_burst_gives_what_the_ordinary_loop_gives(forms, history, monkeypatch):
    random = np.random.default_rng(8)
    pre, post = (random_model(random, form) for form in forms)
    bursts = [random.uniform(3.0, 3.001, 2500), random.uniform(0.0, 8.0, 4000), random.uniform(5, 6, 500).round(1)]
    times, nodes = np.concatenate(bursts), random.integers(0, 3, 7000)
    climbs, climb = [], crowd._climb
    monkeypatch.setattr(crowd, "_climb", lambda *arguments: climbs.append(1) or climb(*arguments))
    fast = Cusum(pre, post, history=history, grid=4.0).update(times, nodes, 16.0)
    assert climbs
    monkeypatch.setattr(crowd, "crowded_rows", lambda *_: None)
    ordinary = Cusum(pre, post, history=history, grid=4.0).update(times, nodes, 16.0)
    assert_matches(fast, ordinary.statistic, ordinary.change_time)


def test_tied_events_take_no_more_state_than_one():
    cusum = Cusum(network("small-pre"), network("small-post"), grid=5.0)
    cusum.update(np.repeat([1.0, 2.0], 50_000), np.arange(100_000) % 8, until=5.0)
    assert len(cusum.snapshot()["times"]) == 16


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"history": "forget"}, "history must be 'restart' or 'carry'"),
        ({"drift": float("nan")}, "drift must be a finite number"),
        ({"post": HawkesModel(["a", "c"], [1, 1], Exponential(1.0))}, "node 'b' is only in the pre-change model"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    model = HawkesModel(["a", "b"], [1, 1], Exponential(1.0))
    with pytest.raises(InputError, match=message):
        Cusum(**{"pre": model, "post": model, "grid": 1.0} | changes)


class TestExplain:
    @given(SEEDS, st.sampled_from(FORMS), st.sampled_from(FORMS), st.sampled_from(HISTORIES))
    def test_a_nodes_score_is_its_log_likelihood_ratio_since_the_change(self, seed, before, after, history):
        random = np.random.default_rng(seed)
        pre, post = random_model(random, before), random_model(random, after)
        times, nodes = random_events(random, 20, 9.0)
        cusum = Cusum(pre, post, history=history, grid=1.5)
        for now in np.arange(1.5, 13.0, 1.5):
            is_new = (times >= now - 1.5) & (times < now)
            (change,) = cusum.update(times[is_new], nodes[is_new], now).change_time
            scores = np.zeros(3)
            for evidence in cusum.explain():
                if evidence.source is None:
                    scores[evidence.target] = evidence.score
            # The change time does not say on which side of an event at that very time the change is.
            expected = []
            for is_after in (times >= change, times > change):
                counted = is_after & (times < now)
                in_reach = times >= times[counted].min(initial=now) - cusum.memory
                span = (times, nodes, change, now, counted, counted if history == "restart" else in_reach)
                expected.append(brute_force.log_likelihood(post, *span) - brute_force.log_likelihood(pre, *span))
            assert min(np.abs(scores - np.maximum(ratios, 0)).max() for ratios in expected) < 1e-8

    def test_new_edges_lead_and_untouched_nodes_are_absent(self):
        pre, post = network("small-pre"), network("small-post")
        cusum = Cusum(pre, post, grid=5.0)
        (*_, statistic) = cusum.update(*simulate(pre, 2000.0, post=post, change_at=1000.0, seed=1), 2000.0).statistic
        evidence = cusum.explain()
        edges = {(found.source, found.target): found for found in evidence if found.source is not None}
        nodes = [found for found in evidence if found.source is None]
        assert edges.keys() == {(1, 0), (0, 2)} and [found.change for found in edges.values()] == [0.4, 0.4]
        assert {found.target for found in nodes} == {0, 2} and all(found.change > 0.1 for found in nodes)
        assert sum(found.score for found in nodes) == pytest.approx(statistic, rel=0.05)
        assert [found.score for found in evidence] == sorted((found.score for found in evidence), reverse=True)

    def test_a_node_that_falls_silent_is_down(self):
        pre = HawkesModel(["a", "b"], [1.0, 1.0], Exponential(1.0, 5.0))
        cusum = Cusum(pre, pre.replace(baseline=[1.0, 0.25]), grid=1.0)
        cusum.update(np.arange(20.0), np.zeros(20, int), 20.0)
        assert cusum.explain() == [(1, None, pytest.approx(15.0), -1.0)]

    def test_sampling_the_parents_in_a_burst_keeps_the_score(self):
        pre = HawkesModel(["a"], [1.0], Exponential(1.0, 5.0))
        cusum = Cusum(pre, pre.replace(sources=[0], targets=[0], weights=[0.5]), grid=5.0)
        trace = cusum.update(np.random.default_rng(0).uniform(1.0, 9.0, 3000), np.zeros(3000, int), 10.0)
        assert cusum.explain()[0].score == pytest.approx(trace.statistic[-1], rel=1e-3)


class TestShards:
    @given(SEEDS, st.sampled_from(FORMS), st.sampled_from(HISTORIES), st.integers(1, 7), st.sampled_from([None, 1.0]))
    def test_partials_add_up_to_the_whole(self, seed, form, history, count, threshold):
        random = np.random.default_rng(seed)
        pre, post = random_model(random, form, size=6), random_model(random, form, size=6)
        times, nodes = random_events(random, 100, 20.0, size=6)
        whole = Cusum(pre, post, history=history, drift=0.1, grid=0.5, threshold=threshold)
        combiner, shards = whole.fresh(0.0), whole.split(count)
        for since, until in ((0.0, 7.5), (7.5, 8.0), (8.0, 25.0)):
            new = (times[is_new := (times >= since) & (times < until)], nodes[is_new])
            sent_times, sent_nodes = map(np.concatenate, zip(combiner.history_for_shards(), new, strict=True))
            partials = [
                partial
                for shard, is_sent in ((shard, shard.inputs[sent_nodes]) for shard in shards)
                for _, partial in shard.partials(sent_times[is_sent], sent_nodes[is_sent], 0.0, 0.5, since)
            ]
            with combiner.combining(partials):
                combined = combiner.update(*new, until)
            np.testing.assert_allclose(combined.statistic, whole.update(*new, until).statistic, rtol=0, atol=1e-10)

    def test_the_combiner_uses_what_it_is_given(self):
        cusum = Cusum(network("large-pre"), network("large-post"), grid=5.0)
        events = simulate(network("large-post"), 200.0, seed=1)
        assert cusum.fresh(0.0).update(*events).statistic[-1] > 50
        with cusum.combining([]):
            assert cusum.update(*events).statistic.max() == 0
