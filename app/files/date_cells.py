"""Reads dates as Unix seconds. A date with no zone is in UTC."""

import math
import re
from contextlib import suppress
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files.source import Place, Source, shown
from app.records.times import parse_time
from detectors import InputError
from detectors.parts import Floats

_MONTHS = "january february march april may june july august september october november december"
MONTHS = {name[:length]: month for month, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, 9)}
MONTH = "|".join(MONTHS)
TIME_OF_DAY = r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?P<second>:\d\d(?:[.,]\d+)?)?\s*(?P<half>[AP]M)?"
DATE = re.compile(
    rf"(?P<first>\d{{1,4}}|{MONTH})(?P<mark>[-/. ])(?P<middle>\d{{1,2}}|{MONTH})[-/., ] ?(?P<last>\d{{1,4}})"
    rf"(?:(?:[T:_]|,?\s+){TIME_OF_DAY})?\s*(?:Z|UTC|GMT)?(?P<offset>(?<=[\dMCT ])[+-]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
COMPACT_DATE = re.compile(r"\d{8}T\d{4}.*")
# A date alone, whose zeros in front a spreadsheet may have dropped.
DAY_DIGITS = r"^(((19|20)\d|\d?)\d(0[1-9]|1[0-2])\d\d|(0?[1-9]|1[0-2])[0-3]\d{3})(\.0)?$"
# A time of day without colons, such as 02.37.05 or 2h37m05.1s.
MARKED_CLOCK = r"^([01]?\d|2[0-3])[.h] ?([0-5]\d)[.m] ?([0-6]\d(?:[.,]\d+)?)s?$"
MIDNIGHT = r"[T ]00?:00(:00(\.0+)?)?Z?$"
# Other spellings, and how they become one of those above.
RESPELLINGS = (
    (re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +| \([^()]*\)$", re.IGNORECASE), ""),
    (re.compile(r"^([A-Za-z]{3}) +(\d\d?) (\d\d?:[\d:.]+)( \S+)? (\d{4})$"), r"\1 \2 \5 \3\4"),
    (re.compile(r"^([A-Za-z]{3})  (\d )"), r"\1 \2"),
    (re.compile(r"^((?:19|20)\d{6})[ _-]?(\d{6}(?:\.\d+)?)$"), r"\1T\2"),
)


def is_date(text: str) -> bool:
    text = _respelt(text)
    return bool(DATE.fullmatch(text) or COMPACT_DATE.fullmatch(text))


def is_day(text: str) -> bool:
    """Whether it is a date with no time of day."""
    date = DATE.fullmatch(_respelt(re.sub(MIDNIGHT, "", text)))
    return bool(date and not date["hour"])


def _respelt(text: str) -> str:
    if not DATE.fullmatch(text):
        for pattern, replacement in RESPELLINGS:
            text = pattern.sub(replacement, text)
    return text


def seconds_of(moments: pa.Array) -> Floats:
    """Timestamps or durations in seconds. Like dates on the wire, timestamps are cut to whole microseconds."""
    if pa.types.is_date(moments.type) or (pa.types.is_timestamp(moments.type) and moments.type.unit == "ns"):
        moments = moments.cast(pa.timestamp("us"), safe=False)
    ticks = moments.cast(pa.int64()).to_numpy(zero_copy_only=False)
    return np.asarray(ticks / {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}[moments.type.unit])


class DateCells:
    """Reads one column. The first dates that show whether the day or the month leads fix that for the rest."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._order: str | None = source.options.date_order

    def read(self, text: pa.Array, place: Place) -> Floats:
        """Unix seconds, and NaN for whatever is not a date."""
        text = pc.utf8_trim_whitespace(text)
        for zone in ("UTC", None):
            # Arrow is slow to refuse a whole column, so ask it about one value first.
            with suppress(pa.ArrowInvalid):
                text[:1].cast(pa.timestamp("ns", zone))
                return seconds_of(text.cast(pa.timestamp("ns", zone)))
        # Logs and catalogues repeat their dates.
        cells = list(map(cache(_respelt), text.fill_null("").to_pylist()))
        self._order = self._order or self._find_order(cells, place)
        return np.array(list(map(cache(self._parse), cells)), float)

    def days(self, text: pa.Array, place: Place) -> pa.Array:
        """Dates written so that a time of day can follow them."""
        text = pc.replace_substring_regex(text, rf"{MIDNIGHT}|\.0$", "")
        text = pc.replace_substring_regex(text, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
        text = pc.replace_substring_regex(text, r"^(\d{5})$", r"0\1")
        if self._order is None and (days := [day for day in text.unique().to_pylist() if day and day.isdecimal()]):
            # Of the two ends, the one that changes more is the day.
            if (
                len({day[-2:] for day in days}) > len({day[:2] for day in days})
                and max(day[2:4] for day in days) <= "12"
            ):
                self._order = "ymd"
                self._source.note(f"dates such as {days[0]} are read as yymmdd; --date-order changes that")
            else:
                raise self._unclear(days[0], place(pc.index(text, days[0]).as_py()))
        return pc.replace_substring_regex(text, r"^(\d\d)(\d\d)(\d\d)$", r"\1/\2/\3")

    def is_run_together(self, number: float) -> bool:
        """Whether a number is a date and a time, such as 20240314232302."""
        return 1.9e13 < number < 2.1e13 and not math.isnan(self._parse(_respelt(f"{number // 1:.0f}")))

    def _unclear(self, date: str, place: str) -> InputError:
        problem = f"the order of day, month and year in the date {shown(date)} is unclear"
        return self._source.error(f"{problem}: give --date-order dmy, mdy or ymd", place)

    def _find_order(self, cells: list[str], place: Place) -> str | None:
        doubtful = None
        for row, cell in enumerate(cells):
            date = DATE.fullmatch(cell)
            if not date or not (date["first"] + date["middle"]).isdecimal() or len(date["first"]) > 2:
                continue
            if len(date["last"]) == 4:
                if int(date["first"]) > 12 or date["mark"] == ".":
                    return "dmy"
                if int(date["middle"]) > 12:
                    return "mdy"
            doubtful = row if doubtful is None else doubtful
        if doubtful is not None:
            raise self._unclear(cells[doubtful], place(doubtful))
        return None

    def _parse(self, cell: str) -> float:
        try:
            if date := DATE.fullmatch(cell):
                # Catalogues round up to second 60.
                iso = self._as_iso(date)
                return parse_time(f"{iso[:17]}59{iso[19:]}") + 1 if iso[17:19] == "60" else parse_time(iso)
            return parse_time(cell) if COMPACT_DATE.fullmatch(cell) else math.nan
        except (KeyError, ValueError):
            return math.nan

    def _as_iso(self, date: re.Match[str]) -> str:
        if date["first"].isalpha():
            order = "mdy"
        elif len(date["first"]) == 4:
            order = "ymd"
        else:
            order = "dmy" if date["middle"].isalpha() and self._order != "ymd" else self._order or "dmy"
        parts = dict(zip(order, date.group("first", "middle", "last"), strict=True))
        month = MONTHS[parts["m"].lower()] if parts["m"].isalpha() else int(parts["m"])
        year, hour = int(parts["y"]), int(date["hour"] or 0)
        if len(parts["y"]) == 2:
            year += 2000 if year < 69 else 1900
        elif len(parts["y"]) != 4:
            raise ValueError(parts["y"])
        if date["half"] and hour <= 12:
            hour = hour % 12 + (12 if date["half"].upper() == "PM" else 0)
        clock = f"{hour:02}:{date['minute'] or '00'}{(date['second'] or ':00').replace(',', '.')}"
        return f"{year:04}-{month:02}-{int(parts['d']):02}T{clock}{date['offset'] or 'Z'}"
