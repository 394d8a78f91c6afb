"""How far normal windows stray: the greatest size of each kind and length in each held-out fold."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detectors.compiled import Floats, Indices, compiled
from detectors.grid import steps_until
from detectors.learning.folds import Fold
from detectors.scan.ledger import (
    EPISODES,
    EXPECTED_EVENTS,
    NOW,
    SHORTFALL,
    TIME,
    Ledger,
    Normal,
    enter,
    follow,
    mark,
    normal_of,
    open_ledger,
    pass_over,
)
from detectors.scan.rush import add_early_steps
from detectors.scan.sizes import GAUGES, is_due, measure, octave_of, since
from detectors.spans import overlaps


class Survey(NamedTuple):
    """The first three are as in `Windows`."""

    shortest: float
    episodes: float
    newcomers: float
    sizes: Floats  # [fold, gauge, octave]; NaN where no window of that length ended in the fold
    shortfalls: Floats  # [node]


def survey(whole: Fold, folds: Sequence[Fold], slack: float, grid: float, substeps: int, horizon: float) -> Survey:
    """Go through the folds in one run, each with its own model, so that a window can be longer than a fold."""
    sample, size, events = whole.part, len(whole.model.nodes), len(whole.part.times)
    shortest = max(events * grid / sample.duration, 1.0)
    octaves = max(int(math.log2(events * horizon / sample.duration / shortest)), 0) + 1
    newcomers = (sum(float(fold.part.counts[fold.is_new].sum()) for fold in folds) + 0.5) / events
    episodes, sizes = _episodes(whole) / events, np.full((len(folds), GAUGES, octaves), np.nan)
    shortfalls, ledger, last = np.zeros(size), open_ledger(size, horizon / grid, sample.start), 0
    for fold, peaks in zip(folds, sizes, strict=True):
        normal = normal_of(fold.model, episodes, newcomers, slack, horizon)
        first, last = last, steps_until(sample.start, grid, fold.part.until + grid / 1000)
        times, nodes, *_ = sample.between(sample.start + first * grid, sample.start + last * grid)
        steps, substep = np.arange(first + 1, last + 1) * substeps, grid / substeps
        steps = add_early_steps(steps, times, normal, sample.start, substep, last * substeps, 0)
        nodes = np.where(fold.is_new[nodes], size, nodes).astype(np.int32)
        _survey(normal, ledger, times, nodes, sample.start + steps * substep, sample.gaps, shortest, peaks, shortfalls)
    return Survey(shortest, episodes, newcomers, sizes, shortfalls)


def _episodes(whole: Fold) -> float:
    _, (times, nodes, names, start, until, _), model = whole
    ledger = open_ledger(len(names), 1.0, start)
    enter(normal_of(model, 1.0, 0.0, 0.0, 1.0), ledger, times, nodes, until, np.empty(len(names)))
    return float(ledger.counts[NOW, EPISODES])


@compiled
def _survey(
    normal: Normal,
    ledger: Ledger,
    times: Floats,
    nodes: Indices,
    ends: Floats,
    gaps: Floats,
    shortest: float,
    peaks: Floats,
    shortfalls: Floats,
) -> None:
    counts, scratch, last = ledger.counts, np.empty((2, ledger.counts.shape[1])), 0
    for end in ends:
        first = last
        while last < len(times) and times[last] < end:
            last += 1
        if overlaps(gaps, counts[NOW, TIME], end):
            pass_over(ledger, end)
            continue
        mark(counts)
        enter(normal, ledger, times[first:last], nodes[first:last], end, scratch[0])
        follow(normal, ledger)
        for node in range(len(shortfalls)):
            shortfalls[node] = max(shortfalls[node], ledger.nodes[SHORTFALL, node])
        for row in range(len(counts)):
            if is_due(counts, row, normal.horizon):
                since(counts, row, scratch[0])
                measure(scratch[0], 0.0, scratch[1])
                octave = min(int(octave_of(scratch[0, EXPECTED_EVENTS], shortest)), peaks.shape[1] - 1)
                for gauge in range(GAUGES):
                    if not peaks[gauge, octave] >= scratch[1, gauge]:
                        peaks[gauge, octave] = scratch[1, gauge]
