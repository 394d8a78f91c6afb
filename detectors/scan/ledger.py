"""Running counts of the events seen and expected, and copies of them from earlier times.

The counts since any such mark are a window. Marks thin out with age, so a few dozen give windows of every length.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.baseline import BaselineTable, add_baseline, piece_at
from detectors.compiled import Floats, Indices, uncounted
from detectors.model import HawkesModel
from detectors.scan.tuning import Habits
from detectors.timezones import HOUR, offset_at

# A row of counts holds these, then each node's events, then each node's expected events. The last node stands for all
# those that the model lacks.
TIME, STEP, EVENTS, EXPECTED_EVENTS, EPISODES, EXPECTED_EPISODES, FIRST_NODE = range(7)
# The rows before the marks: the counts up to now, to when the normal last moved, and to when an incident last did.
NOW, FOLLOWED, SETTLED, FIRST_MARK = range(4)
# Rows of `Ledger.nodes`. The last column holds the LEVEL of the episodes, and as LAST_EVENT the last time at which the
# jobs could not be timed. A job is ALLOWED so many events by now, and has OWED so many for less than its slack.
LEVEL, LAST_EVENT, SHORTFALL, ALLOWED, OWED = range(5)

# An event is a whole episode if its node was quiet before it for this share of a mean gap. So a burst counts as one.
EPISODE_GAP = 0.35
# A node's shortfall gains its expected events and loses this many for each that comes, so it grows only on a node that
# has all but stopped.
MADE_GOOD = 3.0
# A job's run is as expected if its size is within this factor of the usual.
RUN_LEEWAY = 2.0

# The normal moves this many times in a horizon. Each node moves by this share of what it has strayed from the total.
MOVES, NODE_PULL = 4, 1 / 8
# A stray counts for no more than this factor, so that a great change cannot be absorbed before it is found.
GREATEST_STRAY = 2.0
LEAST_LEVEL = 1e-3


class Normal(NamedTuple):
    """What the model expects whatever the history, as compiled loops read it."""

    baseline: BaselineTable
    gains: Floats  # [node], its events for each one from its baseline
    totals: Floats  # [piece], the network's rate
    is_job: NDArray[np.bool_]
    slack: float
    episodes: float
    newcomers: float
    horizon: float
    pull: float


class Ledger(NamedTuple):
    counts: Floats  # [row, column]; an unused mark's time is infinite
    nodes: Floats  # [row, node + 1]


def normal_of(model: HawkesModel, habits: Habits, horizon: float) -> Normal:
    table, gains = model.baseline_table, model.mean_rates() / model.mean_baseline()
    is_job = np.array([node in habits.jobs for node in model.nodes])
    numbers = habits.slack, habits.episodes, habits.newcomers, horizon, habits.pull
    return Normal(table, gains, table.rates @ gains, is_job, *map(float, numbers))


def open_ledger(size: int, steps: float, now: float) -> Ledger:
    """For windows of up to `steps` steps."""
    marks = 2 * (math.ceil(math.log2(max(steps, 2))) + 1)
    ledger = Ledger(np.zeros((FIRST_MARK + marks, FIRST_NODE + 2 * (size + 1))), np.zeros((OWED + 1, size + 1)))
    ledger.nodes[LEVEL] = 1.0
    pass_over(ledger, now)
    forget(ledger)
    return ledger


@uncounted
def forget(ledger: Ledger) -> None:
    """Let every window begin now."""
    for row in range(FIRST_MARK, len(ledger.counts)):
        ledger.counts[row, TIME] = math.inf
    for node in range(ledger.nodes.shape[1]):
        ledger.nodes[SHORTFALL, node] = 0.0
    keep(ledger.counts, FOLLOWED)
    keep(ledger.counts, len(ledger.counts) - 1)


@uncounted
def keep(counts: Floats, row: int) -> None:
    for column in range(counts.shape[1]):
        counts[row, column] = counts[NOW, column]


@uncounted
def mark(counts: Floats) -> int:
    """Keep the counts in the row that this step's number names, which is reused the later the rounder that is."""
    step, rank, top = int(counts[NOW, STEP]), 0, (len(counts) - FIRST_MARK) // 2 - 1
    while rank < top and not step >> rank & 1:
        rank += 1
    row = FIRST_MARK + 2 * rank + (~step >> top & 1 if rank == top else step >> rank + 1 & 1)
    keep(counts, row)
    return row


@uncounted
def enter(normal: Normal, ledger: Ledger, times: Floats, nodes: Indices, end: float, scratch: Floats) -> None:
    """Add the step that ends at `end`, whose events these are."""
    row, size, begin = ledger.counts[NOW], len(normal.gains), ledger.counts[NOW, TIME]
    level, last_event, shortfall = ledger.nodes[LEVEL], ledger.nodes[LAST_EVENT], ledger.nodes[SHORTFALL]
    usual, expected, unmoved, episodes = scratch[:size], 0.0, 0.0, 0.0
    _expect(normal, begin, end, usual)
    if normal.slack:
        _expect_of_jobs(normal, ledger, nodes, end, usual, scratch[size : 2 * size])
    for event in range(len(times)):
        time, node = times[event], nodes[event]
        row[FIRST_NODE + node] += 1.0
        if node == size:
            continue
        rate = normal.baseline.rates[piece_at(normal.baseline, time), node] * normal.gains[node]
        episode = min((time - last_event[node]) * rate * (1 / EPISODE_GAP), 1.0)
        episodes += normal.episodes if normal.is_job[node] else episode
        last_event[node] = time
        shortfall[node] -= MADE_GOOD
    for node in range(size):
        row[FIRST_NODE + size + 1 + node] += level[node] * usual[node]
        shortfall[node] = max(shortfall[node] + level[node] * usual[node], 0.0)
        expected += level[node] * usual[node]
        unmoved += usual[node]
    row[-1] += normal.newcomers * expected
    row[EVENTS] += len(times)
    row[EPISODES] += episodes
    row[EXPECTED_EVENTS] += (1.0 + normal.newcomers) * expected
    row[EXPECTED_EPISODES] += level[size] * normal.episodes * unmoved
    row[TIME], row[STEP] = end, row[STEP] + 1.0


@uncounted
def _expect_of_jobs(normal: Normal, ledger: Ledger, nodes: Indices, end: float, usual: Floats, due: Floats) -> None:
    """A job may run early or late. So its events are expected as they come, or else once its slack has run out."""
    begin, slack, size, clock = ledger.counts[NOW, TIME], normal.slack, len(usual), normal.baseline.clock
    level, allowed, owed = ledger.nodes[LEVEL], ledger.nodes[ALLOWED], ledger.nodes[OWED]
    # Schedulers differ in what they do with the hour that daylight saving skips or repeats.
    if offset_at(clock, begin - HOUR)[1] < end + HOUR:
        ledger.nodes[LAST_EVENT, size] = end
    is_excused = begin < ledger.nodes[LAST_EVENT, size] + 2 * slack

    _expect(normal, begin + slack, end + slack, due)
    for node in range(size):
        if normal.is_job[node]:
            usual[node] = 0.0
            allowed[node] += RUN_LEEWAY * level[node] * due[node]
            owed[node] += level[node] * due[node]
    for node in nodes:
        if node < size and normal.is_job[node]:
            usual[node] += (1.0 if is_excused else min(allowed[node], 1.0)) / level[node]
            allowed[node], owed[node] = max(allowed[node] - 1.0, 0.0), max(owed[node] - RUN_LEEWAY, 0.0)
    _expect(normal, end - slack, end + slack, due)
    for node in range(size):
        overdue = max(owed[node] - level[node] * due[node], 0.0)
        usual[node] += 0.0 if is_excused else overdue / level[node]
        allowed[node], owed[node] = min(allowed[node], RUN_LEEWAY * level[node] * due[node]), owed[node] - overdue


@uncounted
def _expect(normal: Normal, begin: float, end: float, usual: Floats) -> None:
    for node in range(len(usual)):
        usual[node] = 0.0
    add_baseline(normal.baseline, begin, end, usual)
    for node in range(len(usual)):
        usual[node] *= normal.gains[node]


@uncounted
def follow(normal: Normal, ledger: Ledger) -> None:
    """If it is time, move the levels towards the events since they last moved."""
    now, then, level, size = ledger.counts[NOW], ledger.counts[FOLLOWED], ledger.nodes[LEVEL], len(normal.gains)
    if now[TIME] - then[TIME] < normal.horizon / MOVES:
        return
    total = _stray(now[EVENTS] - then[EVENTS], now[EXPECTED_EVENTS] - then[EXPECTED_EVENTS])
    for node in range(size):
        observed, expected = FIRST_NODE + node, FIRST_NODE + size + 1 + node
        own = _stray(now[observed] - then[observed], (now[expected] - then[expected]) * (1.0 + total))
        level[node] = max(level[node] * (1.0 + normal.pull * total) * (1.0 + NODE_PULL * own), LEAST_LEVEL)
    episodes = _stray(now[EPISODES] - then[EPISODES], now[EXPECTED_EPISODES] - then[EXPECTED_EPISODES])
    level[size] = max(level[size] * (1.0 + normal.pull * episodes), LEAST_LEVEL)
    keep(ledger.counts, FOLLOWED)


@uncounted
def _stray(observed: float, expected: float) -> float:
    return min(max((observed + 1.0) / (expected + 1.0), 1.0 / GREATEST_STRAY), GREATEST_STRAY) - 1.0


@uncounted
def pass_over(ledger: Ledger, end: float) -> None:
    """Let a step go by that says nothing."""
    ledger.counts[NOW, TIME] = end
    for node in range(ledger.nodes.shape[1]):
        # Each node's next event is a whole episode. Were it less, many nodes together would seem to fall.
        ledger.nodes[LAST_EVENT, node], ledger.nodes[OWED, node] = -math.inf, 0.0
    ledger.nodes[LAST_EVENT, -1] = end
