"""A network's past in bins of any width. A worker's picture is short, so several are stitched into one."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from app.charts.scenes import Activity, Curve, Level, Run, packed, short
from app.records.views import Picture
from detectors.parts import HOUR, Floats

# The columns of a table. A bin was counted over a LENGTH of time, and is drawn from START to END.
START, END, LENGTH, OBSERVED, EXPECTED, PEAK, DIP, THRESHOLD, LOWER = range(9)
MOST_ROWS, SILENT_BINS = 160, 24
# Edges that are nearer than this share of a bin are the same.
_ROUNDING = 1e-3


class Bins(NamedTuple):
    """`counts` is by [bin, row]. `rows` and `nodes` are as in a `Picture`."""

    table: Floats
    counts: NDArray[np.float32]
    rows: list[str]
    nodes: int

    @classmethod
    def of(cls, picture: Picture) -> Self:
        curves = np.frombuffer(picture.curves, "<f4").reshape(-1, 3)
        size, rows = len(curves), len(picture.rows) + 1
        counts = np.frombuffer(picture.counts, f"<u{len(picture.counts) // (size * rows)}").reshape(size, rows)
        edges = (picture.origin + np.arange(size + 1) * picture.width).clip(picture.since, picture.until)
        table = np.empty((size, LOWER + 1))
        table[:, START], table[:, END], table[:, LENGTH] = edges[:-1], edges[1:], np.diff(edges)
        table[:, OBSERVED], table[:, EXPECTED:THRESHOLD] = counts.sum(axis=1), curves
        table[:, THRESHOLD:] = picture.threshold or 0.0, picture.lower or 0.0
        return cls(table, counts.astype(np.float32), picture.rows, picture.nodes).where(table[:, LENGTH] > 0)

    @property
    def since(self) -> float:
        return float(self.table[:, START].min(initial=math.inf))

    @property
    def until(self) -> float:
        return float(self.table[:, END].max(initial=-math.inf))

    @property
    def bin_bytes(self) -> int:
        return self.table[:1].nbytes + self.counts[:1].nbytes

    def where(self, chosen: NDArray[np.bool_] | NDArray[np.intp]) -> Self:
        return self._replace(table=self.table[chosen], counts=self.counts[chosen])

    def row_of(self, node: str) -> int | None:
        """Only a node that has a row to itself can be found."""
        return self.rows.index(node) if self.nodes == len(self.rows) and node in self.rows else None

    def events_of(self, node: str, edges: Floats) -> tuple[Floats, Floats] | None:
        """A node's events between each two `edges`, and the time that was watched there."""
        if (row := self.row_of(node)) is None:
            return None
        starts, ends = self.table[:, START], self.table[:, END]
        shared = (np.minimum(edges[1:, None], ends) - np.maximum(edges[:-1, None], starts)).clip(0)
        return shared @ (self.counts[:, row] / self.table[:, LENGTH]), shared.sum(axis=1)

    def coarsened(self, most: int) -> Self:
        """With at most so many bins. The older are joined first, and none across a gap."""
        while (size := len(self.table)) > most:
            table, numbers = self.table, np.arange(size)
            is_first = (numbers % 2 == 0) | (numbers >= size - most // 3)
            is_first[1:] |= table[1:, START] - table[:-1, END] > table[1:, LENGTH]
            if len(firsts := np.flatnonzero(is_first)) == size:
                return self.where(numbers[-most:])
            joined = np.fmax.reduceat(table, firsts)
            joined[:, START], joined[:, DIP] = table[firsts, START], np.fmin.reduceat(table[:, DIP], firsts)
            joined[:, LENGTH:PEAK] = np.add.reduceat(table[:, LENGTH:PEAK], firsts)
            self = self._replace(table=joined, counts=np.add.reduceat(self.counts, firsts))
        return self

    def then_nothing(self, length: float) -> Self:
        """The empty bins of a silence that follows. For an hour, the last rate that was expected stands in."""
        edges, last = self.until + np.linspace(0.0, length, SILENT_BINS + 1), self.table[-1]
        table = np.full((SILENT_BINS, LOWER + 1), np.nan)
        table[:, START], table[:, END], table[:, LENGTH] = edges[:-1], edges[1:], length / SILENT_BINS
        table[:, OBSERVED], table[:, THRESHOLD:] = 0.0, last[THRESHOLD:]
        table[edges[1:] - edges[0] <= HOUR, EXPECTED] = last[EXPECTED] / last[LENGTH] * length / SILENT_BINS
        return self._replace(table=table, counts=np.zeros((SILENT_BINS, len(self.rows) + 1), np.float32))

    def activity(self) -> Activity:
        observed, expected = self.table[:, OBSERVED].astype(int).tolist(), short(self.table[:, EXPECTED])
        return Activity(self._runs(), observed, expected, self.rows, self.nodes, packed(self.counts.T))

    def curve(self, detector: str) -> Curve:
        dips = short(self.table[:, DIP]) if self.table[:, LOWER].any() else None
        levels = [*self._levels("threshold", THRESHOLD), *self._levels("lower limit", LOWER)]
        return Curve(detector, self._runs(), short(self.table[:, PEAK]), dips, levels)

    def _levels(self, name: str, column: int) -> Iterator[Level]:
        for part in np.split(self.table, np.flatnonzero(np.diff(self.table[:, column])) + 1):
            if len(part) and part[0, column]:
                yield Level(name, part.item(0, column), part.item(0, START), part.item(-1, END))

    def _runs(self) -> list[Run]:
        runs: list[Run] = []
        for start, end, length in self.table[:, :OBSERVED].tolist():
            if runs:
                last = runs[-1]
                width = (last.end - last.start) / last.bins
                if abs(start - last.end) + abs(end - start - width) + abs(length - last.length) < _ROUNDING * width:
                    runs[-1] = last._replace(end=end, bins=last.bins + 1)
                    continue
            runs.append(Run(start, end, 1, length))
        return runs


def stitched(parts: Sequence[Bins]) -> Bins:
    """In order of time. Where parts overlap, the first is shown."""
    rows, nodes = parts[0].rows, parts[0].nodes
    if nodes == len(rows):
        named = [*dict.fromkeys(name for part in parts if part.nodes == len(part.rows) for name in part.rows)]
        if len(named) <= MOST_ROWS:
            rows, nodes = named, len(named)
    whole = _with_rows(parts[0], rows, nodes)
    for part in parts[1:]:
        part = _with_rows(_outside(part, whole), rows, nodes)
        table, counts = np.concatenate([whole.table, part.table]), np.concatenate([whole.counts, part.counts])
        whole = Bins(table, counts, rows, nodes).where(table[:, START].argsort())
    return whole


def _outside(part: Bins, whole: Bins) -> Bins:
    """Each bin cut to the first stretch of it that `whole` leaves open."""
    starts, ends, table = whole.table[:, START], whole.table[:, END], part.table.copy()
    gap_starts, gap_ends = np.append(-math.inf, ends), np.append(starts, math.inf)
    is_gap = gap_ends - gap_starts > _ROUNDING * np.append(ends - starts, 0.0)
    gap_starts, gap_ends = gap_starts[is_gap], gap_ends[is_gap]
    gap = gap_ends.searchsorted(table[:, START] + _ROUNDING * table[:, LENGTH])
    table[:, START] = np.maximum(table[:, START], gap_starts[gap])
    table[:, END] = np.minimum(table[:, END], gap_ends[gap])
    return part._replace(table=table).where(table[:, END] - table[:, START] > _ROUNDING * table[:, LENGTH])


def _with_rows(part: Bins, rows: list[str], nodes: int) -> Bins:
    """Rows that were shared in another way cannot be told apart again, and are left empty."""
    if part.rows == rows:
        return part
    counts = np.zeros((len(part.table), len(rows) + 1), np.float32)
    if nodes == len(rows) and part.nodes == len(part.rows):
        places = {name: row for row, name in enumerate(rows)}
        np.add.at(counts.T, [*(places.get(name, -1) for name in part.rows), -1], part.counts.T)
    return Bins(part.table, counts, rows, nodes)
