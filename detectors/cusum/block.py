"""A run of steps with their events, small enough for the processor's cache."""

from typing import NamedTuple

import numpy as np

from detectors.compiled import Counts, Floats, Indices, compiled
from detectors.cusum.change import Positions

# Events in a block. What follows a crossing is thrown away, so blocks start small and grow.
FIRST_BLOCK, LARGEST_BLOCK = 2048, 16384
# A step that has more events than this within reach is a block of its own, and is searched for bursts.
CROWDED = 4096


class Events(NamedTuple):
    """In order of time and then node. Events of one node at one time are a single entry, with their count."""

    times: Floats
    nodes: Positions
    counts: Floats

    def part(self, begin: int, end: int) -> "Events":
        return Events(self.times[begin:end].copy(), self.nodes[begin:end].copy(), self.counts[begin:end].copy())


class Steps(NamedTuple):
    """Step s runs from `clock[s]` to `clock[s + 1]`. At `clock[s]` the events `first[s]:seen[s]` are within reach.

    So step s can add to the terms of the events `first[s]:seen[s + 1]`. An array of *revisions* has a cell for each
    such pair: that of event k in step s is `origin[s] + k`, and there are `cells` of them.
    """

    clock: Floats
    first: Counts
    seen: Counts
    origin: Counts
    cells: int


def no_events() -> Events:
    return Events(np.empty(0), np.empty(0, np.uint32), np.empty(0))


@compiled
def gather(
    history: Events, new_times: Floats, new_nodes: Indices, now: float, ends: Floats, reach: float, size: int
) -> tuple[Events, Steps]:
    """One or more of the steps to `ends`, with about `size` new events after the `history` that is within reach."""
    old_times, old_nodes, old_counts = history
    steps, room = 1, min(size, len(new_times))
    while steps < min(len(ends), size) and (room == len(new_times) or ends[steps] <= new_times[room]):
        steps += 1
    while room < len(new_times) and new_times[room] < ends[0]:
        room += 1
    count = len(old_times)
    while count and now - old_times[len(old_times) - count] > reach:
        count -= 1
    times, nodes, counts = np.empty(count + room), np.empty(count + room, np.uint32), np.empty(count + room)
    for event in range(count):
        old = len(old_times) - count + event
        times[event], nodes[event], counts[event] = old_times[old], old_nodes[old], old_counts[old]

    clock, origin = np.empty(steps + 1), np.empty(steps + 1, np.int64)
    first, seen = np.empty(steps + 1, np.int64), np.empty(steps + 1, np.int64)
    clock[0], first[0], seen[0] = now, 0, count
    step, cells, taken, oldest = 0, 0, 0, 0
    last_time, last_node = -np.inf, -1
    while step < steps and cells < 8 * size:
        end = ends[step]
        while taken < room and new_times[np.uint64(taken)] < end:
            time, node, place = new_times[np.uint64(taken)], new_nodes[np.uint64(taken)], np.uint64(count)
            if time == last_time and node == last_node:
                counts[count - 1] += 1.0
            else:
                times[place], nodes[place], counts[place] = time, node, 1.0
                count += 1
            last_time, last_node, taken = time, node, taken + 1
        width = count - oldest
        if width > CROWDED and step:
            break
        origin[step], cells = cells - oldest, cells + width
        while oldest < count and end - times[np.uint64(oldest)] > reach:
            oldest += 1
        step += 1
        clock[step], first[step], seen[step] = end, oldest, count
        if width > CROWDED:
            break
    count, step = seen[step], step + 1
    events = Events(times[:count], nodes[:count], counts[:count])
    return events, Steps(clock[:step], first[:step], seen[:step], origin, cells)
