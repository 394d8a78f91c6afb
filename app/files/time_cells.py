"""Reads a column of times, be they numbers in some unit or dates."""

import re
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files.columns import USUAL_NAMES, Heading
from app.files.date_cells import TIME_OF_DAY, DateCells, is_date, seconds_of
from app.files.number_cells import NUMBER, NumberCells, as_text, is_text
from app.files.options import seconds_in
from app.files.recording import RECENT
from app.files.source import Place, Source, shown
from detectors import InputError
from detectors.compiled import Floats

# The years 1970 to 2050, as a spreadsheet counts days.
SPREADSHEET_DAYS = (25569, 54789)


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
        self._dates = DateCells(source)
        self._holds_dates: bool | None = None
        self.saw_dates = False

    def read(self, cells: pa.Array, place: Place) -> Floats:
        """The times, in seconds if their unit is known, and NaN for whatever is not a time."""
        if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type) or pa.types.is_duration(cells.type):
            self.saw_dates = not pa.types.is_duration(cells.type)
            return seconds_of(cells)
        if not is_text(cells):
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

    def problem(self, value: object) -> str:
        """Why `read` made NaN of a value."""
        text = value.decode(errors="replace") if isinstance(value, bytes) else "" if value is None else str(value)
        if not text.strip():
            return "the time is missing"
        if is_time_of_day(text):
            return f"the time {shown(value)} has no date: add a column named date, or write times as numbers"
        if self._holds_dates is not None and is_time(text):
            kind = "date" if self._holds_dates else "number"
            return f"the time {shown(value)} is not a {kind} written like the others in its column"
        return f"the time {shown(value)} is not a finite number or a date"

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

    def _read_dates(self, text: pa.Array, place: Place) -> Floats:
        times = self._dates.read(text, place)
        self.saw_dates = self.saw_dates or not np.isnan(times).all()
        return times

    def _read_numbers(self, cells: pa.Array, place: Place) -> Floats:
        times = self._numbers.read(cells, place)
        if self._unit is not None:
            if self._source.options.time_unit is None and seconds_in(self._unit) != 1:
                self._source.note(f"times are converted from {self._unit} to seconds; --time-unit s keeps the numbers")
        elif np.isfinite(times[row := int(np.isfinite(times).argmax())]):
            if USUAL_NAMES["date"].fullmatch(self._heading.name) and not RECENT[0] < times[row] < RECENT[1]:
                raise self._plain_date(times[row], place(row))
            for unit in ("ms", "us", "ns"):
                if RECENT[0] < times[row] * seconds_in(unit) < RECENT[1]:
                    self._source.note(f"the times look like Unix times in {unit}; if so, add --time-unit {unit}")
        return times
