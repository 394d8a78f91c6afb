import math

import numpy as np
import pytest
from scipy import stats

from detectors import (
    Cusum,
    Exponential,
    Glr,
    HawkesModel,
    InputError,
    Scan,
    Schedule,
    Score,
    Shewhart,
    calibrate,
    simulate,
)
from detectors.calibration import runs
from detectors.calibration.curve import FlatStatistic, RunLengthCurve
from detectors.calibration.runs import Records
from tests.support import network


def poisson(rate, **options):
    return HawkesModel(["a"], [rate], Exponential(1.0), **options)


def time_between_alarms(detector, span):
    return span / detector.update(*simulate(detector.model, span, seed=99), span).crossed.sum()


def detector_of(kind, name):
    pre = network(f"{name}-pre")
    if kind == "cusum":
        return Cusum(pre, network(f"{name}-post"), grid=5)
    if kind == "scan":
        return Scan(pre, grid=5)
    if kind == "two-sided":
        return Shewhart(pre, 30, lower=0, grid=5)
    return {"score": Score, "glr": Glr, "shewhart": Shewhart}[kind](pre, 20, grid=5)


@pytest.mark.parametrize("name", ["small", "large"])
@pytest.mark.parametrize("kind", ["cusum", "score", "glr", "shewhart", "two-sided", "scan"])
def test_the_arl_holds_on_fresh_data(kind, name):
    """The study does this at an ARL of 5,000."""
    detector = detector_of(kind, name)
    found = calibrate(detector, 200, runs=400)
    assert time_between_alarms(found.applied_to(detector), 120_000) == pytest.approx(200, rel=0.2)
    assert found.interval[0] <= found.threshold <= found.interval[1]
    assert found.arl_interval[0] < found.arl < found.arl_interval[1]
    assert not found.extrapolated
    assert detector.threshold is None


def test_a_count_gets_the_nearest_whole_limit_and_its_true_arl():
    found = calibrate(Shewhart(poisson(10.0), 1, grid=1), 500, runs=400)
    assert found.threshold == 20
    assert found.arl_interval[0] < 1 / stats.poisson.sf(20, 10) < found.arl_interval[1]


def test_two_limits_share_the_false_alarms():
    found = calibrate(Shewhart(poisson(400.0), 1, lower=0, grid=1), 50, runs=400)
    assert stats.poisson.sf(found.threshold, 400) == pytest.approx(0.01, rel=0.25)
    assert stats.poisson.cdf(found.lower - 1, 400) == pytest.approx(0.01, rel=0.25)


def test_there_is_no_lower_limit_when_empty_windows_are_common():
    found = calibrate(Shewhart(poisson(2.0), 1, lower=1, grid=1), 200, runs=200)
    assert (found.lower, found.threshold) == (0, 6)


def test_false_alarms_are_averaged_over_a_cycle_longer_than_a_run():
    model = poisson(100.0, schedule=Schedule((0.0, 8e5), (0.01, 1.0), 1e6))
    found = calibrate(Shewhart(model, 1, grid=1), 500, runs=200)
    assert 5 / stats.poisson.sf(found.threshold, 100) == pytest.approx(500, rel=0.3)


def test_a_long_arl_is_extrapolated_at_the_slope_that_theory_gives():
    cusum = Cusum(poisson(1.0), poisson(2.0), grid=1)
    near, far = calibrate(cusum, 1e4, runs=200), calibrate(cusum, 1e9, runs=200)
    assert far.extrapolated
    assert far.interval[0] < near.threshold + math.log(1e5) < far.interval[1]
    assert far.interval[1] - far.interval[0] > 3 * (near.interval[1] - near.interval[0])


def test_the_intervals_cover_a_known_answer_despite_a_warm_up():
    """After 150 idle steps the statistic is independent and exponential, so the ARL is 150 + e^b."""
    random, times, covered, estimates = np.random.default_rng(1), np.arange(1.0, 1001), 0, []
    for _ in range(40):
        made = [Records.of(times, random.exponential(size=1000) * (times > 150)) for _ in range(100)]
        thresholds = RunLengthCurve.of(made, 1000).threshold_for(1000)
        low, high = np.quantile(thresholds[1:], [0.025, 0.975])
        covered += low < math.log(850) < high
        estimates.append(thresholds[0])
    assert covered >= 34
    assert np.mean(estimates) == pytest.approx(math.log(850), abs=0.05)


def test_the_result_depends_on_the_seed_and_not_on_the_cores(monkeypatch):
    cusum, found = detector_of("cusum", "small"), []
    for cores, seed in [(1, 0), (5, 0), (1, 1)]:
        monkeypatch.setattr(runs, "_cores", lambda cores=cores: cores)
        found.append(calibrate(cusum, 200, runs=50, seed=seed))
    assert found[0] == found[1] != found[2]


def test_a_statistic_that_never_moves_is_refused():
    with pytest.raises(FlatStatistic):
        calibrate(Cusum(network("small-pre"), network("small-pre"), history="carry", grid=5), 200, runs=50)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"arl": 0.05}, "not a probability"),
        ({"arl": math.inf}, "must be a positive number"),
        ({"arl": 20}, "waits for a whole window"),
        ({"arl": 100, "runs": 5}, "runs must be at least"),
        ({"arl": 100, "seed": -1}, "seed must be"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    chart = Shewhart(poisson(1.0), 30, lower=1 if "window" in message else None, grid=1)
    with pytest.raises(InputError, match=message):
        calibrate(chart, **arguments)
