"""The alarms of a learned scan: what they say, and how they end."""

import numpy as np
import pytest

from tests.app.monitor.driving import Run, packed, plans_for
from tests.detectors.scan.test_incidents import NAMES, stream

# 2026-07-01 12:00 UTC.
NOON = 1_782_907_200.0
WARM_UP = {"events": 100, "duration": 1990.0}


def run_through(folder, *phases, origin=0.0, learn=WARM_UP, **rule):
    times, nodes, _ = stream(*phases)
    plans = plans_for(folder, learn=learn, **rule)
    run = Run(plans)
    for payload in packed(times + origin, nodes, 2000, NAMES):
        run.feed(payload).restart(plans)
    return run, times + origin


def test_an_alarm_gives_its_counts_and_a_sentence(tmp_path):
    rates = [1e-9, 1e-9, *[0.4] * 6]
    run, times = run_through(tmp_path, (100, 1.0), (200, rates), origin=NOON - 2080, timezone="Europe/Berlin")
    (alarm,) = run.alarms
    assert alarm.observed == np.sum((times >= alarm.change_time) & (times < alarm.time))
    assert alarm.expected == pytest.approx(8 * (alarm.time - alarm.change_time), rel=0.05)
    assert alarm.summary.startswith(
        f"net: {1 - alarm.observed / alarm.expected:.0%} below normal since 2026-07-01 14:00:"
    )
    assert f" CEST, led by {alarm.explanation[0].node} and " in alarm.summary
    assert alarm.explanation[0].observed < alarm.explanation[0].expected


def test_a_change_that_passes_is_not_learned(tmp_path):
    run, _ = run_through(tmp_path, (100, 1.0), (200, 0.3), (3000, 1.0))
    firing, resolved = run.alarms
    assert (resolved.id, resolved.status) == (firing.id, "resolved")
    assert 2300 < resolved.time < 3000
    assert (len(run.notices), run.monitor.status().phase) == (1, "monitoring")


def test_a_second_change_has_its_own_alarm_and_both_resolve(tmp_path):
    first, second = [1e-9, *[1.0] * 7], [1e-9, *[1.0] * 6, 6.0]
    run, _ = run_through(tmp_path, (800, first), (300, second), (2000, 1.0), learn=WARM_UP | {"relearn": False})
    found = [(alarm.status, alarm.explanation[0].node) for alarm in run.alarms]
    assert found == [("firing", "a"), ("firing", "h"), ("resolved", "a"), ("resolved", "h")]


def test_a_timer_that_the_user_set_still_resolves(tmp_path):
    run, _ = run_through(tmp_path, (100, 1.0), (100, 0.2), (400, 1.0), resolve_after=50.0)
    firing, resolved = run.alarms
    assert 2200 < resolved.time <= 2260
    crossings = [time for time, _, _, crossed in run.steps["scan"] if crossed]
    assert (crossings[0], len(crossings) > 3) == (firing.time, True)
    assert resolved.time - crossings[-1] == pytest.approx(50.5, abs=0.6)
