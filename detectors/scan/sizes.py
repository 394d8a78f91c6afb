"""How far the counts in a window are from what was expected.

Every size is a distance between square roots of counts, which Poisson noise moves by about a half at any rate.
"""

import math

from detectors.compiled import Floats, uncounted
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
def measure(window: Floats, least_change: float, sizes: Floats) -> None:
    """Fill in each gauge's size, less what a change of `least_change` would account for."""
    events, expected, size = window[EVENTS], window[EXPECTED_EVENTS], (len(window) - FIRST_NODE) // 2
    sizes[RISE] = _root(events) - _root(expected * (1.0 + least_change))
    sizes[FALL] = _root(window[EXPECTED_EPISODES] * (1.0 - least_change)) - _root(window[EPISODES])
    sizes[NEWCOMERS] = _root(window[FIRST_NODE + size - 1]) - _root(window[-1])
    # Hellinger's distance from the expected shares of as many events as there were.
    overlap = 0.0
    for node in range(FIRST_NODE, FIRST_NODE + size):
        overlap += math.sqrt(window[node] * window[node + size])
    distance = 2.0 * (events - overlap * math.sqrt(events / expected)) if expected else 0.0
    sizes[MIX] = math.sqrt(max(distance, 0.0)) - (1.0 - math.sqrt(1.0 - least_change)) * math.sqrt(events)


@uncounted
def octave_of(expected: float, shortest: float) -> float:
    """How many times `shortest` must be doubled to give a window's expected events."""
    return math.log2(max(expected / shortest, 1.0))


@uncounted
def _root(count: float) -> float:
    return math.sqrt(count + OFFSET)
