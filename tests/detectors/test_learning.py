import numpy as np
import pytest
from scipy import stats

from benchmarks.cycles import surge
from benchmarks.learning import hawkes, try_out
from benchmarks.paging import watch
from benchmarks.untidy import earthquakes, spikes
from detectors import Exponential, HawkesModel, InputError, Scan, learn, simulate
from detectors.learning.folds import hold_out
from detectors.learning.sample import Sample
from tests.detectors import brute_force
from tests.detectors.model_forms import FORMS


@pytest.fixture(scope="module")
def bursty():
    case = spikes(0, wander=0.2, bursts=0.4)
    return case.times[case.times < 400], case.nodes[case.times < 400], case.names


def test_hawkes_data_is_recognised_and_keeps_its_power():
    case = hawkes(1, "small", 3000.0, 3)
    learned = learn(case.times, case.nodes, case.names, until=case.until)
    assert learned.report.follows_model
    assert learned.report.time_scale == pytest.approx(1.0, rel=0.3)
    assert learned.tuning.climb is None
    false_alarms, delay = try_out(case)
    assert false_alarms == 0
    assert delay < 150


@pytest.mark.parametrize(
    "make",
    [lambda seed: spikes(seed, bursts=0.4), lambda seed: spikes(seed, wander=0.2, bursts=0.4), earthquakes],
    ids=["bursts", "bursts and wander", "aftershocks"],
)
def test_untidy_data_is_mostly_quiet_and_its_change_is_found(make):
    outcomes = [try_out(make(seed)) for seed in range(4)]
    assert sum(outcome.false_alarms for outcome in outcomes) <= 3
    assert sum(np.isfinite(outcome.delay) for outcome in outcomes) >= 3


def test_the_sample_raises_no_alarm_though_an_untuned_scan_would_raise_many(bursty):
    learned = learn(*bursty)
    tuned = Scan(learned.model, learned.tuning, grid=learned.grid, threshold=learned.threshold)
    untuned = Scan(learned.model, grid=learned.grid, threshold=learned.threshold)
    assert not learned.report.follows_model
    assert not tuned.update(*bursty[:2]).crossed.any()
    assert untuned.update(*bursty[:2]).crossed.sum() >= 3
    # Its worst burst would have been one, and the user is still told of it.
    assert len(learned.report.held_out_alarms) == 1


@pytest.mark.parametrize("seed", range(12))
def test_the_sample_raises_no_alarm_even_with_the_narrowest_margins(seed):
    model = HawkesModel("abcd", [1.0] * 4, Exponential(1.0))
    events = simulate(model, 1000, seed=seed)
    learned = learn(*events, model.nodes, arl=1000.0)
    scan = Scan(learned.model, learned.tuning, grid=learned.grid, threshold=learned.threshold)
    assert not scan.update(*events).crossed.any()


def test_the_sample_may_alarm_if_false_alarms_are_wanted_that_often(bursty):
    learned = learn(*bursty, arl=100.0)
    scan = Scan(learned.model, learned.tuning, grid=learned.grid, threshold=learned.threshold)
    assert scan.update(*bursty[:2]).crossed.any()


@pytest.mark.parametrize(("unit", "origin"), [(1.0, 0.0), (1000.0, 0.0), (1 / 3600, 0.0), (1.0, 1.7e9), (1.0, -500.0)])
def test_unit_origin_and_order_do_not_matter(bursty, unit, origin):
    times, nodes, names = bursty
    plain, moved = learn(*bursty), learn(times[::-1] * unit + origin, nodes[::-1], names)
    assert moved.threshold == pytest.approx(plain.threshold, abs=0.11)
    assert moved.grid == pytest.approx(plain.grid * unit)
    assert moved.resolve_after == pytest.approx(plain.resolve_after * unit)
    assert moved.tuning.climb == pytest.approx(plain.tuning.climb / unit)
    for gauge in ("rise", "fall", "mix"):
        found, expected = (getattr(one.tuning.windows, gauge) for one in (moved, plain))
        assert found == pytest.approx(expected, rel=0.1)
    np.testing.assert_allclose(moved.model.weights, plain.model.weights, atol=1e-3)


def test_the_supported_interval_is_the_poisson_bound(bursty):
    report = learn(*bursty).report
    expected = (report.until - report.start) / report.supported_interval
    assert stats.poisson.cdf(len(report.held_out_alarms), expected) == pytest.approx(0.05)


def test_one_wild_episode_is_reported_and_does_not_blind_the_scan():
    model = HawkesModel("abcd", [1.0] * 4, Exponential(1.0))
    times, nodes = simulate(model, 2000, seed=1)
    swarm = np.random.default_rng(1).uniform(900, 1100, 1000)
    learned = learn(np.append(times, swarm), np.append(nodes, [0] * 1000), model.nodes)
    assert 900 < learned.report.held_out_alarms[0] < 1100
    assert learned.report.supported_interval < 2000 / 4.7

    def alarms(times, nodes):
        scan = Scan(learned.model, learned.tuning, grid=learned.grid, threshold=learned.threshold)
        return scan.update(times, nodes).crossed.sum()

    assert alarms(np.append(times, swarm), np.append(nodes, [0] * 1000)) == 0
    assert alarms(*simulate(model.replace(baseline=[1, 1, 1, 0.01]), 150, seed=2)) > 0


def test_a_silent_node_may_stir_but_not_wake(bursty):
    times, nodes, names = bursty
    learned = learn(times, nodes, [*names, "asleep"])
    assert learned.report.silent_nodes == ("asleep",)

    def alarms(count):
        scan = Scan(learned.model, learned.tuning, grid=learned.grid, threshold=learned.threshold)
        extra = np.linspace(100, 300, count)
        return scan.update(np.append(times, extra), np.append(nodes, [len(names)] * count)).crossed.sum()

    assert alarms(2) == 0 < alarms(100)


def test_a_span_beyond_the_recording_is_not_taken_for_silence(bursty):
    assert learn(*bursty, start=-1e4, until=1e4).model.fingerprint == learn(*bursty).model.fingerprint


def test_a_given_grid_is_kept_and_progress_only_advances(bursty):
    fractions = []
    assert learn(*bursty, grid=2.0, progress=fractions.append).grid == 2.0
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1.0


@pytest.mark.parametrize(
    "times", [np.arange(100.0), np.repeat(np.arange(20.0), 10), np.cumsum(np.tile([1e-6] * 9 + [50.0], 30))]
)
def test_one_node_of_clockwork_events_can_be_learned(times):
    nodes = np.zeros(len(times), int)
    learned = learn(times, nodes, ["clock"])
    scan = Scan(learned.model, learned.tuning, grid=learned.grid, threshold=learned.threshold)
    assert not scan.update(times, nodes).crossed.any()


@pytest.mark.parametrize(
    ("times", "options", "cause"),
    [
        (np.arange(99.0), {}, "at least 100 events, and there are 99"),
        (np.arange(200.0), {"start": 500.0, "until": 600.0}, "all of them run from 0 to 199"),
        (np.ones(200), {"start": 0.0, "until": 2.0}, "different times"),
        (np.append(np.arange(200.0), 1e9), {}, "stray times"),
        (np.arange(200.0), {"grid": 50.0}, "20 grid steps"),
    ],
)
def test_too_little_data_is_explained(times, options, cause):
    with pytest.raises(InputError, match=cause):
        learn(times, np.zeros(len(times), int), ["a"], **options)


def test_a_fold_is_judged_by_a_model_of_the_rest():
    truth = FORMS["cut short"]
    times, nodes = simulate(truth, 500, seed=1)
    sample = Sample(times, nodes, truth.nodes, 0.0, 500.0, np.empty((0, 2)))
    outside = (times < 200) | (times >= 300)
    fold, emptied = (
        hold_out(whole, whole.between(200.0, 300.0), truth, None, None, 0.0)
        for whole in (sample, sample._replace(times=times[outside], nodes=nodes[outside]))
    )
    assert fold.model.fingerprint == emptied.model.fingerprint
    observed, expected = fold.counts(2)
    np.testing.assert_allclose(expected[1, :3], brute_force.compensator(fold.model, times, nodes, 250.0, 300.0))
    assert observed[:, 3].sum() == observed[:, :3].sum() == np.sum(~outside)


def test_rarer_false_alarms_raise_every_limit(bursty):
    bold, careful = (learn(*bursty, arl=arl) for arl in (1e3, 1e6))
    assert (bold.report.arl, careful.report.arl) == (1e3, 1e6)
    assert careful.threshold > bold.threshold
    for gauge in ("rise", "fall", "mix", "strangers"):
        assert np.all(np.greater(getattr(careful.tuning.windows, gauge), getattr(bold.tuning.windows, gauge)))


def test_the_false_alarms_asked_for_are_not_exceeded_on_a_true_model():
    model = HawkesModel("abcd", [0.5] * 4, Exponential(1.0))
    times, nodes = simulate(model, 202_000, seed=3)
    learned = learn(times, nodes, model.nodes, until=2000.0, arl=2000.0)
    assert 1 <= len(watch(learned, times, nodes, 2000.0, 202_000.0).fired) <= 100


def test_what_is_left_out_teaches_nothing():
    model = HawkesModel("abcd", [1.0] * 4, Exponential(1.0))
    times, nodes = simulate(model, 2000, seed=1)
    is_kept = (times < 800) | (times >= 1300)
    learned = learn(times[is_kept], nodes[is_kept], model.nodes, leave_out=[(800, 1300)])
    assert learned.model.mean_rates() == pytest.approx(1.0, rel=0.1)
    assert learned.report.follows_model
    assert learned.model.fingerprint == learn(times, nodes, model.nodes, leave_out=[(800, 1300)]).model.fingerprint


@pytest.mark.parametrize("stretch", [2000.0, 200_000.0])
def test_a_surge_is_reported_at_once_however_long_the_stretch(stretch):
    assert surge(0, stretch) <= 30
