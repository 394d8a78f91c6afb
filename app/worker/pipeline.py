"""Tells a stalled pipeline from a silent network: networks seldom stop together, unless what carries them has."""

import math
from collections import Counter
from collections.abc import Hashable, Sequence

from app.kafka.backlog import Backlog

# Networks stopped together if they were last heard in the same or neighbouring periods of this many seconds.
TOGETHER = 15.0
# More than this many that stop together share a cause. So do as few as this, if no other is heard any more.
MOST_ALONE, FEWEST_OF_ALL = 10, 3


class Pipeline:
    """What one worker knows. It only decides whether markers are written, so none of it is stored."""

    def __init__(self) -> None:
        # When a live network was last heard.
        self.heard_at = -math.inf
        self.is_pack_stalled = False
        self._unpacked: dict[tuple[str, int], int] = {}
        self._stopped: dict[Hashable, int] = {}
        self._periods: Counter[int] = Counter()

    @property
    def cut_off(self) -> int:
        """How many networks have stopped together, and raise no alarm for it."""
        return sum(count for period, count in self._periods.items() if self._is_shared(period))

    def see_unpacked(self, backlogs: Sequence[Backlog]) -> None:
        """Call it every few seconds, with all that `pack` and the sources read. No answer counts as a backlog."""
        waiting = {(each.topic, each.partition): each.offset for each in backlogs if each.waiting != 0}
        before, self._unpacked = self._unpacked, waiting
        self.is_pack_stalled = not before.items().isdisjoint(self._unpacked.items())

    def add(self, network: Hashable, seen_at: float) -> None:
        """Note a network whose silence would raise an alarm."""
        self.remove(network)
        period = self._stopped[network] = int(seen_at // TOGETHER)
        self._periods[period] += 1

    def remove(self, network: Hashable) -> None:
        if (period := self._stopped.pop(network, None)) is not None:
            self._periods[period] -= 1
            if not self._periods[period]:
                del self._periods[period]

    def explains(self, network: Hashable) -> bool:
        return self._is_shared(self._stopped[network])

    def _is_shared(self, period: int) -> bool:
        count = sum(self._periods[each] for each in (period - 1, period, period + 1))
        return count > MOST_ALONE or (count >= FEWEST_OF_ALL and self.heard_at < (period + 2) * TOGETHER)
