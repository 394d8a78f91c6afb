"""The base class for a detector that lives in a user's own package."""

import math
from abc import abstractmethod
from typing import Any

from detectors.compiled import Floats, Indices
from detectors.detector import Detector, Evidence
from detectors.errors import InputError
from detectors.model import HawkesModel

_PREFIX = "state."


class CustomDetector(Detector):
    """A detector of your own. Implement `blank` and `step`, and `explain` if it can name nodes.

    Keep all that changes in `state`, and set other attributes before calling this constructor. Batching, snapshots
    and thresholds are done for you. After a crossing the state is blank again. The change time is the last time at
    which the statistic was not above zero.
    """

    kind = "custom"

    def __init__(self, model: HawkesModel, *, grid: float, start: float = 0.0, threshold: float | None = None) -> None:
        super().__init__(model, grid=grid, start=start, threshold=threshold)

    @abstractmethod
    def blank(self) -> dict[str, Any]:
        """A new state that has seen nothing: finite numbers and NumPy arrays, by name.

        An array keeps its type and shape, unless it starts with the shape (0,), in which case its length may change.
        """

    @abstractmethod
    def step(self, state: dict[str, Any], times: Floats, nodes: Indices, begin: float, end: float) -> float:
        """Update `state` with the events from `begin` to just before `end`, and return the statistic.

        The events are in order. A step is one grid long, except that one with no events may be far longer.
        """

    def explain(self) -> list[Evidence]:
        """The nodes behind the latest statistic, strongest first. It may read `self.state`, but not change it."""
        return []

    @property
    def state(self) -> dict[str, Any]:
        return {key: vars(self)[_PREFIX + key] for key in self._types}

    @property
    def memory(self) -> float:
        return 0.0

    def _clear(self) -> None:
        blank = self.blank()
        self._types = {key: type(value) if type(value) in (int, float, bool) else None for key, value in blank.items()}
        self.state_fields = ("_calm_at", *(_PREFIX + key for key in blank))
        self._calm_at = self.now
        self._keep(blank)

    def _restart(self) -> None:
        self._clear()

    def _is_sound(self) -> bool:
        return self._calm_at <= self.now

    def _close(
        self, times: Floats, nodes: Indices, ends: Floats, statistic: Floats, change_time: Floats
    ) -> tuple[int, bool]:
        state, begin, first = self.state, self.now, 0
        for index, (end, last) in enumerate(zip(ends.tolist(), times.searchsorted(ends).tolist(), strict=True)):
            value = self.step(state, times[first:last].copy(), nodes[first:last].copy(), begin, end)
            if value is None or not math.isfinite(value):
                raise InputError(f"{type(self).__name__}.step must return a finite number, but returned {value}")
            if value <= 0:
                self._calm_at = end
            statistic[index], change_time[index], begin, first = value, self._calm_at, end, last
            if has_crossed := self.threshold is not None and value > self.threshold:
                break
        self._keep(state)
        return index + 1, has_crossed

    def _keep(self, state: dict[str, Any]) -> None:
        if state.keys() != self._types.keys():
            raise InputError(f"{type(self).__name__}.step must keep the keys that `blank` gave: {sorted(self._types)}")
        for key, value in state.items():
            if (kind := self._types[key]) and kind(value) != value:
                raise InputError(f"{type(self).__name__}: {key!r} starts as {kind.__name__}, so it cannot be {value}")
            vars(self)[_PREFIX + key] = kind(value) if kind else value
