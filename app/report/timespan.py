"""The stretch of time that a network's pictures cover, and how its times are written."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Self

import numpy as np

from app.report.markup import figure
from app.report.network_report import NetworkReport
from app.wording import UNIX_TIMES, Calendar
from detectors.compiled import Floats

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MINUTE, HOUR, DAY = 60, 3600, 86400
CLOCK_UNITS = {"day": DAY, "hour": HOUR, "minute": MINUTE, "second": 1}
CLOCK_STEPS = [
    *(count * unit for unit in (1, MINUTE) for count in (1, 2, 5, 10, 15, 30)),
    *(count * HOUR for count in (1, 2, 3, 6, 12)),
    *(count * DAY for count in (1, 2, 4, 7, 14)),
]
MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200, 2400, 12000)
MOST_TICKS = 8
# Events further than this many times the watched span from it would squash the picture, and are probably wild.
REACH = 20


@dataclass(frozen=True)
class Timespan:
    start: float
    end: float

    @classmethod
    def of(cls, report: NetworkReport) -> Self:
        times = report.recording.times
        ends = [float(time) for trace in report.traces.values() for time in (*trace.times[:1], *trace.times[-1:])]
        if ends and (reach := REACH * (max(ends) - min(ends))):
            times = report.recording.between(min(ends) - reach, max(ends) + reach).times
        ends += [*times[:1].tolist(), *times[-1:].tolist(), *(alarm.time for alarm in report.alarms)]
        start, end = min(ends, default=0.0), max(ends, default=0.0)
        # A stream that begins just after zero reads better from zero.
        start = 0.0 if 0 < start < end / 100 else start
        return cls(start, end if end > start else start + max(1.0, abs(start) * 1e-9))

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def is_unix(self) -> bool:
        """It ends between 1979 and 2128. Counts of samples get as large, but they start near zero."""
        return UNIX_TIMES[0] < self.end < UNIX_TIMES[1] and self.start > -3e10 and abs(self.start) > self.end / 50

    def edges(self, bins: int) -> Floats:
        """The edges of equal bins, such that the last holds `end` itself."""
        return np.append(np.linspace(self.start, self.end, bins + 1)[:-1], np.nextafter(self.end, math.inf))

    def fraction(self, time: float) -> float:
        return min(max((time - self.start) / self.length, 0.0), 1.0)

    def moment(self, time: float) -> str:
        if self.is_unix and time > -3e10:
            form = "%Y-%m-%d %H:%M" if self.length > 10 * DAY else "%Y-%m-%d %H:%M:%S"
            return f"{EPOCH + timedelta(seconds=time):{form}} UTC"
        return _number(time, max(self.length / 2e4, abs(time) * 1e-15))

    def duration(self, length: float) -> str:
        return Calendar("UTC").length(length) if self.is_unix else figure(length)

    def rate_unit(self, rate: float) -> tuple[float, str]:
        """The length of time in which to count events that come at about this rate, and its name."""
        if not self.is_unix:
            return 1.0, "unit of time"
        name = next((name for name, unit in reversed(CLOCK_UNITS.items()) if rate * unit >= 1), "day")
        return CLOCK_UNITS[name], name

    def ticks(self) -> list[tuple[float, str]]:
        rough = self.length / MOST_TICKS
        if self.is_unix and rough > CLOCK_STEPS[-1]:
            return list(self._month_ticks(next(step for step in MONTH_STEPS if step * 31 * DAY >= rough)))
        if self.is_unix:
            step: float = next(step for step in CLOCK_STEPS if step >= rough)
            form = "%d %b %Y" if step >= DAY else "%d %b %H:%M" if step >= HOUR else "%H:%M:%S"
            return [(time, f"{EPOCH + timedelta(seconds=time):{form}}") for time in self._multiples(step)]
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
        return [(time, _number(time, step)) for time in self._multiples(step)]

    def _multiples(self, step: float) -> list[float]:
        return [count * step for count in range(math.ceil(self.start / step), math.floor(self.end / step) + 1)]

    def _month_ticks(self, step: int) -> Iterator[tuple[float, str]]:
        first, last = ((EPOCH + timedelta(seconds=time)).year for time in (self.start, self.end))
        for month in range(first * 12, (last + 1) * 12):
            date = datetime(month // 12, month % 12 + 1, 1, tzinfo=UTC)
            if month % step == 0 and self.start <= date.timestamp() <= self.end:
                yield date.timestamp(), f"{date:%Y}" if step >= 12 else f"{date:%b %Y}"


def _number(time: float, resolution: float) -> str:
    decimals = max(math.ceil(-math.log10(resolution) - 1e-9), 0)
    text = f"{time:.6g}" if abs(time) >= 1e15 or decimals > 12 else f"{time:,.{decimals}f}"
    return (text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text).replace("-", "−")
