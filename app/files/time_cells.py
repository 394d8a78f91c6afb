"""Reads times, be they numbers in some unit, dates, or dates spread over several columns."""

import re
import unicodedata
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files.date_cells import MARKED_CLOCK, TIME_OF_DAY, DateCells, is_date, seconds_of
from app.files.headings import CLOCK_PARTS, DATE_PARTS, USUAL_NAMES, Heading, Role
from app.files.number_cells import NUMBER, NumberCells, as_text, is_text
from app.files.options import ANY_UNIX, seconds_in
from app.files.recording import RECENT
from app.files.source import Place, Source, shown
from app.files.unix_times import UnixTimes, by_size, unix_unit
from detectors import InputError
from detectors.parts import Floats

# The years 1970 to 2050, as a spreadsheet counts days.
SPREADSHEET_DAYS = (25569, 54789)
# The length of each part of a time of day in seconds, and its greatest value. Catalogues round up to second 60.
CLOCK = dict(zip(CLOCK_PARTS, [(3600, 24), (60, 60), (1, 61), (1e-3, 1000)], strict=True))


def is_number(text: str) -> bool:
    return bool(re.match(NUMBER, unicodedata.normalize("NFKC", text).strip()))


def is_time_of_day(text: str) -> bool:
    return bool(re.match(TIME_OF_DAY, text.strip(), re.IGNORECASE))


def is_time(text: str) -> bool:
    return is_number(text) or is_date(text.strip()) or is_time_of_day(text)


class TimeCells:
    """In a table, all times must be of the kind of the first. The wire's JSON may mix numbers and dates."""

    def __init__(self, source: Source, heading: Heading, separator: str | None, *, may_mix: bool) -> None:
        self._source, self._heading, self._may_mix = source, heading, may_mix
        self._unit = source.options.time_unit or heading.unit
        self._numbers = NumberCells(source, separator, seconds_in(self._unit or "s"))
        self._parts = NumberCells(source, separator)
        self._dates = DateCells(source)
        self._unix = UnixTimes(source, self._unit)
        self._holds_dates: bool | None = None
        self._holds_digit_dates: bool | None = None
        self.saw_dates = False

    def read(self, cells: Mapping[Role, pa.Array], place: Place) -> Floats:
        """The times, in seconds if their unit is known, and NaN for whatever is not a time."""
        if cells.keys() == {"time"}:
            return self._read_column(cells["time"], place)
        if "date" in cells:
            text = self._dates.days(_trimmed(cells["date"]), place)
        else:
            text = pc.binary_join_element_wise(*(self._date_part(cells[part], place) for part in DATE_PARTS), "/")
        if "time" in cells:
            text = pc.binary_join_element_wise(text, _with_colons(_trimmed(cells["time"])), " ")
        times = self._read_dates(text, place)
        for part in (part for part in CLOCK if part in cells):
            (seconds, greatest), numbers = CLOCK[part], self._parts.read(cells[part], place)
            times = times + np.where((numbers >= 0) & (numbers <= greatest), numbers * seconds, np.nan)
        return times

    def finish(self) -> None:
        self._unix.refuse_damage(self.saw_dates)

    def problem(self, values: list[object]) -> str:
        """Why `read` made NaN of one row's values."""
        texts = [each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in values]
        if not all(value is not None and text.strip() for value, text in zip(values, texts, strict=True)):
            return "the time is missing" if len(values) == 1 else "a part of the time is missing"
        text = " ".join(texts)
        if len(values) > 1:
            return f"{shown(text)} is not a date and a time of day"
        if is_time_of_day(text):
            return f"the time {shown(text)} has no date: add a column named date, or write times as numbers"
        if self._holds_dates is not None and is_time(text):
            kind = "date" if self._holds_dates else "number"
            return f"the time {shown(text)} is not a {kind} written like the others in its column"
        return f"the time {shown(text)} is not a finite number or a date"

    def refuse_spreadsheet_dates(self, times: Floats, place: Place) -> None:
        """For columns that usually hold dates, which a spreadsheet may have saved as its own count of days."""
        if self._unit is None and np.all((times > SPREADSHEET_DAYS[0]) & (times < SPREADSHEET_DAYS[1])):
            raise self._plain_date(times[0], place(0))

    def _plain_date(self, number: float, place: str) -> InputError:
        return self._source.error(
            f"{number:.15g} is a plain number where a date is expected: save dates in the form 2020-01-31 12:00:00, "
            "or give the number's unit, which for a spreadsheet's dates is --time-unit d",
            place,
        )

    def _date_part(self, cells: pa.Array, place: Place) -> pa.Array:
        """A month may be a name, and a year may have the rest of the time as its fraction."""
        numbers = self._parts.read(cells, place)
        digits = pc.utf8_lpad(as_text(pa.array(np.floor(numbers))), 2, "0")
        return pc.if_else(np.isnan(numbers), _trimmed(cells), digits)

    def _read_column(self, cells: pa.Array, place: Place) -> Floats:
        if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type) or pa.types.is_duration(cells.type):
            self.saw_dates = not pa.types.is_duration(cells.type)
            return seconds_of(cells)
        if not (is_text(cells) or pa.types.is_time(cells.type)):
            return self._read_numbers(cells, place)
        text = as_text(cells)
        if self._may_mix:
            times = self._read_dates(text, place)
            if (is_missing := np.isnan(times)).any():
                times = np.where(is_missing, self._read_numbers(pc.if_else(is_missing, text, None), place), times)
            return times
        if self._holds_dates is None:
            first = next((cell for value in text if is_time(cell := value.as_py() or "")), None)
            self._holds_dates = None if first is None else not is_number(first)
        return self._read_dates(text, place) if self._holds_dates else self._read_numbers(text, place)

    def _read_dates(self, text: pa.Array, place: Place) -> Floats:
        times = self._dates.read(text, place)
        self.saw_dates = self.saw_dates or not np.isnan(times).all()
        return times

    def _read_numbers(self, cells: pa.Array, place: Place) -> Floats:
        times = self._numbers.read(cells, place)
        if not np.isfinite(first := times[row := int(np.isfinite(times).argmax())]):
            return times
        if self._holds_digit_dates is None:
            self._holds_digit_dates = self._unit is None and self._dates.is_run_together(first)
        if self._holds_digit_dates:
            self._source.note("the times are dates written as yyyymmddhhmmss; --time-unit s keeps the numbers")
            return self._read_dates(pa.array([f"{time // 1:.0f}" for time in times]), place) + np.round(times % 1, 2)
        self._unix.add(times, place)
        if self._unit == ANY_UNIX:
            return by_size(times)
        if self._unit is not None:
            if self._source.options.time_unit is None and seconds_in(self._unit) != 1:
                self._source.note(f"times are converted from {self._unit} to seconds; --time-unit s keeps the numbers")
        elif USUAL_NAMES["date"].fullmatch(self._heading.name) and not RECENT[0] < first < RECENT[1]:
            raise self._plain_date(first, place(row))
        elif (unit := unix_unit(first)) not in (None, "s"):
            self._source.note(f"the times look like Unix times in {unit}; if so, add --time-unit {unit}")
        return times


def _trimmed(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(as_text(cells))


def _with_colons(clock: pa.Array) -> pa.Array:
    """Writes 15845.2 as 01:58:45.2. A clock that is left empty must not pass for midnight."""
    clock = pc.replace_substring_regex(clock, MARKED_CLOCK, r"\1:\2:\3")
    padded = pc.replace_substring_regex(clock, r"^(\d{1,6}(?:[.,]\d+)?)$", r"00000\1")
    clock = pc.replace_substring_regex(padded, r"^0*(\d\d)(\d\d)(\d\d(?:[.,]\d+)?)$", r"\1:\2:\3")
    return pc.if_else(pc.equal(clock, ""), None, clock)
