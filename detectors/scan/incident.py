"""Judging each step: whether an incident opens, takes a new turn or is over."""

import math
from typing import NamedTuple

import numpy as np

from detectors.compiled import Floats, Indices, uncounted
from detectors.model import HawkesModel
from detectors.scan.ledger import (
    EPISODES,
    EVENTS,
    EXPECTED_EPISODES,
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
    Normal,
    enter,
    follow,
    keep,
    mark,
    normal_of,
    pass_over,
)
from detectors.scan.sizes import GAUGES, is_due, measure, octave_of, since
from detectors.scan.tuning import ScanTuning

# What a step can bring.
NOTHING, OPENED, TURNED, RESOLVED = range(4)
# What leads the statistic, if no gauge of a window does.
CUSUMS, SHORTFALLS = GAUGES, GAUGES + 1

# Entries of `Incident.course`. ONSET is infinite while none is open; LOUD is the latest point known to be changed; HOLD
# is the calm that it needs at least. All three count expected events, so that a quiet night ends no incident.
# MARK and CAUSE say what leads the statistic, and EARLY counts early steps in a row.
ONSET, LOUD, HOLD, MARK, CAUSE, EARLY = range(6)
HEIGHT, GAUGE = range(2)


class Rules(NamedTuple):
    """The constants for judging, as compiled loops read them."""

    has_windows: bool
    threshold: float
    gaps: Floats
    normal: Normal
    # The sizes, [gauge, octave], and each node's shortfall, that are worth 1 in the statistic.
    units: Floats
    shortfalls: Floats
    shortest: float
    longest: float
    least_change: float
    hold: float
    resolve_after: float  # 0 if the evidence decides
    tune: Floats


class Incident(NamedTuple):
    course: Floats
    # [HEIGHT or GAUGE, row of counts]: each window as it was last measured.
    windows: Floats


TUNE = np.array([0.6, 2.0, 0.5, 1.5, 2.0])


def rules_of(
    model: HawkesModel, tuning: ScanTuning, threshold: float | None, gaps: Floats, resolve_after: float | None
) -> Rules:
    limit, windows, horizon = float(threshold or math.inf), tuning.windows, float(tuning.horizon or math.inf)
    if windows is None:
        unused = Normal(model.baseline_table, np.empty(0), np.empty(0), 0.0, 0.0, 0.0, horizon)
        return Rules(False, limit, gaps, unused, np.empty((0, 0)), np.empty(0), 0.0, 0.0, 0.0, 0.0, 0.0, TUNE)
    return Rules(
        True,
        limit,
        gaps,
        normal_of(model, windows.episodes, windows.newcomers, windows.slack, horizon),
        np.array([windows.rise, windows.fall, windows.mix, windows.strangers]) / windows.height,
        np.array([tuning.nodes.get(node, tuning.node).shortfall or math.inf for node in model.nodes]) / windows.height,
        float(windows.shortest),
        horizon * float(model.mean_rates().sum()),
        float(tuning.least_change),
        float(windows.hold),
        float(resolve_after or 0.0),
        TUNE,
    )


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
        course[HOLD] = max(rules.hold, rules.tune[1] * (now - course[ONSET]))
        keep(counts, SETTLED)
    elif course[ONSET] == math.inf:
        follow(rules.normal, ledger)
    elif rules.resolve_after:
        course[ONSET] = math.inf if end - counts[SETTLED, TIME] >= rules.resolve_after else course[ONSET]
        keep(counts, FOLLOWED)
    else:
        course[LOUD] = max(course[LOUD], loud)
        if now - course[LOUD] >= max(course[HOLD], min(course[LOUD] - course[ONSET], rules.tune[2] * rules.longest)):
            news, course[ONSET], statistic = RESOLVED, math.inf, min(statistic, rules.threshold)
        else:
            height = _turn(rules, counts, course, scratch)
            if height:
                news, course[LOUD], statistic = TURNED, now, height
    return statistic, counts[int(course[MARK]), TIME], news


@uncounted
def _measure_windows(rules: Rules, counts: Floats, windows: Floats, scratch: Floats) -> None:
    for row in range(FIRST_MARK, len(counts)):
        if is_due(counts, row, rules.normal.horizon):
            since(counts, row, scratch[0])
            windows[HEIGHT, row], windows[GAUGE, row] = _height(rules, scratch[0], scratch[1])
        elif not counts[NOW, TIME] - counts[row, TIME] <= rules.normal.horizon:
            windows[HEIGHT, row] = 0.0


@uncounted
def _height(rules: Rules, window: Floats, sizes: Floats) -> tuple[float, int]:
    """What a window gives the statistic, and by which gauge. Beyond the longest limit, its relative size holds."""
    measure(window, rules.least_change, sizes)
    octave, last = octave_of(window[EXPECTED_EVENTS], rules.shortest), rules.units.shape[1] - 1
    below = min(int(octave), last)
    height, leader = 0.0, 0
    for gauge in range(len(rules.units)):
        unit = rules.units[gauge, below]
        if below < last:
            unit += (octave - below) * (rules.units[gauge, below + 1] - unit)
        else:
            unit *= 2.0 ** ((octave - last) / 2)
        if sizes[gauge] > height * unit:
            height, leader = sizes[gauge] / unit, gauge
    return height, leader


@uncounted
def _lead(rules: Rules, ledger: Ledger, incident: Incident, evidence: float, onset: float) -> tuple[float, float]:
    """Note what leads. Return its height, and the latest point since which anything is still far from normal."""
    counts, (course, windows) = ledger.counts, incident
    height, cause, leader, calm = evidence, CUSUMS, 0, rules.tune[0] * rules.threshold
    shortfall, node = _shortfall(rules, ledger.nodes[SHORTFALL])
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
def _shortfall(rules: Rules, shortfalls: Floats) -> tuple[float, int]:
    """The sum of the four greatest heights, so that nodes that stop together are found sooner, and the first's node."""
    first = second = third = fourth = 0.0
    leader = 0
    for node in range(len(rules.shortfalls)):
        height = shortfalls[node] / rules.shortfalls[node]
        leader = node if height > first else leader
        fourth, third = max(fourth, min(third, height)), max(third, min(second, height))
        second, first = max(second, min(first, height)), max(first, height)
    return first + second + third + fourth, leader


@uncounted
def _fell_short_at(ledger: Ledger, node: int) -> float:
    """The time of the mark since which a node is furthest behind."""
    counts, observed, expected = ledger.counts, FIRST_NODE + node, FIRST_NODE + ledger.nodes.shape[1] + node
    time, most = counts[NOW, TIME], -math.inf
    for row in range(FIRST_MARK, len(counts)):
        behind = MADE_GOOD * counts[row, observed] - counts[row, expected]
        if counts[row, TIME] < math.inf and behind > most:
            time, most = counts[row, TIME], behind
    return time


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

    An incident that keeps moving is one incident. A second change follows a steady spell, and leads further from normal.
    """
    window, settled, now = scratch[0], counts[SETTLED, EXPECTED_EVENTS], counts[NOW, EXPECTED_EVENTS]
    height, leader, gauge = rules.tune[3] * rules.threshold, 0, 0
    for row in range(FIRST_MARK, len(counts)):
        if is_due(counts, row, rules.normal.horizon) and counts[row, EXPECTED_EVENTS] > (settled + now) / 2:
            against_incident(counts, row, window)
            own_height, own_gauge = _height(rules, window, scratch[1])
            if own_height > height:
                height, leader, gauge = own_height, row, own_gauge
    if not leader:
        return 0.0
    if counts[leader, EXPECTED_EVENTS] - settled < rules.tune[4] * rules.hold or not _is_worse(counts, leader):
        keep(counts, SETTLED)
        return 0.0
    course[MARK], course[CAUSE] = leader, gauge
    return height


@uncounted
def against_incident(counts: Floats, row: int, window: Floats) -> None:
    """The window since a mark, expecting the rates that the incident had up to that mark."""
    since(counts, row, window)
    size = (len(window) - FIRST_NODE) // 2
    window[EXPECTED_EVENTS] *= _settled_ratio(counts, row, EVENTS, EXPECTED_EVENTS)
    window[EXPECTED_EPISODES] *= _settled_ratio(counts, row, EPISODES, EXPECTED_EPISODES)
    total = 0.0
    for node in range(FIRST_NODE, FIRST_NODE + size):
        window[node + size] *= _settled_ratio(counts, row, node, node + size)
        total += window[node + size]
    for node in range(FIRST_NODE, FIRST_NODE + size):
        window[node + size] *= window[EXPECTED_EVENTS] / total


@uncounted
def _settled_ratio(counts: Floats, row: int, observed: int, expected: int) -> float:
    before, after = counts[SETTLED], counts[row]
    return float((after[observed] - before[observed] + 0.5) / (after[expected] - before[expected] + 0.5))


@uncounted
def _is_worse(counts: Floats, row: int) -> bool:
    """Whether most of the move since a mark is on nodes that are now further from normal, and not a recovery."""
    size, balance = (counts.shape[1] - FIRST_NODE) // 2, 0.0
    for node in range(FIRST_NODE, FIRST_NODE + size):
        expected = counts[NOW, node + size] - counts[row, node + size]
        now, normal = math.sqrt(counts[NOW, node] - counts[row, node]), math.sqrt(expected)
        before = math.sqrt(expected * _settled_ratio(counts, row, node, node + size))
        balance += math.copysign((now - before) ** 2, abs(now - normal) - abs(before - normal))
    return balance > 0.0
