"""The stretch of time that a network's pictures cover, and how its times are written."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Self

import numpy as np

from app.report.markup import figure
from app.report.network_report import NetworkReport
from app.wording import UNIX_TIMES, Calendar
from detectors.parts import DAY, Floats

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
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

    @property
    def timezone(self) -> str | None:
        return "UTC" if self.is_unix else None

    def edges(self, bins: int) -> Floats:
        """The edges of equal bins, such that the last holds `end` itself."""
        return np.append(np.linspace(self.start, self.end, bins + 1)[:-1], np.nextafter(self.end, math.inf))

    def moment(self, time: float) -> str:
        if self.is_unix and time > -3e10:
            form = "%Y-%m-%d %H:%M" if self.length > 10 * DAY else "%Y-%m-%d %H:%M:%S"
            return f"{EPOCH + timedelta(seconds=time):{form}} UTC"
        return _number(time, max(self.length / 2e4, abs(time) * 1e-15))

    def duration(self, length: float) -> str:
        return Calendar("UTC").length(length) if self.is_unix else figure(length)


def _number(time: float, resolution: float) -> str:
    decimals = max(math.ceil(-math.log10(resolution) - 1e-9), 0)
    text = f"{time:.6g}" if abs(time) >= 1e15 or decimals > 12 else f"{time:,.{decimals}f}"
    return (text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text).replace("-", "−")
