"""Finds a source's events in its messages, a batch at a time, with the parts that read files.

What comes of a message never depends on the others in its batch, so reading it again gives the same events.
"""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from confluent_kafka import Message
from msgspec.structs import replace
from numpy.typing import NDArray

from app.files import DEFAULT_NETWORK, ReadOptions
from app.files.headings import Heading, Role, parts_of
from app.files.name_cells import NameCells
from app.files.number_cells import NumberCells
from app.files.options import ANY_UNIX, NO_COLUMN
from app.files.records import as_cells
from app.files.source import Source, shown
from app.files.table import ONLY_NODE
from app.files.time_cells import TimeCells
from app.mapping import Filter, Mapping, Unmappable
from app.mapping.picking import Picker
from app.records.limits import MAX_NAME_LENGTH, MAX_RECORD_EVENTS
from app.settings.sources import SourceSettings
from app.sources.decoding import Decoded, decoder_for
from app.sources.envelope import ENVELOPE, enveloped
from app.sources.events import NOTHING, Found, Names
from detectors import InputError
from detectors.parts import Floats

# The most events that one record's count may stand for.
MAX_COUNT = 10_000
# In a file, later rows can show whether the day or the month leads. Here nothing may depend on them.
_DAY_OR_MONTH_FIRST = r"^\s*([A-Za-z]+,? +)?\d\d?([-/ ]\d\d?[-/., ]|\.\d\d?\.\d\d\b)"
_NO_CLEAR_ORDER = {"time": _DAY_OR_MONTH_FIRST, "date": rf"{_DAY_OR_MONTH_FIRST}|^\s*\d{{5,6}}\s*$"}
_NUMBERS = {int, float}


class TooMany(Exception):
    def __init__(self, fitting: int) -> None:
        """There is room for the events of this many messages."""
        self.fitting = fitting


def reading_options(source: SourceSettings) -> ReadOptions:
    """How to read a file of this source's records."""
    return ReadOptions(
        time_column=source.time,
        node_column=source.node or NO_COLUMN,
        network_column=source.network or NO_COLUMN,
        count_column=source.count or NO_COLUMN,
        where=source.where,
        pattern=source.pattern,
        time_unit=source.time_unit or ANY_UNIX,
        decimal="point",
        date_order=source.date_order,
        skip_bad_rows=True,
    )


def times_only(source: SourceSettings, **changes: Any) -> SourceSettings:
    """The source that makes an event of every record with a time."""
    return replace(source, node=None, network=None, count=None, where=None, **changes)


def whole_records(source: SourceSettings) -> Callable[[Sequence[Message]], Decoded]:
    """Decodes every field, whatever the source asks for."""
    decode = decoder_for(source)
    return lambda messages: enveloped(decode(messages), messages, ENVELOPE)


class Mapper:
    def __init__(self, source: SourceSettings) -> None:
        self.source, self._options = source, reading_options(source)
        self.filter = Filter(source.where) if source.where else None
        given = {"time": source.time, "node": source.node, "network": source.network, "count": source.count}
        self._given = {role: text for role, text in given.items() if text and text != NO_COLUMN}
        fields = {role: tuple(parts_of(text, [])) for role, text in self._given.items()}
        if len(times := fields.pop("time", ())) not in (1, 2):
            raise InputError(f"{source.topic}: the time is one field, or a date and a time of day joined with +")
        self._mapping = Mapping((("time", times[-1:]), *([("date", times[:1])] * (len(times) - 1)), *fields.items()))
        named = " ".join([*self._given.values(), source.where or ""])
        self._decode, self._envelope = decoder_for(source), [key for key in ENVELOPE if key in named]
        is_picked = source.encoding == "json" and not (self.filter or self._envelope)
        self._picker = Picker(self._mapping.paths) if is_picked else None

    def events_in(self, messages: Sequence[Message], room: float = math.inf) -> tuple[Found, dict[int, str]]:
        """The events, and what was wrong with each message that was refused in whole or in part, by its index.

        It raises `TooMany` if counts would make more events than there is `room` for, unless one message does.
        """
        if not messages:
            return NOTHING, {}
        owners: Sequence[int] = range(len(messages))
        refusals: dict[int, str] = {}
        if found := self._picker and self._picker.columns(list(map(Message.value, messages))):
            rows, values, problems = self._mapping.arrange(found, len(messages))
        else:
            records, owners, refusals = self._kept(enveloped(self._decode(messages), messages, self._envelope))
            rows, values, problems = self._mapping.apply(records)
        for row, problem in problems.items():
            refusals.setdefault(owners[row], problem)
        if not len(rows):
            return NOTHING, refusals
        owner_of = _as_array(owners)[_as_array(rows)]
        reading = Source(Path(self.source.topic), self._options, lambda _: None)
        times, repeats = self._times(values, reading), _counts(values.get("count"), len(rows), reading)
        nodes = _names(values.get("node"), ONLY_NODE, len(rows), reading)
        networks = _names(values.get("network"), DEFAULT_NETWORK, len(rows), reading)
        faults = {"time": ~np.isfinite(times), "node": nodes == "", "network": networks == "", "count": repeats < 0}
        for role, is_bad in faults.items():
            for row in np.flatnonzero(is_bad).tolist():
                refusals.setdefault(owner_of.item(row), self._problem(role, values, row))
            repeats = np.where(is_bad, 0, repeats)
        offsets = np.array(list(map(Message.offset, messages)), np.int64)
        events = Found(offsets[owner_of], times, nodes, networks)
        if (repeats == 1).all():
            return events, refusals
        totals = np.bincount(owner_of, repeats, len(messages))
        for index in np.flatnonzero(is_huge := totals > MAX_RECORD_EVENTS).tolist():
            refusals[index] = f"the record counts {totals[index]:,.0f} events; the limit is {MAX_RECORD_EVENTS:,}"
        if (fitting := max(int(np.sum((totals * ~is_huge).cumsum() <= room)), 1)) < len(messages):
            raise TooMany(fitting)
        return events.where(np.arange(len(rows)).repeat(repeats * ~is_huge[owner_of])), refusals

    def _kept(self, decoded: Decoded) -> Decoded:
        if self.filter is None:
            return decoded
        records, owners = [], []
        for record, owner in zip(decoded.records, decoded.owners, strict=True):
            try:
                if self.filter.keeps(record):
                    records.append(record)
                    owners.append(owner)
            except Unmappable as error:
                decoded.refusals.setdefault(owner, f"the condition {self.source.where!r} fails: {error}")
        return Decoded(records, owners, decoded.refusals)

    def _times(self, values: dict[str, list[Any]], reading: Source) -> Floats:
        roles: list[Role] = ["date", "time"] if "date" in values else ["time"]
        kinds, count = set(map(type, values["time"])), len(values["time"])
        if kinds & _NUMBERS and kinds - _NUMBERS:
            # Among text a number would be text, and some digits spell a date.
            is_first = np.array([type(value) in _NUMBERS for value in values["time"]])
        else:
            cells = {role: as_cells(values[role]) for role in roles}
            if not self.source.date_order and pa.types.is_string((dates := cells[roles[0]]).type):
                cells[roles[0]] = pc.if_else(pc.match_substring_regex(dates, _NO_CLEAR_ORDER[roles[0]]), None, dates)
            with suppress(InputError):
                return TimeCells(reading, Heading("time", None), None, may_mix=not kinds <= _NUMBERS).read(cells, str)
            if count == 1:
                return np.full(1, np.nan)
            is_first = np.arange(count) < count // 2
        times = np.empty(count)
        for part in is_first, ~is_first:
            times[part] = self._times({role: list(compress(values[role], part)) for role in roles}, reading)
        return times

    def _problem(self, role: str, values: dict[str, list[Any]], row: int) -> str:
        value = values[role][row]
        if role == "time" and "date" in values:
            value = f"{values['date'][row]} {value}"
        if role == "time" and not self.source.date_order and re.match(_DAY_OR_MONTH_FIRST, str(value)):
            return f"the time is unclear: {self._given[role]!r} is {shown(value)}, which needs a `date_order`"
        wanted = {
            "time": "a number or a date",
            "count": f"a whole number from 0 to {MAX_COUNT:,}",
        }.get(role, f"a name of 1 to {MAX_NAME_LENGTH} characters")
        return f"the {role} is unusable: {self._given[role]!r} is {shown(value)}, and not {wanted}"


def _as_array(indices: Sequence[int]) -> NDArray[np.int64]:
    return np.arange(len(indices)) if type(indices) is range else np.array(indices, np.int64)


def _names(values: list[str] | None, default: str, count: int, reading: Source) -> Names:
    """Empty for whatever cannot be a name."""
    if values is None:
        return np.array([default], object).repeat(count)
    cells = NameCells(reading)
    indices = cells.read(pa.array(values, pa.large_string()), str)
    return np.array([*(name if len(name) <= MAX_NAME_LENGTH else "" for name in cells.names), ""], object)[indices]


def _counts(values: list[Any] | None, count: int, reading: Source) -> NDArray[np.int64]:
    """Negative for whatever is not a count. A record with none is one event."""
    if values is None:
        return np.ones(count, np.int64)
    counts = NumberCells(reading, None).read(as_cells([1 if value is None else value for value in values]), str)
    return np.where((counts >= 0) & (counts <= MAX_COUNT) & (counts == np.floor(counts)), counts, -1).astype(np.int64)
