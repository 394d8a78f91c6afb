"""Recognising times that were rounded to the ticks of a clock.

Tied events do not excite one another, so rounded times taken as they are can give a spectral radius of 0 where it is
0.5. Each event is therefore put at a pseudo-random place within its tick, the same on every run. The model then
describes the events before rounding, though detectors and `log_likelihood` take times as they are.
"""

from typing import NamedTuple

import numpy as np

from detectors.compiled import Floats, Indices
from detectors.events import in_order

# With fewer of the events tied than this, rounding hardly moves a fit. Far fewer offsets can capture its decay.
LEAST_TIED, LEAST_OFFSET = 0.05, 0.005
# A gap may miss a whole number of ticks by this share of one, as 1/30000 s does when it is written to six places.
SLACK = 0.1
# The share of gaps that must be whole numbers of ticks. The rest may be strays, or jumps of the clock.
AGREEMENT = 0.95
# Continuous times would pass with so few gaps once in 100,000 times. As many exact ties a tick are proof enough too.
LEAST_GAPS = 8
# Offsets are at least this many times shorter than any step from one tick to another.
SEPARATION = 4.0
# The share of a tick that offsets may fill, in equal steps and otherwise. Anything longer is a burst on a timer.
LONGEST_STEPS, LONGEST_JITTER = 0.5, 0.002


class Ticks(NamedTuple):
    """The `length` of a tick, or 0.0, and whether small `offsets` were added to break the ties."""

    length: float = 0.0
    offsets: bool = False


def find_ticks(times: Floats) -> Ticks:
    """The clock of sorted times. The length is 0.0 if they are continuous, or their ticks are too fine to matter.

    Only gaps are looked at, so the unit, the origin and the direction of rounding make no difference.

    >>> find_ticks(np.array([0, 1, 1, 2, 4, 4, 4, 5, 8, 9, 9, 10, 12]) * 60.0)
    Ticks(length=60.0, offsets=False)
    """
    gaps = np.diff(times)
    steps = np.sort(gaps[gaps > 0])
    if not len(steps):
        return Ticks()
    # Offsets leave a wide break in the sizes of the gaps. They go first, as they may lie on a finer clock themselves.
    breaks = steps[:-1][steps[1:] > SEPARATION * steps[:-1]]
    for longest_offset in (*breaks[::-1], 0.0):
        is_tied, offsets = gaps <= longest_offset, steps[steps <= longest_offset]
        if (len(offsets) / LEAST_OFFSET if len(offsets) else is_tied.sum() / LEAST_TIED) < len(times):
            continue
        firsts, lasts = times[np.append(True, ~is_tied)], times[np.append(~is_tied, True)]
        if len(firsts) <= LEAST_GAPS and (len(offsets) or len(times) < LEAST_GAPS * len(firsts)):
            continue
        length = _common_step(np.diff(firsts))
        if length and (not len(offsets) or _break_ties(offsets, lasts - firsts, length)):
            return Ticks(length, bool(len(offsets)))
    return Ticks()


def tick_numbers(times: Floats, length: float) -> Floats:
    """For each of the sorted times, how many ticks it lies after the first."""
    return np.cumsum(np.rint(np.diff(_without_offsets(times, length), prepend=times[0]) / length))


def spread(times: Floats, nodes: Indices, length: float) -> tuple[Floats, Indices]:
    """The sorted events, each moved to a place in the tick that begins at its time. The places are always the same."""
    times, nodes = in_order(_without_offsets(times, length), nodes)
    return in_order(times + length * np.random.default_rng(0).random(len(times)), nodes)


def _without_offsets(times: Floats, length: float) -> Floats:
    is_first = np.diff(times, prepend=-np.inf) > length / SEPARATION
    return np.asarray(times[is_first][np.cumsum(is_first) - 1])


def _common_step(gaps: Floats) -> float:
    """The length that nearly all gaps are multiples of, and that many are equal to; or 0.0.

    Where neighbouring ticks are hardly ever both taken, ties are events that really came together.
    """
    # The second guess is for when strays make the shortest gaps.
    for length in np.quantile(gaps, [0.01, 0.1], method="lower"):
        # Each estimate is exact enough to count the ticks in longer gaps, which give a better one.
        for most in (1, 4, 32, 1024):
            counts = np.rint(gaps / length)
            is_used = (counts >= 1) & (counts <= most) & (np.abs(gaps / length - counts) < 2 * SLACK)
            if is_used.any():
                length = gaps[is_used].sum() / counts[is_used].sum()
        counts = np.rint(gaps / length)
        if np.mean((counts >= 1) & (np.abs(gaps / length - counts) < SLACK)) >= AGREEMENT:
            return float(length)
    return 0.0


def _break_ties(offsets: Floats, extents: Floats, length: float) -> bool:
    """Whether the gaps within ticks, and the time from each tick's first event to its last, look made up."""
    are_equal = np.mean(np.abs(offsets / np.median(offsets) - 1) < 0.5) >= AGREEMENT
    return bool(
        np.quantile(extents[extents > 0], AGREEMENT) < length * (LONGEST_STEPS if are_equal else LONGEST_JITTER)
    )
