"""The fast path: with one decay β for all edges, e^(−β·(t − s)) is e^(βs) / e^(βt), so a pair of events needs no exp.

e^(βt) would overflow, so time is taken modulo a period that is longer than any kernel's reach. The period is a power
of two and starts at time 0, which makes the remainder exact and the same however the events are batched.
"""

import math
from typing import NamedTuple

import numpy as np

from detectors import elementary
from detectors.compiled import Floats, compiled, inlined
from detectors.kernels import NEGLIGIBLE_AFTER


class Fading(NamedTuple):
    """e^(βt) at each event and at each grid time, and e^(−β·period)."""

    events: Floats
    clock: Floats
    wrap: float
    decay: float


class Pace(NamedTuple):
    decay: float
    period: float


def pace_of(decay: float) -> Pace:
    return Pace(decay, 2.0 ** math.ceil(math.log2((NEGLIGIBLE_AFTER + 2) / decay)))


@compiled
def fading_of(pace: Pace, times: Floats, clock: Floats) -> Fading:
    return Fading(_growth(pace, times), _growth(pace, clock), math.exp(-pace.decay * pace.period), pace.decay)


@inlined
def faded(quotient: float, wrap: float) -> float:
    """e^(−β·lag), from the earlier time's entry over the later one's. It holds only for lags within reach."""
    return quotient * (wrap if quotient > 2.0 else 1.0)


@compiled
def _growth(pace: Pace, times: Floats) -> Floats:
    (decay, period), growth, frequency = pace, np.empty(len(times)), 1.0 / pace.period
    for place in range(len(times)):
        growth[place] = elementary.exp(decay * (times[place] - np.floor(times[place] * frequency) * period))
    return growth
