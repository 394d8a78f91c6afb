"""Times, lengths and sizes in words, for people."""

from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple, Self

from detectors.parts import DAY, HOUR, zone_of

NAME_WIDTH = 60

# From 1979 to 2128. No other common unit of time gives such numbers.
UNIX_TIMES = (3e8, 5e9)
_UNITS = (("d", DAY), ("h", HOUR), ("min", 60), ("s", 1))


class Calendar(NamedTuple):
    """Writes times as dates in a `timezone`, or with none as the plain numbers that they are."""

    timezone: str | None

    @classmethod
    def at(cls, time: float, timezone: str | None) -> Self:
        return cls(timezone or ("UTC" if UNIX_TIMES[0] < time < UNIX_TIMES[1] else None))

    def moment(self, time: float, within: float) -> str:
        """As exactly as suits a stretch of length `within`."""
        if self.timezone:
            try:
                moment = datetime.fromtimestamp(time, zone_of(self.timezone))
                return f"{moment:%Y-%m-%d %H:%M{':%S' if within < 600 else ''} %Z}"
            except (ValueError, OverflowError, OSError):
                pass  # no calendar reaches that far
        decimals = next((digits for digits in range(12) if within * 10**digits >= 20), 12)
        return f"{time:.{decimals}f}"

    def length(self, length: float) -> str:
        """Such as "3 h 10 min"."""
        if not self.timezone:
            return rounded(length)
        for (name, unit), (lesser_name, lesser) in pairwise(_UNITS):
            whole, rest = divmod(round(length / lesser), unit // lesser)
            if length >= unit:
                return f"{whole:,} {name}" + (f" {rest} {lesser_name}" if rest and whole < 100 else "")
        return f"{length:.3g} s"


def rounded(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def against_normal(observed: float, expected: float) -> str:
    if not observed:
        return "silent"
    ratio = observed / max(expected, 1e-9)
    if ratio >= 2:
        return f"{rounded(float(f'{ratio:.2g}'))} times normal"
    return f"{min(abs(ratio - 1), 0.99):.0%} {'above' if ratio > 1 else 'below'} normal"


def joined(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def short_name(name: str) -> str:
    line = " ".join(name.split())
    return line if len(line) <= NAME_WIDTH else f"{line[: NAME_WIDTH - 1]}…"
