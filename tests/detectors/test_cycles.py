"""Cycles on a wall clock: integrating them, learning them, and staying quiet through them."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import cycles
from benchmarks.traffic import START, WATCHED_UNTIL, growing, office_hours, steady, traffic
from benchmarks.untidy import spikes
from detectors import Exponential, HawkesModel, InputError, Schedule, learn, simulate
from detectors.baseline import baseline_counts
from detectors.timezones import DAY, HOUR, WEEK

HOURLY = Schedule((0, 900), (3.0, 0.5), HOUR)


def on_the_clock_of(zone):
    schedule = Schedule((0, 2.5 * HOUR, 9 * HOUR), (0.2, 1.0, 4.0), DAY, zone, {"job": HOURLY})
    return HawkesModel(["plain", "job"], [0.01, 0.02], Exponential(1.0), schedule=schedule)


def rates_by_the_calendar(time, zone):
    moment = datetime.fromtimestamp(time, ZoneInfo(zone))
    hour = moment.hour + moment.minute / 60
    return (0.2 if hour < 2.5 else 1.0 if hour < 9 else 4.0) * np.array(
        [0.01, 0.02 * (3 if moment.minute < 15 else 0.5)]
    )


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Lord_Howe", "Asia/Kathmandu"])
@settings(max_examples=30)
@given(day=st.sampled_from([33, 40, 222, 243]), first=st.integers(0, 200), length=st.integers(1, 300))
def test_the_baseline_follows_the_wall_clock_across_its_changes(zone, day, first, length):
    quarters = START + day * DAY + 900 * np.arange(first, first + length + 1)
    expected = 900 * sum(rates_by_the_calendar(time, zone) for time in quarters[:-1])
    np.testing.assert_allclose(baseline_counts(on_the_clock_of(zone).baseline_table, *quarters[[0, -1]]), expected)


def test_a_cycle_is_stored_and_simulated():
    model = HawkesModel.from_dict(on_the_clock_of("Europe/Berlin").to_dict())
    span = START + 35 * DAY, START + 35.25 * DAY
    _, nodes = simulate(model.replace(baseline=100 * model.baseline), span[1], seed=1, start=span[0])
    expected = 90_000 * sum(rates_by_the_calendar(time, "Europe/Berlin") for time in np.arange(*span, 900))
    np.testing.assert_allclose(np.bincount(nodes), expected, rtol=0.03)


def test_an_unknown_timezone_is_named():
    with pytest.raises(InputError, match="unknown timezone 'Mars/Olympus'"):
        on_the_clock_of("Mars/Olympus")


def test_a_week_is_learned_with_no_false_edge_and_a_halving_is_found():
    assert cycles.learned_from(traffic(0)).model.schedule.period == WEEK
    edges, false_alarms, delays = np.transpose([cycles.halving(seed) for seed in range(3)])
    assert (edges.sum(), false_alarms.sum()) == (0, 0)
    assert np.median(delays) <= 200


def test_a_true_edge_is_found_beside_the_cycle():
    assert cycles.finds_edge(0)


@pytest.mark.parametrize("shape", [growing, office_hours])
def test_growth_and_idle_weekends_page_nobody(shape):
    events = traffic(0, shape)
    learned = cycles.learned_from(events)
    assert learned.tuning.windows.jobs == ()
    assert cycles.pages(learned, events).until(WATCHED_UNTIL) == 0


def test_growth_is_not_taken_for_edges():
    events = traffic(0, growing, per_hour=800.0)
    assert len(cycles.learned_from(events).model.weights) <= 1


@pytest.mark.parametrize(("every", "hours"), [(HOUR, 3), (DAY, 2)], ids=["hourly", "nightly"])
def test_a_job_pages_only_when_it_stops(every, hours):
    false_alarms, delay = cycles.stopped_job(0, every)
    assert false_alarms == 0
    assert delay <= hours


def test_steady_traffic_gets_no_cycle():
    assert [cycles.learned_from(traffic(seed, steady)).model.schedule for seed in range(3)] == [None] * 3


def test_bursts_are_seldom_taken_for_a_cycle():
    cases = [spikes(seed, bursts=0.4) for seed in range(100, 120)]
    # Four weeks, with bursts of about half an hour.
    models = [learn(case.times * 3000, case.nodes, case.names, until=case.until * 3000).model for case in cases]
    assert sum(model.schedule is not None for model in models) <= 2


def test_a_period_is_found_in_any_unit():
    truth = HawkesModel("ab", [1.0, 2.0], Exponential(1.0), schedule=Schedule((0, 20), (2.0, 0.3), 73.0))
    learned = learn(*simulate(truth, 4000, seed=1), truth.nodes)
    assert learned.model.schedule.period == pytest.approx(73.0)
    assert len(learned.model.weights) == 0
