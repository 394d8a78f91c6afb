"""How far the counts in a window are from what was expected.

Every size is a distance between square roots of counts, which Poisson noise moves by about a half at any rate.
"""

import math

from detectors.compiled import Floats, inlined, uncounted, vectorised
from detectors.scan.ledger import (
    EPISODES,
    EVENTS,
    EXPECTED_EPISODES,
    EXPECTED_EVENTS,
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
LOOKS = 4


@inlined
def is_due(counts: Floats, row: int, horizon: float) -> bool:
    """Whether the window since this mark is to be measured at this step. The rounder the step, the more are."""
    step = int(counts[NOW, STEP])
    is_young = step - counts[row, STEP] < 2 * LOOKS * (step & -step)
    return bool(is_young & (counts[row, TIME] < counts[NOW, TIME]) & (counts[NOW, TIME] - counts[row, TIME] <= horizon))


@inlined
def since(counts: Floats, row: int, window: Floats) -> None:
    now, then = counts[NOW], counts[row]
    for column in range(len(window)):
        window[column] = now[column] - then[column]


@inlined
def measure(window: Floats, spreads: Floats, least_change: float, sizes: Floats) -> None:
    """Fill in each gauge's size, less what a change of `least_change` would account for.

    `spreads` are how far each node strays, at most, in normal windows of this length.
    """
    events, expected, size = window[EVENTS], window[EXPECTED_EVENTS], len(spreads)
    sizes[RISE] = _root(events) - _root(expected * (1.0 + least_change))
    sizes[FALL] = _root(window[EXPECTED_EPISODES] * (1.0 - least_change)) - _root(window[EPISODES])
    sizes[NEWCOMERS] = _root(window[FIRST_NODE + size]) - _root(window[-1])
    observed, usual, scale = _by_node(window)
    sizes[MIX] = _mix(observed, usual, scale, spreads, 1.0 - math.sqrt(1.0 - least_change))


@inlined
def _by_node(window: Floats) -> tuple[Floats, Floats, float]:
    """Each node's events, its expected events, and the factor that makes those as many as there were."""
    scale = (window[EVENTS] + 1.0) / (window[EXPECTED_EVENTS] + 1.0)
    return window[FIRST_NODE:], window[(len(window) + FIRST_NODE) // 2 :], scale


@vectorised
def _mix(observed: Floats, expected: Floats, scale: float, spreads: Floats, harmless: float) -> float:
    total = 0.0
    for node in range(len(spreads)):
        share = _root(scale * expected[node])
        stray = _root(observed[node]) - share
        beyond = abs(stray) - harmless * share
        total += ((RISE_WEIGHT if stray > 0.0 else 1.0) * (beyond if beyond > 0.0 else 0.0) / spreads[node]) ** 2
    return math.sqrt(total)


@uncounted
def widen(window: Floats, spreads: Floats) -> None:
    """Make the spreads cover this window."""
    observed, expected, scale = _by_node(window)
    for node in range(len(spreads)):
        spreads[node] = max(spreads[node], abs(_root(observed[node]) - _root(scale * expected[node])))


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


@inlined
def _root(count: float) -> float:
    return math.sqrt(count + OFFSET)
