"""Looking for a period that the calendar does not suggest."""

import math

import numpy as np
from scipy import ndimage, optimize

from detectors.compiled import Floats
from detectors.learning.sample import Sample

BINS = 1 << 14
# Fewer cycles than this cannot be told from slow wander, and a period of fewer bins than this has no shape.
LEAST_CYCLES, LEAST_BINS = 6, 8
# Noise reaches this multiple of the median power nearby about once in 30 million frequencies.
LEAST_PEAK = 25.0
# Over the stretch, in cycles. A rhythm whose two halves disagree by more keeps no time, and would soon be out of step.
GREATEST_SLIP = 0.05
# A round number is believed if it slips no more than that: people schedule by them.
ROUND_UNITS = (86_400.0, 3600.0, 60.0, 1.0)


def find_period(sample: Sample, tick: float) -> float | None:
    """The period of the strongest rhythm that keeps time like a clock, if there is one."""
    span = sample.until - sample.start
    shares = (sample.times - sample.start) / span
    counts = np.bincount(np.minimum((shares * BINS).astype(int), BINS - 1), minlength=BINS).astype(float)
    # Padding puts two frequencies in each cycle a stretch, so that no peak falls between them.
    power = np.abs(np.fft.rfft(counts - counts.mean(), 2 * BINS)) ** 2
    stands_out = power > LEAST_PEAK * ndimage.median_filter(power, 65, mode="mirror")
    fastest = span / max(LEAST_BINS * span / BINS, 4 * tick)
    stands_out[: 2 * LEAST_CYCLES] = stands_out[math.ceil(2 * fastest) :] = False
    if not stands_out.any():
        return None
    # A short job has many equal harmonics, and the slowest is its period.
    rough = np.argmax(stands_out & (power > power[stands_out].max() / 3)) / 2
    cycles, early = (_sharpened(counts[:kept], rough) for kept in (BINS, BINS * 2 // 3))
    if abs(cycles - early) > GREATEST_SLIP:
        return None
    period = span / cycles
    rounded = (float(f"{period / unit:.{digits}g}") * unit for digits in (1, 2, 3) for unit in ROUND_UNITS)
    return next((guess for guess in rounded if abs(span / guess - cycles) < GREATEST_SLIP), period)


def _sharpened(counts: Floats, cycles: float) -> float:
    """The number of cycles near `cycles` with the most power. A taper keeps other rhythms from pulling it aside."""
    weighted, turns = (counts - counts.mean()) * np.hanning(len(counts)), -2j * math.pi * np.arange(len(counts)) / BINS
    result = optimize.minimize_scalar(
        lambda guess: -abs(weighted @ np.exp(turns * guess)), bounds=(cycles - 1, cycles + 1), method="bounded"
    )
    return float(result.x)
