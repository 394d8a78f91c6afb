"""The course of an incident under a learned scan."""

import numpy as np
import pytest

from benchmarks.paging import watch
from detectors import Exponential, HawkesModel, Scan, learn, simulate

NAMES, STRETCH = list("abcdefgh"), 2000.0


def stream(*phases, seed=1):
    """After a normal stretch, each phase is a length and the nodes' rates."""
    parts, start = [], 0.0
    for place, (length, rates) in enumerate([(STRETCH, 1.0), *phases]):
        model = HawkesModel(NAMES, np.broadcast_to(rates, 8), Exponential(1.0))
        parts.append(simulate(model, start + length, seed=100 * seed + place, start=start))
        start += length
    return *map(np.concatenate, zip(*parts, strict=True)), start


@pytest.fixture(scope="module")
def learned():
    return learn(*stream()[:2], NAMES)


def pages(learned, *phases):
    times, nodes, end = stream(*phases)
    return [(moments - STRETCH).tolist() for moments in watch(learned, times, nodes, STRETCH, end)]


@pytest.mark.parametrize("rates", [0.5, 3.0, 1e-9, [1e-9, *[1.0] * 7]], ids=["half", "triple", "silent", "one silent"])
def test_a_lasting_change_pages_once_and_is_never_absorbed(learned, rates):
    (fired,), resolved = pages(learned, (100, 1.0), (10 * STRETCH, rates))
    assert 100 < fired < 160
    assert resolved == []


def test_it_resolves_when_the_events_are_normal_and_pages_again_for_the_next(learned):
    (first, second), (resolved,) = pages(learned, (100, 1.0), (300, 0.3), (1000, 1.0), (300, 0.3))
    assert 100 < first < 400 < resolved < 1400 < second < 1450


@pytest.mark.parametrize("lowered", ["arl", "threshold"])
def test_a_low_threshold_does_not_keep_an_incident_open(learned, lowered):
    hasty = learn(*stream()[:2], NAMES, arl=500.0) if lowered == "arl" else learned._replace(threshold=7.5)
    fired, resolved = pages(hasty, (100, 1.0), (100, 0.3), (1500, 1.0))
    assert any(100 < time < 200 for time in fired)
    assert any(200 < time < 1000 for time in resolved)


def test_a_lull_does_not_split_an_incident(learned):
    assert len(pages(learned, (400, 0.3), (100, 1.0), (400, 0.3))[0]) == 1


def test_a_second_change_pages_and_names_its_own_node(learned):
    first, second = np.ones((2, 8))
    first[0] = second[0] = 1e-9
    second[5] = 6.0
    times, nodes, end = stream((800, first), (400, second))
    scan = Scan(learned.model, learned.tuning, grid=learned.grid, start=STRETCH, threshold=learned.threshold)
    traces = scan.run(times[times >= STRETCH], nodes[times >= STRETCH], end)
    found = [(scan.now > STRETCH + 800, scan.explain()[0].target) for trace in traces if trace.crossed[-1]]
    assert found == [(False, 0), (True, 5)]


def test_a_partial_recovery_is_no_second_change(learned):
    assert len(pages(learned, (800, 0.1), (800, 0.6))[0]) == 1


def test_a_change_below_the_least_does_not_page(learned):
    lenient = learn(*stream()[:2], NAMES, least_change=0.4)
    assert len(pages(learned, (1500, 0.7))[0]) == 1
    assert pages(lenient, (1500, 0.7))[0] == []
    assert len(pages(lenient, (1500, 0.3))[0]) == 1


def test_the_level_follows_drift(learned):
    times, nodes, end = stream(*[(200, 1.005**step) for step in range(100)])
    scan = Scan(learned.model, learned.tuning, grid=learned.grid, start=STRETCH, threshold=learned.threshold)
    assert not scan.update(times[times >= STRETCH], nodes[times >= STRETCH], end).crossed.any()
    assert scan.level == pytest.approx(1.005**100, rel=0.06)


def test_the_departure_counts_the_events_since_the_change_time(learned):
    times, nodes, end = stream((100, 1.0), (200, 0.4))
    scan = Scan(learned.model, learned.tuning, grid=learned.grid, start=STRETCH, threshold=learned.threshold)
    traces = scan.run(times[times >= STRETCH], nodes[times >= STRETCH], end)
    since = next(trace for trace in traces if trace.crossed[-1]).change_time[-1]
    observed, expected = scan.departure().of(slice(None))
    assert since == pytest.approx(STRETCH + 100, abs=10)
    assert observed == np.sum((times >= since) & (times < scan.now))
    assert expected == pytest.approx(8 * (scan.now - since), rel=0.03)


def test_a_span_that_is_left_out_says_nothing(learned):
    times, nodes, end = stream((100, 1.0), (300, 1e-9), (300, 1.0))
    scan = Scan(
        learned.model,
        learned.tuning,
        grid=learned.grid,
        start=STRETCH,
        threshold=learned.threshold,
        leave_out=[(2100, 2400)],
    )
    assert not scan.update(times[times >= STRETCH], nodes[times >= STRETCH], end).crossed.any()
