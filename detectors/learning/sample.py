"""The stretch of events to learn from, and its folds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from detectors.compiled import Floats, Indices
from detectors.errors import InputError
from detectors.events import checked_events, in_order
from detectors.fitting.likelihood import observed_span
from detectors.spans import is_within, merged_spans, without

FOLDS = 5
LEAST_EVENTS = 100


class Sample(NamedTuple):
    """Sorted events, all in [`start`, `until`) and none in the `gaps`."""

    times: Floats
    nodes: Indices
    names: Sequence[str]
    start: float
    until: float
    gaps: Floats

    @property
    def spans(self) -> Floats:
        return without(np.array([[self.start, self.until]]), self.gaps)

    @property
    def duration(self) -> float:
        """Of the time that was observed."""
        return float(np.diff(self.spans).sum())

    @property
    def counts(self) -> Floats:
        return np.bincount(self.nodes, minlength=len(self.names)).astype(float)

    def between(self, start: float, until: float) -> "Sample":
        inside = slice(*self.times.searchsorted([start, until]))
        return self._replace(times=self.times[inside], nodes=self.nodes[inside], start=start, until=until)

    def split(self, count: int) -> list["Sample"]:
        """Unbroken stretches that were observed for equally long, so that slow wander shows between them."""
        begins, ends = self.spans.T
        passed = np.cumsum(ends - begins)
        wanted = passed[-1] * np.arange(1, count) / count
        span = passed.searchsorted(wanted)
        bounds = [self.start, *(ends[span] - (passed[span] - wanted)).tolist(), self.until]
        return [self.between(*bounds[part : part + 2]) for part in range(count)]

    def leaving_out(self, gaps: Floats) -> "Sample":
        gaps = merged_spans([*self.gaps, *gaps])
        is_kept = ~is_within(self.times, gaps)
        return self._replace(times=self.times[is_kept], nodes=self.nodes[is_kept], gaps=gaps)


def take_sample(
    times: ArrayLike, nodes: ArrayLike, names: Sequence[str], start: float | None, until: float | None, gaps: Floats
) -> Sample:
    times, nodes = in_order(*checked_events(times, nodes, len(names)))
    (start, until), inside = observed_span(times, start, until)
    sample = Sample(times[inside], nodes[inside], names, start, until, gaps).leaving_out(gaps)
    kept = sample.times
    if len(kept) < LEAST_EVENTS:
        raise InputError(
            f"learning needs at least {LEAST_EVENTS} events, and there are {len(kept)} from {start:.15g} to "
            f"{until:.15g}" + (f": all of them run from {times[0]:.15g} to {times[-1]:.15g}" if len(times) else "")
        )
    if kept[0] == kept[-1]:
        raise InputError(f"learning needs events at different times, and all are at {kept[0]:.15g}")
    # A span that overshoots the recording must not teach that silence is normal.
    longest_gap, mean_gap = float(np.diff(kept).max()), float(kept[-1] - kept[0]) / len(kept)
    if kept[0] - start > longest_gap:
        start = float(kept[0])
    if not 0 < until - kept[-1] <= longest_gap:
        until = float(kept[-1]) + mean_gap
    sample = sample._replace(start=start, until=until)
    if any(len(fold.times) > 0.9 * len(kept) for fold in sample.split(FOLDS)):
        raise InputError(
            f"nine tenths of the events from {start:.15g} to {until:.15g} are in one fifth of that time, so none can "
            "be held out: choose a steadier span, or remove stray times"
        )
    return sample
