"""The decentralised CUSUM. ℓ is a sum over target nodes, and a node's intensity needs only its parents' events.

A shard works out the logarithms for its own nodes, which is the part whose cost grows with the number of parents.
The maximum over τ does not split, so a shard hands over its sum for every τ, as a difference array: a `Partial`.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from detectors.compiled import Counts, Floats, Indices, compiled
from detectors.cusum import crowd, intensity
from detectors.cusum.block import LARGEST_BLOCK, Events, Steps, gather, no_events
from detectors.cusum.change import Change, Mask, Positions
from detectors.events import checked_events, in_order
from detectors.grid import steps_until


class Partial(NamedTuple):
    """The step that ends at `ends[i]` adds `amounts[i]` to the term of the event at `times[i]` on `nodes[i]`."""

    ends: Floats
    times: Floats
    nodes: Positions
    amounts: Floats

    @classmethod
    def join(cls, parts: Sequence["Partial"]) -> "Partial":
        """The sum of the parts, in order of steps."""
        none = cls(np.empty(0), np.empty(0), np.empty(0, np.uint32), np.empty(0))
        joined = cls(*map(np.concatenate, zip(none, *parts, strict=True)))
        return joined.where(joined.ends.argsort(kind="stable"))

    def where(self, chosen: Mask | Counts | slice) -> "Partial":
        return Partial(self.ends[chosen], self.times[chosen], self.nodes[chosen], self.amounts[chosen])

    def revisions(self, events: Events, steps: Steps) -> Floats:
        """The entries of a joined partial that fall in a block."""
        part = self.where(slice(*self.ends.searchsorted(steps.clock[[0, -1]], side="right")))
        step = steps.clock.searchsorted(part.ends) - 1
        # Complex numbers sort by their real and then their imaginary part, as events do by time and then node.
        event = (events.times + 1j * events.nodes).searchsorted(part.times + 1j * part.nodes)
        fits = (steps.first[step] <= event) & (event < steps.seen[step + 1])
        return np.bincount((steps.origin[step] + event)[fits], part.amounts[fits], steps.cells).astype(float)


class Shard:
    """Some target nodes of a CUSUM. It keeps no state, and needs only the events of the nodes marked in `inputs`."""

    def __init__(self, change: Change, restarts: bool) -> None:
        self._change, self._restarts = change, restarts
        self.inputs: Mask = change.rows.copy()
        self.inputs[change.edges.sources] = True

    def partials(
        self, times: Floats, nodes: Indices, start: float, grid: float, since: float
    ) -> Iterator[tuple[float, Partial]]:
        """The sums for the steps after the grid time `since`, in parts, each with the end of its last step.

        The events are all those of whole steps, and those within reach before `since`. Empty steps add nothing.
        """
        times, nodes = in_order(*checked_events(times, nodes, len(self.inputs)))
        ends = _ends_of_steps(times[times.searchsorted(since) :], float(start), float(grid))
        # A first step that ends at `since` gathers the history.
        events, steps = gather(no_events(), times, nodes, -np.inf, np.array([since]), self._change.reach, 1)
        while len(ends):
            recent, used = events.part(steps.first[-1], steps.seen[-1]), times.searchsorted(since)
            events, steps = gather(recent, times[used:], nodes[used:], since, ends, self._change.reach, LARGEST_BLOCK)
            revisions = self.log_ratios(events, steps)
            cells = np.flatnonzero(revisions)
            origins = steps.origin[: len(steps.clock) - 1]
            step = (origins + steps.first[:-1]).searchsorted(cells, side="right") - 1
            event = cells - origins[step]
            since, ends = float(steps.clock[-1]), ends[len(origins) :]
            yield since, Partial(steps.clock[step + 1], events.times[event], events.nodes[event], revisions[cells])

    def log_ratios(self, events: Events, steps: Steps) -> Floats:
        """The revisions that these nodes' intensities make in a block."""
        change, crowded = self._change, crowd.crowded_rows(self._change, events, steps)
        if crowded is None:
            return intensity.log_ratios(change, events, steps, self._restarts)
        revisions = intensity.log_ratios(change.only(~crowded), events, steps, self._restarts)
        crowd.add_log_ratios(change, crowded, events, steps, self._restarts, revisions)
        return revisions


@compiled
def _ends_of_steps(times: Floats, start: float, grid: float) -> Floats:
    ends, count = np.empty(len(times)), 0
    for time in times:
        if not count or time >= ends[count - 1]:
            ends[count], count = start + (steps_until(start, grid, time) + 1) * grid, count + 1
    return ends[:count]
