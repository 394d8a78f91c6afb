"""What the window detectors share: the events of the latest window, and the history that excites them."""

import math
from abc import abstractmethod
from typing import Self

import numpy as np

from detectors.compiled import Floats, Indices
from detectors.detector import Detector
from detectors.errors import InputError, require_positive
from detectors.events import are_sound
from detectors.model import HawkesModel
from detectors.windows.excitation import first_within

# New events are joined to the stored ones this many at a time, so that a crossing does not cost a copy of the batch.
EVENTS_PER_PASS = 1 << 14


class WindowDetector(Detector):
    """A statistic of the span [t − w, t), where w is `window`. The change time it reports is where that span begins.

    The span never reaches back past the start or the latest crossing, so at first it is shorter than w.
    """

    state_fields: tuple[str, ...] = ("_since", "_times", "_nodes")

    def __init__(
        self, model: HawkesModel, window: float, history: float, *, grid: float, start: float, threshold: float | None
    ) -> None:
        """`history` is how long before the window an event still matters."""
        self.window = require_positive("window", window)
        self._history = history
        super().__init__(model, grid=grid, start=start, threshold=threshold)

    @property
    def memory(self) -> float:
        return self.window + self._history

    def with_window(self, window: float) -> Self:
        """A fresh detector like this one, with another window."""
        twin = self.fresh(self.start)
        twin.window = require_positive("window", window)
        return twin

    @abstractmethod
    def _slide(
        self, times: Floats, nodes: Indices, begins: Floats, ends: Floats, statistic: Floats
    ) -> tuple[int, bool]:
        """`_close`, given each step's window and all the events that bear on it."""

    @property
    def _window_begin(self) -> float:
        return max(self.now - self.window, self._since)

    @property
    def _limit(self) -> float:
        return math.inf if self.threshold is None else float(self.threshold)

    def _clear(self) -> None:
        self._times: Floats = np.empty(0)
        self._nodes: Indices = np.empty(0, np.int32)
        self._restart()

    def _restart(self) -> None:
        self._since = self.now

    def _is_sound(self) -> bool:
        size = len(self.model.nodes)
        return self._since <= self.now and are_sound(self._times, self._nodes, size, -math.inf, self.now)

    def _close(
        self, times: Floats, nodes: Indices, ends: Floats, statistic: Floats, change_time: Floats
    ) -> tuple[int, bool]:
        batch = max(EVENTS_PER_PASS, len(self._times))
        ends = ends[: max(ends.searchsorted(times[batch]), 1) if batch < len(times) else None][:EVENTS_PER_PASS]
        new = times.searchsorted(ends[-1])
        times, nodes = np.concatenate([self._times, times[:new]]), np.concatenate([self._nodes, nodes[:new]])
        begins = np.maximum(ends - self.window, self._since, out=change_time[: len(ends)])
        count, crossed = self._slide(times, nodes, begins, ends, statistic)
        kept = slice(first_within(times, begins[count - 1], self._history), times.searchsorted(ends[count - 1]))
        self._times, self._nodes = times[kept].copy(), nodes[kept].copy()
        return count, crossed


def require_few_nodes(kind: str, model: HawkesModel, limit: int) -> None:
    if len(model.nodes) > limit:
        raise InputError(
            f"a {kind} detector tests every pair of nodes, so it takes at most {limit} nodes, not {len(model.nodes)}; "
            "use a scan detector, or split the network"
        )
