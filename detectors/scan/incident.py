"""Judging each step: whether an incident opens, takes a new turn or is over."""

import math
from typing import NamedTuple

import numpy as np

from detectors.compiled import Floats, Indices, inlined, uncounted
from detectors.scan.ledger import (
    EXPECTED_EVENTS,
    FIRST_MARK,
    FIRST_NODE,
    FOLLOWED,
    MADE_GOOD,
    NOW,
    SETTLED,
    SHORTFALL,
    TIME,
    Ledger,
    enter,
    follow,
    keep,
    mark,
    pass_over,
)
from detectors.scan.rules import Rules, height_of
from detectors.scan.settled import against_incident, is_worse
from detectors.scan.sizes import GAUGES, is_due, joint_shortfall, since

# What a step can bring.
NOTHING, OPENED, TURNED, RESOLVED = range(4)
# What leads the statistic, if no gauge of a window does.
CUSUMS, SHORTFALLS = GAUGES, GAUGES + 1

# Entries of `Incident.course`. ONSET is infinite while none is open; LOUD is the latest point known to be changed; HOLD
# is the calm that it needs at least. All three count expected events, so that a quiet night ends no incident.
# MARK and CAUSE say what leads the statistic, and EARLY counts early steps in a row.
ONSET, LOUD, HOLD, MARK, CAUSE, EARLY = range(6)
HEIGHT, GAUGE = range(2)

# To end an incident, calm must last long enough to find it again: this many times as long as finding it took. And as
# long as the incident did, so that a lull does not split it, up to this share of the longest window.
HOLD_PER_DELAY, LONGEST_HOLD = 2.0, 0.5
# A changed network is less steady than a normal one, so a second change needs this many thresholds, and must follow
# this many of the least calms without a move.
TURN_HEIGHT, TURN_HOLDS = 2.0, 3.0


class Incident(NamedTuple):
    course: Floats
    # [HEIGHT or GAUGE, row of counts]: each window as it was last measured.
    windows: Floats


def no_incident(ledger: Ledger) -> Incident:
    course = np.zeros(6)
    course[ONSET], course[MARK], course[CAUSE] = math.inf, len(ledger.counts) - 1, CUSUMS
    return Incident(course, np.zeros((2, len(ledger.counts))))


@uncounted
def judge(
    rules: Rules,
    ledger: Ledger,
    incident: Incident,
    times: Floats,
    nodes: Indices,
    end: float,
    is_watched: bool,
    evidence: float,
    onset: float,
    scratch: Floats,
) -> tuple[float, float, int]:
    """Take a step's events, and the CUSUMs' `evidence` and `onset`. Return the statistic, change time and news."""
    counts, course = ledger.counts, incident.course
    if is_watched:
        incident.windows[HEIGHT, mark(counts)] = 0.0
        enter(rules.normal, ledger, times, nodes, end, scratch[0])
        _measure_windows(rules, counts, incident.windows, scratch)
    else:
        pass_over(ledger, end)
    statistic, loud = _lead(rules, ledger, incident, evidence, onset)
    news, now = NOTHING, counts[NOW, EXPECTED_EVENTS]

    if statistic > rules.threshold and (rules.resolve_after or course[ONSET] == math.inf):
        news, course[ONSET], course[LOUD] = OPENED, counts[int(course[MARK]), EXPECTED_EVENTS], now
        course[HOLD] = max(rules.hold, HOLD_PER_DELAY * (now - course[ONSET]))
        keep(counts, SETTLED)
        if course[CAUSE] < GAUGES:
            course[MARK] = _likeliest_start(counts, int(course[MARK]))
    elif course[ONSET] == math.inf:
        follow(rules.normal, ledger)
    elif rules.resolve_after:
        course[ONSET] = math.inf if end - counts[SETTLED, TIME] >= rules.resolve_after else course[ONSET]
        keep(counts, FOLLOWED)
    else:
        course[LOUD] = max(course[LOUD], loud)
        if now - course[LOUD] >= max(course[HOLD], min(course[LOUD] - course[ONSET], LONGEST_HOLD * rules.longest)):
            news, course[ONSET], statistic = RESOLVED, math.inf, min(statistic, rules.threshold)
        else:
            height = _turn(rules, counts, course, scratch)
            if height:
                news, course[LOUD], statistic = TURNED, now, height
    return statistic, counts[int(course[MARK]), TIME], news


@inlined
def _measure_windows(rules: Rules, counts: Floats, windows: Floats, scratch: Floats) -> None:
    for row in range(FIRST_MARK, len(counts)):
        if is_due(counts, row, rules.normal.horizon):
            since(counts, row, scratch[0])
            windows[HEIGHT, row], windows[GAUGE, row] = height_of(rules, scratch[0], scratch[1])
        elif not counts[NOW, TIME] - counts[row, TIME] <= rules.normal.horizon:
            windows[HEIGHT, row] = 0.0


@inlined
def _lead(rules: Rules, ledger: Ledger, incident: Incident, evidence: float, onset: float) -> tuple[float, float]:
    """Note what leads. Return its height, and the latest point since which anything is still far from normal."""
    counts, (course, windows) = ledger.counts, incident
    height, cause, leader, calm = evidence, CUSUMS, 0, min(rules.calm, rules.threshold)
    shortfall, node = joint_shortfall(ledger.nodes[SHORTFALL], rules.shortfalls)
    if shortfall > height:
        height, cause, onset = shortfall, SHORTFALLS, _fell_short_at(ledger, node)
    if shortfall > rules.threshold and course[ONSET] < math.inf and not rules.resolve_after:
        hold_down(ledger.nodes[SHORTFALL], rules.threshold / shortfall)
    loud = counts[NOW, EXPECTED_EVENTS] if height > calm else -math.inf
    for row in range(FIRST_MARK, len(counts)):
        if windows[HEIGHT, row] > height:
            height, cause, leader = windows[HEIGHT, row], int(windows[GAUGE, row]), row
        if windows[HEIGHT, row] > calm:
            loud = max(loud, counts[row, EXPECTED_EVENTS])
    course[MARK], course[CAUSE] = leader or _nearest_mark(counts, onset), cause
    return height, loud


@uncounted
def _fell_short_at(ledger: Ledger, node: int) -> float:
    """The time of the mark since which a node is furthest behind."""
    counts, observed, expected = ledger.counts, FIRST_NODE + node, FIRST_NODE + ledger.nodes.shape[1] + node
    time, most = counts[NOW, TIME], -math.inf
    for row in range(FIRST_MARK, len(counts)):
        behind = MADE_GOOD * counts[row, observed] - counts[row, expected]
        if counts[row, TIME] < math.inf and behind > most:
            time, most = counts[row, TIME], behind
    return float(time)


@uncounted
def _likeliest_start(counts: Floats, oldest: int) -> int:
    """A window can pass its limit on its last part alone. So take the mark in it with the greatest deviance since."""
    likeliest, greatest, size = oldest, 0.0, (counts.shape[1] - FIRST_NODE) // 2
    for row in range(FIRST_MARK, len(counts)):
        if counts[oldest, TIME] <= counts[row, TIME] < counts[NOW, TIME]:
            deviance = 0.0
            for node in range(FIRST_NODE, FIRST_NODE + size):
                observed = counts[NOW, node] - counts[row, node]
                expected = counts[NOW, node + size] - counts[row, node + size]
                deviance += observed * math.log((observed + 0.5) / (expected + 0.5)) - observed + expected
            if deviance > greatest:
                likeliest, greatest = row, deviance
    return likeliest


@uncounted
def _nearest_mark(counts: Floats, time: float) -> int:
    nearest = FIRST_MARK
    for row in range(FIRST_MARK, len(counts)):
        nearest = row if abs(counts[row, TIME] - time) < abs(counts[nearest, TIME] - time) else nearest
    return nearest


@uncounted
def hold_down(evidence: Floats, share: float) -> None:
    """During an incident evidence must not pile up, or it would take as long to drain as the incident lasted."""
    for place in range(len(evidence)):
        evidence[place] *= share


@uncounted
def _turn(rules: Rules, counts: Floats, course: Floats, scratch: Floats) -> float:
    """Judge each window against the incident's own rates before it. Return the height of a second change, or 0.

    An incident that keeps moving is one incident. A second change follows a steady spell, and leads further away.
    """
    window, settled, now = scratch[0], counts[SETTLED, EXPECTED_EVENTS], counts[NOW, EXPECTED_EVENTS]
    height, leader, gauge = TURN_HEIGHT * rules.threshold, 0, 0
    for row in range(FIRST_MARK, len(counts)):
        if is_due(counts, row, rules.normal.horizon) and counts[row, EXPECTED_EVENTS] > (settled + now) / 2:
            against_incident(counts, row, window)
            own_height, own_gauge = height_of(rules, window, scratch[1])
            if own_height > height:
                height, leader, gauge = own_height, row, own_gauge
    if not leader:
        return 0.0
    if counts[leader, EXPECTED_EVENTS] - settled < TURN_HOLDS * rules.hold or not is_worse(counts, leader):
        keep(counts, SETTLED)
        return 0.0
    course[MARK], course[CAUSE] = leader, gauge
    return height
