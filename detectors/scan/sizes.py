"""How far the counts in a window are from what was expected.

Every size is a distance between square roots of counts, which Poisson noise moves by about a half at any rate.
"""

import math

from detectors.compiled import Floats, inlined, uncounted
from detectors.scan.ledger import (
    EPISODES,
    EVENTS,
    EXPECTED_EPISODES,
    EXPECTED_EVENTS,
    FIRST_MARK,
    FIRST_NODE,
    NOW,
    STEP,
    TIME,
)

# More events; fewer episodes; other shares among the nodes; events on nodes that the model lacks.
RISE, FALL, MIX, NEWCOMERS = range(4)
GAUGES = 4

# Anscombe's constant, which steadies the root of a small count.
OFFSET = 0.375
# In the mix, a node that gains counts for less than one that loses: it can burst to any height, but fall only to zero.
RISE_WEIGHT = 0.6
# A window is measured about this many times while it doubles in length.
LOOKS = 8


@uncounted
def is_due(counts: Floats, row: int, horizon: float) -> bool:
    """Whether the window since this mark is to be measured at this step."""
    if row < FIRST_MARK or not 0.0 < counts[NOW, TIME] - counts[row, TIME] <= horizon:
        return False
    step, pause = int(counts[NOW, STEP]), 1
    while 2 * LOOKS * pause <= step - counts[row, STEP]:
        pause *= 2
    return not step & pause - 1


@uncounted
def since(counts: Floats, row: int, window: Floats) -> None:
    for column in range(len(window)):
        window[column] = counts[NOW, column] - counts[row, column]


@uncounted
def measure(window: Floats, spreads: Floats, least_change: float, sizes: Floats) -> None:
    """Fill in each gauge's size, less what a change of `least_change` would account for.

    `spreads` are how far each node strays, at most, in normal windows of this length.
    """
    events, expected, size = window[EVENTS], window[EXPECTED_EVENTS], len(spreads)
    sizes[RISE] = _root(events) - _root(expected * (1.0 + least_change))
    sizes[FALL] = _root(window[EXPECTED_EPISODES] * (1.0 - least_change)) - _root(window[EPISODES])
    sizes[NEWCOMERS] = _root(window[FIRST_NODE + size]) - _root(window[-1])
    total, harmless = 0.0, 1.0 - math.sqrt(1.0 - least_change)
    for node in range(size):
        share = share_of(window, node)
        stray = _root(window[FIRST_NODE + node]) - share
        total += (max(RISE_WEIGHT * (stray - harmless * share), -stray - harmless * share, 0.0) / spreads[node]) ** 2
    sizes[MIX] = math.sqrt(total)


@inlined
def share_of(window: Floats, node: int) -> float:
    """The root of a node's usual share of as many events as there were."""
    scale = (window[EVENTS] + 1.0) / (window[EXPECTED_EVENTS] + 1.0)
    return _root(scale * window[(len(window) + FIRST_NODE) // 2 + node])


@uncounted
def widen(window: Floats, spreads: Floats) -> None:
    """Make the spreads cover this window."""
    for node in range(len(spreads)):
        spreads[node] = max(spreads[node], abs(_root(window[FIRST_NODE + node]) - share_of(window, node)))


@uncounted
def joint_shortfall(shortfalls: Floats, units: Floats) -> tuple[float, int]:
    """The sum of the four greatest heights, so that nodes that stop together are found sooner, and the first's node."""
    first = second = third = fourth = 0.0
    leader = 0
    for node in range(len(units)):
        height = shortfalls[node] / units[node]
        leader = node if height > first else leader
        fourth, third = max(fourth, min(third, height)), max(third, min(second, height))
        second, first = max(second, min(first, height)), max(first, height)
    return first + second + third + fourth, leader


@uncounted
def octave_of(expected: float, shortest: float) -> float:
    """How many times `shortest` must be doubled to give a window's expected events."""
    return math.log2(max(expected / shortest, 1.0))


@uncounted
def _root(count: float) -> float:
    return math.sqrt(count + OFFSET)
