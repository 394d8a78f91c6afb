"""What a user can say about a file that the file does not say itself."""

import math
import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from detectors import InputError

NO_COLUMN = "none"
ALL_COLUMNS = "all"
# The unit of Unix times that are each to be judged by their size.
ANY_UNIX = "unix"

_UNITS = {
    "ns nsec nanosecond nanoseconds": Fraction(1, 10**9),
    "us μs usec microsecond microseconds": Fraction(1, 10**6),
    "ms msec msecs millis millisecond milliseconds": Fraction(1, 1000),
    "s sec secs second seconds": Fraction(1),
    "min mins minute minutes": Fraction(60),
    "h hr hrs hour hours": Fraction(3600),
    "d day days": Fraction(86400),
}
SECONDS_IN = {name: seconds for names, seconds in _UNITS.items() for name in names.split()}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Whatever is None is worked out from the file. A column is a name, a path or a position from 1."""

    time_column: str | None = None
    node_column: str | None = None
    network_column: str | None = None
    count_column: str | None = None
    where: str | None = None
    pattern: str | None = None
    table: str | None = None
    time_unit: str | None = None
    cell_size: float | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    year: int | None = None
    keep_noise: bool = False
    skip_bad_rows: bool = False

    def __post_init__(self) -> None:
        if self.time_unit is not None:
            seconds_in(self.time_unit)
        if self.cell_size is not None and not 1e-4 <= self.cell_size <= 360:
            raise InputError(f"--cell-size is in degrees, from 0.0001 to 360, not {self.cell_size}")
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(f"unknown --encoding {self.encoding!r}: try utf-8, cp1251, gbk or shift-jis") from None


def seconds_in(unit: str) -> Fraction:
    """The length of a unit such as `ms`, or of one sample at a rate such as `30kHz`."""
    name = unicodedata.normalize("NFKC", unit).strip().lower()
    if unit == ANY_UNIX:
        return Fraction(1)
    if name in SECONDS_IN:
        return SECONDS_IN[name]
    rate = re.fullmatch(r"([0-9]+\.?[0-9]*(?:e[+-]?[0-9]{1,2})?) ?(k?)hz", name)
    if rate and 0 < float(rate[1]) < math.inf:
        return 1 / (Fraction(rate[1]) * (1000 if rate[2] else 1))
    raise InputError(f"unknown --time-unit {unit!r}: use ns, us, ms, s, min, h, d, unix, or a rate such as 30kHz")
