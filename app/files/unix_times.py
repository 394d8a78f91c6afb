"""Knows Unix times by their size, and two ways in which a column of them gets damaged."""

import numpy as np

from app.files.options import ANY_UNIX, SECONDS_IN, seconds_in
from app.files.recording import RECENT
from app.files.source import Place, Source
from detectors.parts import Floats

PER_SECOND = {unit: float(1 / SECONDS_IN[unit]) for unit in ("s", "ms", "us", "ns")}
# A spreadsheet that shows 1.71046E+12 keeps the time to this many seconds.
ROUNDED_TO = 10_000


def unix_unit(number: float) -> str | None:
    """The unit in which a number would be a recent Unix time."""
    return next((unit for unit, ticks in PER_SECOND.items() if RECENT[0] < number / ticks < RECENT[1]), None)


def by_size(numbers: Floats) -> Floats:
    """Seconds, for Unix times from May 1970 to 2286 in any mixture of units."""
    ticks = np.array(list(PER_SECOND.values()))
    return np.asarray(numbers / ticks[(1e10 * ticks[:-1]).searchsorted(np.abs(numbers))])


class UnixTimes:
    """Judges a column only once it is whole, because a clock that counts from zero passes through the same sizes."""

    def __init__(self, source: Source, unit: str | None) -> None:
        self._source, self._may_mix = source, unit == ANY_UNIX
        self._seconds = float(seconds_in(unit or "s"))
        self._total = self._recent = self._rounded = 0
        self._rounded_values: set[float] = set()
        self._first_places: dict[str, str] = {}

    def add(self, times: Floats, place: Place) -> None:
        """`times` have been converted from the unit."""
        self._total += int(np.isfinite(times).sum())
        low, high = np.nanmin(times) / self._seconds, np.nanmax(times) / self._seconds
        for unit, ticks in PER_SECOND.items():
            if high < RECENT[0] * ticks or low > RECENT[1] * ticks:
                continue
            seconds = times / (self._seconds * ticks)
            if len(rows := np.flatnonzero((seconds > RECENT[0]) & (seconds < RECENT[1]))):
                self._first_places.setdefault(unit, place(int(rows[0])))
                steps = seconds[rows] / ROUNDED_TO
                rounded = np.rint(steps[np.abs(steps - np.rint(steps)) < 1e-10])
                self._recent, self._rounded = self._recent + len(rows), self._rounded + len(rounded)
                self._rounded_values.update(rounded.tolist())

    def refuse_damage(self, saw_dates: bool) -> None:
        if self._recent < 0.95 * self._total:
            return
        if self._rounded >= 5 and 2 * self._rounded > self._total and len(self._rounded_values) < self._rounded:
            raise self._source.error(
                "the Unix times are rounded to six digits or fewer, as when a spreadsheet saves 1.71046E+12, and have "
                "lost their precision: export them again, and do not save the file from a spreadsheet"
            )
        sizes = [f"{unit} (see {place})" for unit, place in self._first_places.items()]
        if saw_dates and self._seconds == 1 and "s" not in self._first_places:
            sizes.append("dates")
        if len(sizes) > 1 and not self._may_mix:
            raise self._source.error(
                f"the times change their unit: there are Unix times in {' and in '.join(sizes)}. "
                f"--time-unit {ANY_UNIX} reads each by its size"
            )
