"""A detector's recent past in a ring of bins, for the live page. No result depends on it, so it is never stored."""

import math

import numpy as np
from numba import types
from numpy.typing import NDArray

from app.monitor.buffer import Batch
from app.monitor.expectation import expected_events
from app.records import Alarm
from app.records.views import Picture
from detectors import Detector, Scan
from detectors.parts import Floats, Indices, declared

BINS = 120
# A bin has at least this many steps, and about this many of the baseline's events, or its count would be all noise.
LEAST_STEPS, BIN_EVENTS = 2, 20
# The columns of a bin, before its counts.
EXPECTED, PEAK, DIP, FIRST_ROW = range(4)
# An end this near the start of a bin, as a share of it, is rounding, and closes the bin before.
_ROUNDING = 1e-5
_NO_STEPS = np.empty(0)


class Tape:
    __slots__ = ("_cells", "_last", "_lower", "_name", "_priced", "_since", "_until", "_width", "detector")

    def __init__(self, name: str, detector: Detector, lower: float | None, most_rows: int) -> None:
        """With more nodes than `most_rows`, neighbours share a row."""
        self._name, self.detector, self._lower = name, detector, lower
        step_events = sum(detector.model.mean_baseline().tolist()) * detector.grid
        self._width = detector.grid * max(LEAST_STEPS, round(min(BIN_EVENTS / max(step_events, 1e-9), 64)))
        self._since = self._until = detector.now
        self._cells = np.zeros((BINS, FIRST_ROW + min(len(detector.model.nodes), most_rows) + 1), np.float32)
        # The latest bin, and the first whose expected events are not final.
        self._priced = self._bin_after(self._since)
        self._last = self._priced - 1

    def note(
        self, events: Batch, first: int, until: float, ends: Floats = _NO_STEPS, statistic: Floats = _NO_STEPS
    ) -> int:
        """Take the events from number `first` that are before `until`, and steps. Return the next event's number."""
        detector, self._until = self.detector, until
        self._last, first = _note(
            self._cells, self._last, detector.start, self._width, len(detector.model.nodes),
            events.times, events.nodes, first, until, ends, statistic,
        )  # fmt: skip
        return first

    def picture(self) -> Picture | None:
        detector, width, last = self.detector, self._width, self._last
        if (first := max(self._bin_after(self._since), last - BINS + 1)) > last:
            return None
        unpriced = np.arange(max(first, self._priced), last + 2)
        edges = detector.start + unpriced * width
        edges[0], edges[-1] = max(edges[0], self._since), self._until
        self._cells[unpriced[:-1] % BINS, EXPECTED] = self._level * expected_events(detector.model, edges)
        self._priced = last

        cells = self._cells.take(np.arange(first, last + 1) % BINS, axis=0)
        counts, names, origin = cells[:, FIRST_ROW:], detector.model.nodes, detector.start + first * width
        rows = counts.shape[1] - 1
        return Picture(
            self._name,
            detector.threshold,
            self._lower,
            origin,
            width,
            max(origin, self._since),
            self._until,
            [names[-(-row * len(names) // rows)] for row in range(rows)],
            len(names),
            counts.astype(np.min_scalar_type(int(counts.max()))).tobytes(),
            cells[:, :FIRST_ROW].tobytes(),
        )

    def rates(self, bins: int) -> tuple[float, float] | None:
        """Observed and expected events for each unit of time, in the last `bins`."""
        detector, first = self.detector, max(self._bin_after(self._since), self._last - bins + 1)
        since = max(detector.start + first * self._width, self._since)
        if first > self._last or self._until <= since:
            return None
        counts = self._cells.take([each % BINS for each in range(first, self._last + 1)], axis=0)[:, FIRST_ROW:]
        expected = self._level * expected_events(detector.model, np.array([since, self._until])).item()
        return float(counts.sum()) / (self._until - since), expected / (self._until - since)

    def closeness(self) -> float | None:
        """How near the statistic has come to a limit in the last two bins, from 0 to 1."""
        recent = (self._cells[each % BINS, :FIRST_ROW].tolist() for each in (self._last, self._last - 1))
        threshold, lower = self.detector.threshold, self._lower
        if not (threshold or lower):
            return None
        shares = [
            max(peak / threshold if threshold else 0.0, lower / max(dip, lower) if lower else 0.0)
            for _, peak, dip in recent
            if peak == peak and (peak or dip)
        ]
        return min(max(0.0, *shares, 0.0), 1.0)

    @property
    def _level(self) -> float:
        return self.detector.level if isinstance(self.detector, Scan) else 1.0

    def _bin_after(self, time: float) -> int:
        return math.floor((time - self.detector.start) / self._width + _ROUNDING)


class Tapes:
    """One network's. `kept` has a picture from the moment of each alarm, which later steps may push off the tape."""

    __slots__ = ("_most_rows", "by_detector", "kept")

    def __init__(self, most_rows: int) -> None:
        self._most_rows = most_rows
        self.by_detector: dict[str, Tape] = {}
        self.kept: dict[tuple[float, str], Picture | None] = {}

    def of(self, name: str, detector: Detector, lower: float | None) -> Tape:
        if (tape := self.by_detector.get(name)) is None or tape.detector is not detector:
            tape = self.by_detector[name] = Tape(name, detector, lower, self._most_rows)
        return tape

    def keep(self, alarm: Alarm) -> None:
        self.kept[alarm.time, alarm.detector] = self.by_detector[alarm.detector].picture()

    def picture_of(self, alarm: Alarm) -> Picture | None:
        tape = self.by_detector.get(alarm.detector) or next(iter(self.by_detector.values()), None)
        return self.kept.get((alarm.time, alarm.detector)) or (tape.picture() if tape else None)


_FLOATS, _INDICES = (types.Array(kind, 1, "A", readonly=True) for kind in (types.float64, types.int32))
_INT, _FLOAT = types.int64, types.float64


# One signature for arrays of any layout, compiled on import, so that no record waits for the compiler.
@declared(types.float32[:, ::1], _INT, _FLOAT, _FLOAT, _INT, _FLOATS, _INDICES, _INT, _FLOAT, _FLOATS, _FLOATS)
def _note(
    cells: NDArray[np.float32],
    last: int,
    start: float,
    width: float,
    size: int,
    times: Floats,
    nodes: Indices,
    event: int,
    until: float,
    ends: Floats,
    statistic: Floats,
) -> tuple[int, int]:
    top, rows = max(math.floor((until - start) / width - _ROUNDING), last), cells.shape[1] - FIRST_ROW - 1
    for number in range(max(last, top - BINS) + 1, top + 1):
        fresh = cells[number % BINS]
        fresh[:] = 0.0
        fresh[EXPECTED] = fresh[PEAK] = fresh[DIP] = np.nan
    rows_per_node = rows / size
    while event < len(times) and times[event] < until:
        number = min(math.floor((times[event] - start) / width), top)
        counts, closes = cells[number % BINS, FIRST_ROW:], min(start + (number + 1) * width, until)
        weight = np.float32(number > top - BINS)
        # Events are in order, so a bin's follow each other. Unsigned indices spare each a test for a negative one.
        while True:
            counts[np.uint32(nodes[np.uint64(event)] * rows_per_node + 1e-9)] += weight
            event += 1
            if event == len(times) or times[np.uint64(event)] >= closes:
                break
    for step in range(len(ends)):
        number = math.floor((ends[step] - start) / width - _ROUNDING)
        if number > top - BINS:
            place = number % BINS
            cells[place, PEAK] = np.fmax(cells[place, PEAK], statistic[step])
            cells[place, DIP] = np.fmin(cells[place, DIP], statistic[step])
    return top, event
