"""One network's events in memory."""

import re
from dataclasses import dataclass, replace

from detectors.parts import Floats, Indices

DEFAULT_NETWORK = "default"
# The years 2001 to 2033, in Unix seconds.
RECENT = (1e9, 2e9)


@dataclass(frozen=True, eq=False)
class Recording:
    """Events in time order. `nodes` are indices into `names`, which are in natural order: 2 comes before 10.

    `dated` says that the times are Unix seconds. `unobserved` lists the sorted, disjoint spans in which the network
    was not recorded, so that the lack of events there means nothing.
    """

    names: list[str]
    times: Floats
    nodes: Indices
    dated: bool = False
    unobserved: tuple[tuple[float, float], ...] = ()

    def between(self, since: float | None = None, until: float | None = None) -> "Recording":
        """The events with `since` ≤ time < `until`, without copying. All else is kept."""
        first = None if since is None else self.times.searchsorted(since)
        last = None if until is None else self.times.searchsorted(until)
        return replace(self, times=self.times[first:last], nodes=self.nodes[first:last])


def natural_order(name: str) -> tuple[list[str | tuple[int, str]], str]:
    """A sort key that compares runs of digits as numbers."""
    parts = re.split(r"([0-9]+)", name)
    return [(len(part.lstrip("0")), part.lstrip("0")) if odd % 2 else part for odd, part in enumerate(parts)], name
