"""Steps that end before their grid time, because events are pouring in."""

import numpy as np

from detectors.baseline import piece_at
from detectors.compiled import Counts, Floats, compiled
from detectors.grid import steps_until
from detectors.scan.ledger import Normal

# A step ends early once this many of its events have come at this many times the usual rate.
RUSH_EVENTS, RUSH_PACE = 8, 8.0
# The number doubles after this many early ends in a row, so that a flood costs few steps.
PATIENCE = 4


@compiled
def add_early_steps(
    planned: Counts,
    times: Floats,
    normal: Normal,
    start: float,
    substep: float,
    final: int,
    in_a_row: int,
) -> Counts:
    """The `planned` ends, counted in substeps from `start`, with early ones among and after them up to `final`.

    The choice depends only on the events before each end.
    """
    steps = np.empty(len(planned) + len(times) // RUSH_EVENTS, np.int64)
    count, event, slowest = 0, 0, normal.totals.min()
    for place in range(len(planned) + 1):
        last = planned[place] if place < len(planned) else final + 1
        first, end = event, start + last * substep
        while event < len(times) and times[event] < end:
            needed, time = RUSH_EVENTS << in_a_row // PATIENCE, times[event]
            event += 1
            # Most events fail on the slowest rate, which saves looking up their own.
            if event - first < needed or (time - times[event - needed]) * slowest * RUSH_PACE >= needed:
                continue
            if (time - times[event - needed]) * normal.totals[piece_at(normal.baseline, time)] * RUSH_PACE < needed:
                step = steps_until(start, substep, time) + 1
                if step < last:
                    steps[count], count, in_a_row = step, count + 1, in_a_row + 1
                    while event < len(times) and times[event] < start + step * substep:
                        event += 1
                    first = event
        if place < len(planned):
            steps[count], count, in_a_row = last, count + 1, 0
    return steps[:count]
