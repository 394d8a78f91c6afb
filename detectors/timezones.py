"""A time zone's wall clock, as a table that compiled loops can read."""

import math
from bisect import bisect_left
from datetime import datetime
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from detectors.compiled import Floats, uncounted
from detectors.errors import InputError

HOUR, DAY, WEEK = 3600, 86_400, 604_800
# From 1970 to 2100. Outside those years a zone keeps its nearest offset.
_WEEKS = range(0, 130 * 365 * DAY, WEEK)


class Clock(NamedTuple):
    """The wall clock is `offsets[k]` ahead of Unix time until `shifts[k]`. The last shift is at infinity."""

    shifts: Floats
    offsets: Floats

    def read(self, times: Floats) -> Floats:
        return times + self.offsets[self.shifts.searchsorted(times, side="right")]


def zone_of(timezone: str | None) -> ZoneInfo:
    try:
        return ZoneInfo(timezone or "UTC")
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown timezone {timezone!r}: use a name such as Europe/Berlin or UTC") from None


@lru_cache(maxsize=64)
def clock_of(timezone: str | None) -> Clock:
    if timezone is None:
        return Clock(np.array([math.inf]), np.zeros(1))
    zone = zone_of(timezone)

    def offset(time: int) -> float:
        ahead = zone.utcoffset(datetime.fromtimestamp(time, zone))
        return ahead.total_seconds() if ahead else 0.0

    def shift_after(week: int) -> int:
        return week + bisect_left(range(week, week + WEEK), True, key=lambda time: offset(time) != offset(week))

    changes = pairwise(map(offset, _WEEKS))
    shifts = [shift_after(week) for week, (before, after) in zip(_WEEKS, changes, strict=False) if before != after]
    return Clock(np.array([*shifts, math.inf]), np.array([offset(time) for time in (0, *shifts)]))


@uncounted
def offset_at(clock: Clock, time: float) -> tuple[float, float]:
    """How far ahead the wall clock is at `time`, and when that next changes."""
    last = len(clock.shifts) - 1
    era = min(int(np.searchsorted(clock.shifts, time, side="right")), last) if last else 0
    return clock.offsets[era], clock.shifts[era]
