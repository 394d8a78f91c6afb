"""How far normal windows stray: the greatest size of each kind and length in each held-out fold."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detectors.compiled import Floats, Indices, compiled
from detectors.grid import steps_until
from detectors.learning.cycles import Cycles
from detectors.learning.folds import Fold
from detectors.scan.ledger import (
    EPISODES,
    EXPECTED_EVENTS,
    FIRST_MARK,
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
from detectors.scan.sizes import GAUGES, is_due, measure, octave_of, since, widen
from detectors.scan.tuning import Habits
from detectors.spans import overlaps

# Two standard deviations of Poisson noise.
LEAST_SPREAD = 1.0


class Survey(NamedTuple):
    shortest: float  # as in `Windows`
    sizes: Floats  # [fold, gauge, octave]; NaN where no window of that length ended in the fold
    spreads: Floats  # [octave, node]
    shortfalls: Floats  # [node]


def survey(whole: Fold, folds: Sequence[Fold], habits: Habits, grid: float, substeps: int, horizon: float) -> Survey:
    sample, size, events = whole.part, len(whole.model.nodes), len(whole.part.times)
    # The last octave is a whole one, and the first begins at about one step, or one event.
    longest = events * horizon / sample.duration
    octaves = max(round(math.log2(min(horizon / grid, longest))), 1)
    shortest = longest / 2**octaves
    peaks, spreads = np.full((len(folds), GAUGES, octaves), np.nan), np.full((octaves, size), LEAST_SPREAD)
    found = Survey(shortest, peaks, spreads, np.zeros(size))
    # The mix is measured in spreads, which the first pass finds.
    for _ in range(2):
        peaks[:], ledger, last = np.nan, open_ledger(size, horizon / grid, sample.start), 0
        # One run goes through all the folds, each with its own model, so that a window can be longer than a fold.
        for place, fold in enumerate(folds):
            normal = normal_of(fold.model, habits, horizon)
            first, last = last, steps_until(sample.start, grid, fold.part.until + grid / 1000)
            times, nodes, *_ = sample.between(sample.start + first * grid, sample.start + last * grid)
            steps, substep = np.arange(first + 1, last + 1) * substeps, grid / substeps
            steps = add_early_steps(steps, times, normal, sample.start, substep, last * substeps, 0)
            nodes = np.where(fold.is_new[nodes], size, nodes).astype(np.int32)
            _survey(normal, ledger, times, nodes, sample.start + steps * substep, sample.gaps, found, place)
    return found


def habits_of(whole: Fold, folds: Sequence[Fold], cycles: Cycles, pull: float) -> Habits:
    _, (times, nodes, names, start, until, _), model = whole
    ledger, normal = open_ledger(len(names), 1.0, start), normal_of(model, Habits(jobs=cycles.jobs), 1.0)
    enter(normal, ledger, times, nodes, until, np.empty(len(names)))
    episodes = (ledger.counts[NOW, EPISODES] + 1) / (whole.part.counts[~normal.is_job].sum() + 1)
    newcomers = (sum(fold.part.counts[fold.is_new].sum() for fold in folds) + 0.5) / len(times)
    episodes, newcomers = float(f"{episodes:.4g}"), float(f"{newcomers:.3g}")
    return Habits(episodes=episodes, newcomers=newcomers, pull=pull, jobs=cycles.jobs, slack=cycles.slack)


@compiled
def _survey(
    normal: Normal, ledger: Ledger, times: Floats, nodes: Indices, ends: Floats, gaps: Floats, found: Survey, fold: int
) -> None:
    peaks, shortfalls = found.sizes[fold], found.shortfalls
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
        for row in range(FIRST_MARK, len(counts)):
            if is_due(counts, row, normal.horizon):
                since(counts, row, scratch[0])
                octave = min(int(octave_of(scratch[0, EXPECTED_EVENTS], found.shortest)), peaks.shape[1] - 1)
                widen(scratch[0], found.spreads[octave])
                measure(scratch[0], found.spreads[octave], 0.0, scratch[1])
                for gauge in range(GAUGES):
                    if not peaks[gauge, octave] >= scratch[1, gauge]:
                        peaks[gauge, octave] = scratch[1, gauge]
