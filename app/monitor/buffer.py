"""Events that wait, added in any order and read in time order."""

from array import array
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.parts import Floats, Indices, in_order


class Batch(NamedTuple):
    times: Floats
    nodes: Indices

    @property
    def size(self) -> int:
        return len(self.times)

    def where(self, chosen: NDArray[np.bool_] | slice) -> "Batch":
        return Batch(self.times[chosen], self.nodes[chosen])

    def split(self, time: float) -> tuple["Batch", "Batch"]:
        """The events of an ordered batch that are before `time`, and the rest."""
        count = self.times.searchsorted(time)
        if count == 0:
            return NO_EVENTS, self
        if count == len(self.times):
            return self, NO_EVENTS
        times, nodes = self
        return Batch(times[:count], nodes[:count]), Batch(times[count:], nodes[count:])


NO_EVENTS = Batch(np.empty(0), np.empty(0, np.int32))


def merged(*batches: Batch) -> Batch:
    """The events of all the batches, in order."""
    filled = [batch for batch in batches if len(batch.times)]
    if len(filled) < 2:
        return Batch(*in_order(*filled[0])) if filled else NO_EVENTS
    times, nodes = zip(*filled, strict=True)
    return Batch(*in_order(np.concatenate(times), np.concatenate(nodes)))


class EventBuffer:
    __slots__ = ("_batches", "_ordered", "_single_nodes", "_single_times", "size")

    def __init__(self, events: Batch = NO_EVENTS) -> None:
        self.size = events.size
        self._ordered = NO_EVENTS
        self._batches = [events] if events.size else []
        self._single_times, self._single_nodes = array("d"), array("i")

    def append(self, times: list[float], nodes: list[int]) -> None:
        """For a few events at a time, which NumPy would be slow to take."""
        self._single_times.fromlist(times)
        self._single_nodes.fromlist(nodes)
        self.size += len(times)

    def extend(self, events: Batch) -> None:
        if events.size:
            self._batches.append(events)
            self.size += events.size

    def ordered(self) -> Batch:
        if self._single_times:
            self._batches.append(Batch(np.array(self._single_times), np.array(self._single_nodes, np.int32)))
            self._single_times, self._single_nodes = array("d"), array("i")
        if self._batches:
            self._ordered, self._batches = merged(self._ordered, *self._batches), []
        return self._ordered

    def pop_before(self, time: float) -> Batch:
        popped, rest = self.ordered().split(time)
        # A view of a few events would keep a large record's arrays alive.
        self._ordered = Batch(rest.times.copy(), rest.nodes.copy()) if popped.size > rest.size > 0 else rest
        self.size = rest.size
        return popped

    def holds_more_than(self, count: int, *, since: float) -> bool:
        """Whether more than `count` events are at or after `since`. It sorts only when the answer depends on that."""
        if self.size <= count or self.size - self._ordered.times.searchsorted(since) <= count:
            return False
        return self.ordered().split(since)[1].size > count
