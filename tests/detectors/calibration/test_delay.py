import math

import numpy as np
import pytest
from scipy import stats

from detectors import Cusum, Exponential, HawkesModel, InputError, Shewhart, choose_window, expected_delay, simulate
from detectors.calibration import delay_curve, information
from tests.support import network


def poisson(rate):
    return HawkesModel(["a"], [rate], Exponential(1.0))


@pytest.mark.parametrize("rate", [16.0, 5.0])
def test_the_delay_of_independent_counts_is_geometric(rate):
    delay = expected_delay(Shewhart(poisson(10.0), 1, lower=3, upper=20, grid=1), poisson(rate), runs=1000)
    # The step that holds the change is partly before it.
    shares = np.linspace(0.005, 0.995, 100)
    first, later = (
        stats.poisson.sf(20, mean) + stats.poisson.cdf(2, mean) for mean in (10 + (rate - 10) * shares, rate)
    )
    assert abs(delay.mean - np.mean(shares + (1 - first) / later)) < 3 * delay.error < 0.12 * delay.mean


def test_one_set_of_runs_gives_the_delay_that_each_threshold_has_alone():
    pre, post = network("small-pre"), network("small-post")
    curve = delay_curve(Cusum(pre, post, grid=5), post, [2.0, 6.0], settle=100, runs=600)
    for threshold, found in zip([2.0, 6.0], curve, strict=True):
        cusum, delays = Cusum(pre, post, grid=5, threshold=threshold), []
        for seed, change_at in enumerate(np.linspace(100, 105, 300)):
            events = simulate(pre, 400, seed=seed, post=post, change_at=change_at)
            trace = cusum.fresh(0.0).update(*events, 400)
            delays.append(trace.times[trace.crossed][0] - change_at)
        delays = [delay for delay in delays if delay > 0]
        assert abs(found.mean - np.mean(delays)) < 3 * math.hypot(found.error, stats.sem(delays))


def test_a_change_that_is_never_seen_has_no_finite_delay():
    assert expected_delay(Shewhart(poisson(10.0), 1, upper=30, grid=1), poisson(5.0), runs=50).mean == math.inf


def test_a_detector_without_a_threshold_has_no_delay():
    with pytest.raises(InputError, match="no threshold"):
        expected_delay(Shewhart(poisson(1.0), 1, grid=1), poisson(2.0))


@pytest.mark.parametrize("first", [1, 100])
def test_the_window_chosen_suits_the_change_from_either_side(first):
    """A rise of 20% in a rate of 10 stands out from the noise, at this ARL, after 10 or 20 units of time."""
    assert 6 <= choose_window(Shewhart(poisson(10.0), first, grid=1), poisson(12.0), 500, runs=100) <= 30


def test_a_window_is_chosen_only_for_a_window_detector_and_a_finite_arl():
    with pytest.raises(InputError, match="cusum detector has no window"):
        choose_window(Cusum(poisson(1.0), poisson(2.0), grid=1), poisson(2.0), 500)
    with pytest.raises(InputError, match="ARL must be a positive number"):
        choose_window(Shewhart(poisson(1.0), 1, grid=1), poisson(2.0), math.inf)


def test_the_rates_of_two_poisson_processes():
    rates = information(poisson(1.0), poisson(2.0))
    assert rates.mean_field == pytest.approx(2 * math.log(2) - 1)
    assert rates.kl_rate == pytest.approx(2 * math.log(2) - 1, rel=0.02)
    assert rates.slope == pytest.approx(math.log(2) - 1, rel=0.02)
    assert rates.delay_bound(5.0, drift=0.1) == pytest.approx(5 / (rates.kl_rate - 0.1))
    assert rates.delay_bound(5.0, drift=0.5) == math.inf
    assert rates.threshold_bound(1000) == pytest.approx(math.log(2000))
