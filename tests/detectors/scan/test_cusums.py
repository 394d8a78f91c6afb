import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors import Exponential, HawkesModel, InputError, Scan, ScanTuning, Tolerance, simulate
from detectors.compiling.tables import unnamed
from detectors.scan import channels
from tests.detectors import brute_force
from tests.detectors.model_forms import FORMS
from tests.support import network

ROBUST = ScanTuning(
    network=Tolerance(burstiness=2.0, patchiness=1.3, wander=0.1),
    node=Tolerance(burstiness=1.5, patchiness=1.0, wander=0.0),
    nodes={"b": Tolerance(burstiness=3.0, patchiness=1.2, wander=0.4)},
    climb=0.2,
    horizon=15.0,
)


def slow_scan(model, tuning, times, nodes, ends):
    """The statistic from its definition in detectors/scan/mixture.py, with every pair of nodes followed."""
    size, edges = len(model.nodes), brute_force.edges(model)
    rates = [brute_force.intensity(model, times, nodes, time)[node] for time, node in zip(times, nodes, strict=True)]
    steps = list(zip([0.0, *ends[:-1]], ends, strict=True))
    means = np.array([brute_force.compensator(model, times, nodes, *step) for step in steps])
    counts = np.array([np.bincount(nodes[(begin <= times) & (times < end)], minlength=size) for begin, end in steps])

    def rate_ratios(count, mean, factor, tolerance):
        leeway = (1 + tolerance.wander) ** np.sign(factor - 1)
        return count * math.log(factor) - (factor - 1) * leeway * mean

    def edge_ratios(source, target, weight, decay, leeway):
        causes = times[nodes == source]
        for begin, end in steps:
            mass = brute_force.kernel_mass(model, end - causes, decay) - brute_force.kernel_mass(
                model, begin - causes, decay
            )
            own = np.flatnonzero((begin <= times) & (times < end) & (nodes == target))
            added = [weight * brute_force.kernel(model, times[k] - causes, decay).sum() / rates[k] for k in own]
            yield np.log1p(np.array(added) / leeway).sum() - weight * mass.sum()

    def excess(ratios, divisor, climb=tuning.climb):
        evidence, leapt, course = 0.0, 0.0, []
        for ratio, (begin, end) in zip(ratios, steps, strict=True):
            if climb:
                ratio = min(ratio, channels.LEAP + climb * (end - begin) - leapt)
                leapt = max(leapt + ratio - climb * (end - begin), 0.0)
            lapse = (end - begin) / (tuning.horizon or 1e300)
            evidence = max(evidence * math.exp(-lapse) - math.expm1(-lapse) / lapse * ratio / divisor, 0.0)
            course.append(math.expm1(evidence))
        return np.array(course)

    product = np.ones(len(ends))
    for node, name in enumerate(model.nodes):
        own, mixed = tuning.nodes.get(name, tuning.node), 0.0
        for factor, prior in zip(channels.RATE_FACTORS, channels.RATE_PRIORS, strict=True):
            ratios = rate_ratios(counts[:, node], means[:, node], factor, own)
            mixed += prior * excess(ratios, own.burstiness if factor > 1 else own.patchiness)
        for source in range(size):
            ratios = edge_ratios(source, node, channels.NEW_EDGE_WEIGHT, None, 1 + own.wander)
            mixed += channels.NEW_EDGES_PRIOR / size * excess(ratios, own.burstiness)
        parents = [edge for edge in edges if edge[1] == node]
        for source, _, weight, decay in parents:
            # At the foot of the wander, the lost edge would have caused fewer events.
            exact = np.array([*edge_ratios(source, node, -weight, decay, 1.0)])
            caused = -np.array([*edge_ratios(source, -1, weight, decay, 1.0)])
            ratios = exact - caused * own.wander / (1 + own.wander)
            mixed += channels.LOST_EDGES_PRIOR / len(parents) * excess(ratios, own.patchiness)
        product *= 1 + mixed * channels.CHANGED_NODES / (size + channels.CHANGED_NODES)
    for factor, prior in zip(channels.NETWORK_FACTORS, channels.NETWORK_PRIORS, strict=True):
        ratios = rate_ratios(counts.sum(axis=1), means.sum(axis=1), factor, tuning.network)
        divisor = tuning.network.burstiness if factor > 1 else tuning.network.patchiness
        product += prior * size**2 / 100 * excess(ratios, divisor, None)
    return np.log(product)


def first_alarm(scan, times, nodes, until):
    """The time, change time and explanation."""
    for trace in scan.run(times, nodes, until):
        if trace.crossed[-1]:
            return trace.times[-1], trace.change_time[-1], scan.explain()
    pytest.fail("no alarm")


@pytest.mark.parametrize("tuning", [ScanTuning(), ROBUST], ids=["default", "robust"])
@pytest.mark.parametrize("form", FORMS)
def test_statistic_is_that_of_the_definition(form, tuning):
    model = FORMS[form]
    post = model.replace(baseline=model.baseline * [4, 1, 0.1], weights=model.weights * [0, 1, 1, 0])
    times, nodes = simulate(model, 40, seed=3, post=post, change_at=15)
    trace = Scan(model, tuning, grid=2.0).update(times, nodes, 40)
    assert trace.statistic.max() > 0.1
    np.testing.assert_allclose(trace.statistic, slow_scan(model, tuning, times, nodes, trace.times), atol=1e-9)


@given(st.lists(st.tuples(st.integers(0, 39), st.integers(0, 2)), max_size=25), st.sampled_from(sorted(FORMS)))
def test_ties_and_events_on_boundaries_follow_the_definition(events, form):
    times, nodes = np.array(sorted(events), int).reshape(-1, 2).T
    trace = Scan(FORMS[form], grid=2.5).update(times / 4, nodes, 10)
    expected = slow_scan(FORMS[form], ScanTuning(), times / 4, nodes, trace.times)
    np.testing.assert_allclose(trace.statistic, expected, atol=1e-9)


@pytest.mark.parametrize("width", [0.3, None])
@pytest.mark.parametrize("grid", [0.05, 3.0, 20.0])
def test_the_fast_path_holds_over_its_periods_and_in_a_burst_that_would_overflow_a_product(grid, width):
    kernel = Exponential(10.0, width)
    model = HawkesModel("abc", [1e-3, 1.0, 0.5], kernel, sources=[0, 1], targets=[1, 0], weights=[0.6, 0.2])
    times, nodes = simulate(model, 40, seed=1)
    burst = np.random.default_rng(0).uniform(15.9, 16.1, 300).round(3)
    order = np.argsort(times := np.append(times, burst), kind="stable")
    times, nodes = times[order], np.append(nodes, np.where(burst < 16, 0, 2))[order]
    scan = Scan(model, grid=grid)
    general = scan.fresh(0.0)
    general._constants = (
        unnamed(scan._cusums._replace(edges=scan._cusums.edges._replace(period=0.0))),
        unnamed(scan._rules),
    )
    fast, slow = (each.update(times, nodes, 40).statistic for each in (scan, general))
    assert slow.max() > 710
    np.testing.assert_allclose(fast, slow, rtol=1e-11, atol=1e-11)


def test_following_few_candidates_loses_some_evidence_and_invents_none():
    pre = network("large-pre")
    post = pre.replace(sources=[70], targets=[30], weights=[0.6])
    events = simulate(pre, 1500, seed=1, post=post, change_at=300)
    few, every = (Scan(pre, ScanTuning(candidates=count), grid=5.0).update(*events).statistic for count in (8, 100))
    assert np.all(few <= every + 1e-9)
    assert few[-1] > 0.7 * every[-1] > 20


@pytest.mark.parametrize(
    ("change", "source", "size"),
    [
        ({"baseline": [1.0, 1.0, 3.0]}, None, 2.0),
        ({"baseline": [1.0, 1.0, 0.5]}, None, -0.5),
        ({"baseline": [1.0, 1.0, 1e-9]}, None, -1.0),
        ({"sources": [0, 1], "targets": [1, 2], "weights": [0.6, 0.5]}, 1, 0.5),
    ],
    ids=["faster", "slower", "silent", "new edge"],
)
def test_explanation_gives_place_direction_size_and_time(change, source, size):
    pre = HawkesModel("abc", [1.0] * 3, Exponential(10.0), sources=[0], targets=[1], weights=[0.6])
    scan = Scan(pre, grid=1.0)
    trace = scan.update(*simulate(pre, 1500, seed=2, post=pre.replace(**change), change_at=500), until=1500)
    found = scan.explain()
    assert found[0].target == 2
    assert next(one.change for one in found if one.target == 2 and one.source == source) == pytest.approx(
        size, abs=0.12
    )
    assert {one.target for one in found} == {2}
    assert found[0].score == pytest.approx(trace.statistic[-1], rel=0.1)
    assert trace.change_time[-1] == pytest.approx(500, abs=20)


def test_a_lost_edge_is_named_though_the_rate_stays_the_same():
    pre = HawkesModel("ab", [1.0, 0.4], Exponential(10.0), sources=[0], targets=[1], weights=[0.6])
    events = simulate(pre, 600, seed=2, post=HawkesModel("ab", [1.0, 1.0], pre.kernel), change_at=200)
    time, _, found = first_alarm(Scan(pre, grid=1.0, threshold=10.0), *events, 600)
    edge = next(one for one in found if one.source is not None)
    assert 200 < time < 300
    assert (edge.source, edge.target) == (0, 1)
    assert edge.change < 0


def test_changed_edges_lead_the_explanation_on_small():
    pre, post = network("small-pre"), network("small-post")
    scan = Scan(pre, grid=5.0, threshold=7.0)
    runs = (simulate(pre, 700, seed=seed, post=post, change_at=200) for seed in range(200))
    alarms = [alarm for events in runs if (alarm := first_alarm(scan.fresh(0.0), *events, 700))[0] > 200]
    assert len(alarms) > 180
    assert np.mean([{one.target for one in found[:2]} <= {0, 2} for *_, found in alarms]) >= 0.8
    assert np.mean([time - 200 for time, *_ in alarms]) < 52
    assert np.median([abs(change_time - 200) for _, change_time, _ in alarms]) < 12


def test_one_new_edge_is_found_among_a_thousand_nodes():
    pre = HawkesModel([str(node) for node in range(1000)], [0.05] * 1000, Exponential(1.0, 5.0))
    post = pre.replace(sources=[700], targets=[300], weights=[0.7])
    scan = Scan(pre, grid=5.0, threshold=20.0)
    time, _, found = first_alarm(scan, *simulate(pre, 3000, seed=1, post=post, change_at=500), 3000)
    assert time > 500
    assert [(one.source, one.target) for one in found[:2]] == [(None, 300), (700, 300)]


def test_climb_tells_a_burst_from_a_lasting_change():
    model = HawkesModel([str(node) for node in range(3)], [1.0] * 3, Exponential(10.0))
    tuning = ScanTuning(climb=0.2, network=Tolerance(burstiness=100.0))
    times, nodes = simulate(model, 400, seed=1)

    def peak(tuning, extra):
        scan = Scan(model, tuning, grid=0.5)
        return scan.update(np.append(times, extra), np.append(nodes, [0] * len(extra)), 400).statistic.max()

    burst, lasting = np.linspace(200, 202, 400), np.linspace(200, 399, 400)
    assert peak(tuning, burst) < 8 < 20 < peak(tuning, lasting) < peak(ScanTuning(), burst)


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: Tolerance(burstiness=0.0), "burstiness"),
        (lambda: Tolerance(patchiness=math.inf), "patchiness"),
        (lambda: Tolerance(wander=-0.1), "wander"),
        (lambda: ScanTuning(climb=math.nan), "climb"),
        (lambda: ScanTuning(horizon=0.0), "horizon"),
        (lambda: ScanTuning(candidates=-1), "candidates"),
    ],
)
def test_bad_tuning_is_named(make, named):
    with pytest.raises(InputError, match=named):
        make()
