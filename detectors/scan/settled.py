"""Comparing a window with the rates at which an open incident has settled, in place of the normal ones."""

import math

from detectors.compiled import Floats, uncounted
from detectors.scan.ledger import EPISODES, EVENTS, EXPECTED_EPISODES, EXPECTED_EVENTS, FIRST_NODE, NOW, SETTLED
from detectors.scan.sizes import since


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
def is_worse(counts: Floats, row: int) -> bool:
    """Whether most of the move since a mark is on nodes that are now further from normal, and not a recovery."""
    size, balance = (counts.shape[1] - FIRST_NODE) // 2, 0.0
    for node in range(FIRST_NODE, FIRST_NODE + size):
        expected = counts[NOW, node + size] - counts[row, node + size]
        now, normal = math.sqrt(counts[NOW, node] - counts[row, node]), math.sqrt(expected)
        before = math.sqrt(expected * _settled_ratio(counts, row, node, node + size))
        balance += math.copysign((now - before) ** 2, abs(now - normal) - abs(before - normal))
    return balance > 0.0
