"""The Shewhart chart: a count of the events in the window."""

import numpy as np
from numpy.typing import NDArray

from detectors.baseline import baseline_counts
from detectors.compiled import Floats, Indices
from detectors.detector import Evidence
from detectors.errors import InputError, require_not_negative, require_positive
from detectors.model import HawkesModel
from detectors.windows.attribution import strongest
from detectors.windows.window import WindowDetector


class Shewhart(WindowDetector):
    """Counts the events of all nodes in the window, and crosses when the count is outside [`lower`, `upper`].

    `threshold` is `upper`. The lower limit applies only once a whole window has passed since the start or a crossing.

    >>> from detectors import Exponential
    >>> chart = Shewhart(HawkesModel(["a"], [1.0], Exponential(1.0)), window=2.0, upper=2, grid=1.0)
    >>> trace = chart.update([0.5, 1.2, 2.1, 2.2, 3.5], [0, 0, 0, 0, 0], until=4.0)
    >>> trace.statistic.tolist(), trace.crossed.tolist()
    ([1.0, 2.0, 3.0, 1.0], [False, False, True, False])
    """

    kind = "shewhart"

    def __init__(
        self,
        model: HawkesModel,
        window: float,
        *,
        lower: float | None = None,
        upper: float | None = None,
        grid: float,
        start: float = 0.0,
    ) -> None:
        if lower is not None:
            require_not_negative("lower", lower)
        if upper is not None and require_positive("upper", upper) < (lower or 0):
            raise InputError(f"lower ({lower}) must not be above upper ({upper})")
        self.lower = lower
        super().__init__(model, window, 0.0, grid=grid, start=start, threshold=upper)

    def explain(self) -> list[Evidence]:
        """The nodes furthest from their mean count, in the direction in which the total is."""
        begin = self._window_begin
        if begin == self.now:
            return []
        # Mean rates are linear in the baseline, so its integral gives mean counts.
        counts = baseline_counts(self.model.baseline_table, begin, self.now)
        expected = self.model.replace(baseline=counts, schedule=None).mean_rates()
        excess = np.bincount(self._nodes, minlength=len(expected)) - expected
        scores, growth = excess if excess.sum() >= 0 else -excess, excess / expected
        return [Evidence(node, None, float(scores[node]), float(growth[node])) for node in strongest(scores)]

    def _slide(
        self, times: Floats, nodes: Indices, begins: Floats, ends: Floats, statistic: Floats
    ) -> tuple[int, bool]:
        counts = times.searchsorted(ends) - times.searchsorted(begins)
        outside = counts > self._limit
        if self.lower:
            outside |= (counts < self.lower) & is_whole(self.window, begins, ends)
        crossed = bool(outside.any())
        closed = int(outside.argmax()) + 1 if crossed else len(ends)
        statistic[:closed] = counts[:closed]
        return closed, crossed


def is_whole(window: float, begins: Floats, ends: Floats) -> NDArray[np.bool_]:
    """Which spans are a whole window long, up to the rounding of grid times."""
    return np.asarray(ends - begins >= window - 4 * np.spacing(np.maximum(np.abs(begins), np.abs(ends))))
