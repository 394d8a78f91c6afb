"""Finding the cycles in a sample: the network's, and those of single nodes.

A profile starts flat and is refined by one pattern after another, coarse to fine. Each multiplies it by observed over
expected events in the pattern's cells, shrunk towards 1, and is kept only if it predicts folds that it has not seen.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import xlogy

from detectors.baseline import Schedule, tabulate
from detectors.compiled import Counts, Floats
from detectors.fitting.sums import slot_exposure, slots_at
from detectors.learning.periods import find_period
from detectors.learning.sample import FOLDS, Sample
from detectors.timezones import DAY, HOUR

# A week in slots of five minutes. A cycle of another length takes the place of the day.
HOUR_SLOTS, DAY_SLOTS, SLOTS = 12, 288, 7 * 288
_SLOT = np.arange(SLOTS)
# Unix time begins on a Thursday.
_HOUR, _WEEKDAY = _SLOT % DAY_SLOTS // HOUR_SLOTS, (_SLOT // DAY_SLOTS + 3) % 7
_WEEKEND = _WEEKDAY >= 5
# Each pattern gives every slot's cell.
PATTERNS = (
    _HOUR // 4,
    _HOUR,
    _HOUR // 4 + 6 * _WEEKEND,
    _HOUR + 24 * _WEEKEND,
    _WEEKDAY,
    _HOUR + 24 * _WEEKDAY,
    _SLOT % HOUR_SLOTS,
    _SLOT % DAY_SLOTS // 3,
    _SLOT % DAY_SLOTS,
)

# The events of prior belief in each cell, from which held-out likelihood chooses.
SHRINKAGES = 4.0 ** np.arange(-1, 6)[:, np.newaxis, np.newaxis]
# The held-out log-likelihood that a pattern must gain, in units of the counts' dispersion. Of the hundreds that are
# tried, noise often gives one a gain of 4.
LEAST_GAIN = 8.0
# A node with fewer events follows the network's cycle.
LEAST_NODE_EVENTS = 100
# A node whose events crowd into this share of the time in which a typical node's do is no guide to the others. One
# whose events crowd into this share of each hour that it runs in is a job.
CROWDED = 0.3
# As a share of the day: how early or late a job may run.
SLACK = 1 / 48


class Cycles(NamedTuple):
    """The `schedule` of the whole sample, one fitted without each fold, and the `jobs` with their `slack`."""

    schedule: Schedule | None = None
    held_out: tuple[Schedule | None, ...] = (None,) * FOLDS
    jobs: tuple[str, ...] = ()
    slack: float = 0.0


class _Profile(NamedTuple):
    """`factors[fold]` was fitted without that fold, and the last row with all."""

    factors: Floats
    likelihood: float


def find_cycles(sample: Sample, timezone: str | None, tick: float) -> Cycles:
    """Those of the calendar, taking times for seconds, or of another period if that predicts the events better."""
    # Every fold must hold an hour, or none could confirm even that.
    frames = [_Frame(sample, DAY, timezone, tick)] if sample.duration >= FOLDS * HOUR else []
    if (period := find_period(sample, tick)) and period != DAY:
        # Half a day can be the strongest rhythm of a daily cycle.
        frames += [_Frame(sample, day, None, tick) for day in (period, 2 * period)]
    best, to_beat = None, -math.inf
    for frame in frames:
        # A later frame must be better by more than it could be by chance.
        if (likelihood := frame.refined(frame.counts(sample.nodes >= 0), frame.flat).likelihood) > to_beat:
            flat = frame.likelihood(frame.counts(sample.nodes >= 0), frame.flat)
            best, to_beat = frame, likelihood + LEAST_GAIN + (likelihood - flat) / 20
    return best.cycles() if best else Cycles()


class _Frame:
    """The sample, counted by fold and by slot of a week whose day has a given length."""

    flat = np.ones((FOLDS + 1, SLOTS))

    def __init__(self, sample: Sample, day: float, timezone: str | None, tick: float) -> None:
        self._sample, self._day, self._timezone = sample, float(day), timezone
        table = tabulate(np.ones(1), Schedule(tuple(_SLOT * day / DAY_SLOTS), (1.0,) * SLOTS, 7 * day, timezone))
        folds = sample.split(FOLDS)
        self._exposure = np.array([slot_exposure(table, fold.spans) for fold in folds])
        in_fold = np.repeat(np.arange(FOLDS), [len(fold.times) for fold in folds])
        self._places = in_fold * SLOTS + slots_at(table, sample.times)
        # Cells shorter than a tick would learn the ticks. In under a week, a weekend cannot be told from wander.
        slots = 1.01 * (sample.until - sample.start) / day * DAY_SLOTS
        fitting = (cells for cells in PATTERNS if _repeats_after(cells) < slots)
        self._patterns = [cells for cells in fitting if np.argmax(cells != cells[0]) * day / DAY_SLOTS > 0.99 * tick]

    def cycles(self) -> Cycles:
        nodes, totals = self._sample.nodes, self._sample.counts
        counts = {node: self.counts(nodes == node) for node in np.flatnonzero(totals >= LEAST_NODE_EVENTS).tolist()}
        alone = {node: self.refined(own, self.flat) for node, own in counts.items()}
        crowding = {node: _crowding(profile.factors[-1], 1.0) for node, profile in alone.items()}
        typical = np.median([*crowding.values()] or [0.0])
        apart = [node for node, own in crowding.items() if own > typical - math.log(CROWDED)]
        jobs = [node for node, profile in alone.items() if _is_job(profile.factors[-1])]
        shared = self.refined(self.counts(~np.isin(nodes, apart + jobs)), self.flat).factors

        own_factors = {}
        for node, own in counts.items():
            profile = self.refined(own, shared)
            if alone[node].likelihood > profile.likelihood + LEAST_GAIN:
                profile = alone[node]
            if profile.factors is not shared:
                own_factors[self._sample.names[node]] = profile.factors
        if shared is self.flat and not own_factors:
            return Cycles()
        *held_out, whole = (
            self._schedule(shared[row], {name: factors[row] for name, factors in own_factors.items()})
            for row in range(FOLDS + 1)
        )
        names = tuple(self._sample.names[node] for node in jobs)
        return Cycles(whole, tuple(held_out), names, SLACK * self._day if jobs else 0.0)

    def counts(self, chosen: np.ndarray) -> Floats:
        return np.bincount(self._places[chosen], minlength=FOLDS * SLOTS).reshape(FOLDS, SLOTS).astype(float)

    def likelihood(self, counts: Floats, factors: Floats) -> float:
        rates = self._rates(counts, factors)[:FOLDS]
        return float((counts * np.log(rates) - self._exposure * rates).sum())

    def refined(self, counts: Floats, factors: Floats) -> _Profile:
        once = self._passed(counts, factors)
        # A coarse pattern can push a quiet cell further than a shrunken finer one brings it back.
        factors = factors if once is factors else self._passed(counts, once)
        return _Profile(factors, self.likelihood(counts, factors))

    def _passed(self, counts: Floats, factors: Floats) -> Floats:
        for cells in self._patterns:
            rates = self._rates(counts, factors)
            observed, expected = _by_cell(counts, cells), _by_cell(self._exposure * rates[:FOLDS], cells)
            known = _by_cell(_others(counts), cells), _by_cell(_others(self._exposure) * rates, cells)
            ratios = (known[0] + SHRINKAGES) / (known[1] + SHRINKAGES)
            gains = (observed * np.log(ratios[:, :FOLDS]) - expected * (ratios[:, :FOLDS] - 1)).sum(axis=2)
            best = gains.sum(axis=1).argmax()
            # Bursts that happen to share a cell help a few folds. A cycle helps all, except perhaps an odd one.
            gain = min(gains[best].sum(), FOLDS * np.sort(gains[best])[1])
            if gain > LEAST_GAIN * _dispersion(observed, expected * ratios[best, :FOLDS]):
                factors = factors * ratios[best][:, cells]
        return factors

    def _rates(self, counts: Floats, factors: Floats) -> Floats:
        """Each row of factors, at the height that fits the folds it was made from."""
        heights = (_others(counts).sum(axis=1) + 0.5) / (_others(self._exposure) * factors).sum(axis=1)
        return np.asarray(factors * heights[:, np.newaxis])

    def _schedule(self, shared: Floats, own: dict[str, Floats]) -> Schedule:
        shared = shared / shared.mean()
        own = {name: factors / factors.mean() / shared for name, factors in own.items()}
        slots = max(map(_repeats_after, [shared, *own.values()]))
        nodes = {name: Schedule(*self._pieces(factors[: _repeats_after(factors)])) for name, factors in own.items()}
        return Schedule(*self._pieces(shared[:slots]), self._timezone, nodes or None)

    def _pieces(self, factors: Floats) -> tuple[tuple[float, ...], tuple[float, ...], float]:
        """Starts, factors and period. Three digits are finer than any sample shows, and keep the model small."""
        rounded = np.array([float(f"{factor:.3g}") for factor in factors.tolist()])
        changes = np.flatnonzero(np.diff(rounded, prepend=0.0))
        return tuple(changes * self._day / DAY_SLOTS), tuple(rounded[changes]), len(factors) * self._day / DAY_SLOTS


def _is_job(factors: Floats) -> bool:
    return _crowding(factors, ndimage.uniform_filter1d(factors, HOUR_SLOTS, mode="wrap")) > -math.log(CROWDED)


def _crowding(factors: Floats, around: Floats | float) -> float:
    """Minus the logarithm of the share of the time that events fill, if they fill it evenly and `around` does all."""
    return float(factors @ np.log(factors / factors.mean() / (around / np.mean(around))) / factors.sum())


def _others(by_fold: Floats) -> Floats:
    """The sum of all the folds but each one, and then of all."""
    total = by_fold.sum(axis=0)
    return np.vstack([np.maximum(total - by_fold, 0.0), total])


def _by_cell(by_slot: Floats, cells: Counts) -> Floats:
    return np.array([np.bincount(cells, row) for row in by_slot])


def _dispersion(observed: Floats, expected: Floats) -> float:
    """The mean deviance of the cells in which anything was expected, or Poisson's if that is more."""
    deviance = 2 * (xlogy(observed, observed / np.maximum(expected, 1e-9)) - observed + expected).sum()
    return max(float(deviance) / max(int(np.count_nonzero(expected > 0.1)), 1), 1.0)


def _repeats_after(factors: Floats | Counts) -> int:
    """The slots of an hour, a day or a week."""
    return next(
        slots for slots in (HOUR_SLOTS, DAY_SLOTS, SLOTS) if np.allclose(factors, np.resize(factors[:slots], SLOTS))
    )
