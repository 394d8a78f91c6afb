"""What the consumer's thread has fetched, on its way to the agent."""

import asyncio
import threading
from collections.abc import Sequence
from typing import Any

import msgspec
from faust.types import TP

from app.worker.columns import Runs, join

# Live fetches are at least this many seconds apart, and up to this many are joined while the agent is busy. Each costs
# as much as ten thousand events, here and on the broker.
LIVE_SPACING, MOST_JOINED = 0.015, 40


class Fetch(msgspec.Struct, frozen=True):
    """All that a partition holds from offset `start` up to `end`, and the `reader` that was given to `read_from`."""

    reader: Any
    tp: TP
    start: int
    end: int
    lag: int
    # Whether more can be read at once. The lag also counts what an open transaction holds back.
    is_backlog: bool
    runs: Runs
    joined: int = 1


class Shelf:
    """Holds one fetch for each partition. It grows until it is taken, so a busy agent still gets the newest records.

    Make it on the agent's loop, which alone may `take`.
    """

    def __init__(self) -> None:
        self._fetches: dict[TP, Fetch] = {}
        # The least time from one request to a broker to the next.
        self.spacing = 0.0
        self._lock, self._filled, self._loop = threading.Lock(), asyncio.Event(), asyncio.get_running_loop()

    @property
    def wants_more(self) -> bool:
        with self._lock:
            return not any(fetch.is_backlog or fetch.joined >= MOST_JOINED for fetch in self._fetches.values())

    def put(self, fetches: Sequence[Fetch]) -> None:
        """It wakes `take`, even with no fetch."""
        self.spacing = 0.0 if any(fetch.is_backlog for fetch in fetches) else LIVE_SPACING
        with self._lock:
            for fetch in fetches:
                earlier = self._fetches.get(fetch.tp)
                # Another reader's partition has been closed.
                self._fetches[fetch.tp] = (
                    _joined(earlier, fetch) if earlier and earlier.reader is fetch.reader else fetch
                )
        self._loop.call_soon_threadsafe(self._filled.set)

    async def take(self) -> Fetch | None:
        """The fetch that has waited longest."""
        if not self._fetches:
            self._filled.clear()
            await self._filled.wait()
        with self._lock:
            return self._fetches.pop(next(iter(self._fetches))) if self._fetches else None


def _joined(earlier: Fetch, later: Fetch) -> Fetch:
    join(earlier.runs, later.runs)
    return msgspec.structs.replace(later, start=earlier.start, runs=earlier.runs, joined=earlier.joined + 1)
