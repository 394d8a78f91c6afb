"""Turns records into events, whether they were JSON, XML or lines of a log."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from itertools import islice
from typing import Any

import pyarrow as pa

from app.files import headings
from app.files.columns import Columns, choose_columns
from app.files.headings import NAMED_BY_FLAG, Heading, Role
from app.files.options import NO_COLUMN
from app.files.recording import Recording
from app.files.selection import is_kept
from app.files.source import Source, shown
from app.files.table import EventTable
from app.files.unix_times import unix_unit
from app.mapping import Mapping, Record, leaf_paths, value_at
from detectors import InputError

# Where a record is, such as the number of its line, and the record.
Numbered = tuple[int | str, Any]

# The keys by which to know the topic's records that hold no event.
CONTROL_KEYS = ("watermark", "model", "posts", "reset")
SEQUENCE_NAMES = re.compile("seq(uence)?(id|idx|index)")
# Whole records are let go of soon, which spares the garbage collector. Their fields are read many at a time.
RECORDS_PER_BATCH, EVENTS_PER_BATCH = 256, 1 << 16
SAMPLE_RECORDS = 100


class Records:
    """Records may differ in their keys, so fields are chosen anew for each set of keys."""

    def __init__(self, source: Source, unit: str) -> None:
        self._source, self._unit = source, unit
        # What a known format has in place of flags, and the unit of its times.
        self.known: dict[Role, str] = {}
        self.time_unit: str | None = None
        self._choices: dict[tuple[str, ...] | None, int] = {}
        self._mappings: list[Mapping] = []
        self._gathered: dict[int, tuple[list[int | str], dict[Any, list[Any]]]] = {}
        self._first: Columns | None = None
        self._table: EventTable | None = None
        self._first_refusal: InputError | None = None

    def add(self, numbered: Iterable[Numbered]) -> None:
        rest = iter(numbered)
        while batch := list(islice(rest, RECORDS_PER_BATCH)):
            for choice, group in self._grouped(batch).items():
                self._gather(choice, group)
            if sum(len(numbers) for numbers, _ in self._gathered.values()) >= EVENTS_PER_BATCH:
                self._flush()

    def finish(self) -> dict[str, Recording]:
        self._flush()
        if self._table is None and self._first_refusal:
            raise self._first_refusal
        return (self._table or EventTable(self._source, Heading("time", None))).finish()

    def has_time(self, record: Record) -> bool:
        nested = self._nested_paths(record) if self._source.options.time_column else []
        return bool(headings.time_candidates([*record, *nested], self._source.options))

    def _place(self, number: int | str) -> str:
        return f"{self._unit} {number}"

    def _grouped(self, batch: list[Numbered]) -> dict[int, list[Numbered]]:
        """The records that are to be read, by the index of their mapping."""
        source = self._source
        shapes = {tuple(record) if type(record) is dict else None for _, record in batch}
        choices = {self._choices.get(shape) for shape in shapes}
        if len(choices) == 1 and (choice := choices.pop()) is not None and source.filter is None:
            return {choice: batch}
        groups = defaultdict(list)
        for index, (number, record) in enumerate(batch):
            if type(record) is not dict:
                source.reject(f"{shown(record)} is not an object with a time and a node", self._place(number))
            elif is_kept(record, source, partial(self._place, number)):
                choice = self._choices.get(tuple(record))
                if choice is not None or (choice := self._admit(batch[index : index + SAMPLE_RECORDS])) is not None:
                    groups[choice].append(batch[index])
        return groups

    def _gather(self, choice: int, group: list[Numbered]) -> None:
        origins, values, refusals = self._mappings[choice].apply([record for _, record in group])
        for index, problem in sorted(refusals.items()):
            self._source.reject(problem, self._place(group[index][0]))
        numbers, columns = self._gathered.setdefault(choice, ([], defaultdict(list)))
        numbers += [group[origin][0] for origin in origins]
        for role, column in values.items():
            columns[role] += column

    def _flush(self) -> None:
        for numbers, columns in self._gathered.values():
            if self._table and numbers:
                cells = {role: [as_cells(column)] for role, column in columns.items()}
                self._table.add(cells, partial(self._place_of_row, numbers))
        self._gathered.clear()

    def _place_of_row(self, numbers: list[int | str], row: int) -> str:
        return self._place(numbers[row])

    def _admit(self, upcoming: list[Numbered]) -> int | None:
        """Choose the mapping for a record whose keys are new. None means that it holds no event."""
        source, (number, record) = self._source, upcoming[0]
        place, keys = self._place(number), tuple(record)
        names = [key for key in keys if type(record[key]) is not dict]
        known = self._known_for(record)
        nested = self._nested_paths(record)
        has_time = "time" in known or self.has_time(record)
        has_node = "node" in known or self._has_node(names, nested)
        if any(key in record for key in CONTROL_KEYS) and not (has_time or has_node):
            source.tally("records left out because they hold no event", place)
            return None
        if self._first and not (has_time and (has_node or self._has_first_node(record))):
            source.reject(f"{shown(record)} lacks a time or a node", place)
            return None

        def sample(column: int) -> list[str]:
            path = [*names, *nested][column]
            values = (value_at(other, path) for _, other in upcoming if type(other) is dict and tuple(other) == keys)
            return [
                "" if value is None else str(value[0] if value and type(value) is list else value) for value in values
            ]

        try:
            columns = choose_columns(names, sample, source, place, nested=nested, known=known, is_table=False)
        except InputError as error:
            # In a log, the fields that were asked for may be in later records only.
            if not source.options.skip_bad_rows:
                raise
            self._first_refusal = self._first_refusal or error
            source.tally("bad rows left out", str(error).removeprefix(f"{source.path}, "))
            return None
        self._check_against_first(columns, record, place)
        fields = tuple((role, tuple(columns.names[each] for each in found)) for role, found in columns.roles.items())
        if (mapping := Mapping(fields)) not in self._mappings:
            self._mappings.append(mapping)
        return self._choices.setdefault(keys, self._mappings.index(mapping))

    def _known_for(self, record: Record) -> dict[Role, str]:
        known = {role: path for role, path in self.known.items() if path == NO_COLUMN or path in record}
        if self._source.options.cell_size is not None:
            known.pop("node", None)
        if any(type(value) is list for value in record.values()):
            names = list(record)
            times = headings.time_candidates(names, self._source.options)
            if times and type(record[names[times[0]]]) is list:
                # Beside a list of times, a count is its length, and a sequence has a clock of its own.
                known["count"] = NO_COLUMN
                sequences = [name for name in names if SEQUENCE_NAMES.fullmatch(headings.heading(name).name)]
                if sequences and not headings.usual(names, "network") and not record.keys() & {"node", "nodes"}:
                    known["network"] = sequences[0]
        return known

    def _nested_paths(self, record: Record) -> list[str]:
        """All that lies deeper in the record, and any other paths that the user gave and that lead somewhere."""
        given = filter(None, (headings.given_for(role, self._source.options) for role in NAMED_BY_FLAG))
        paths = [path for text in given for path in headings.parts_of(text, list(record))]
        paths = [*leaf_paths(record), *(path for path in paths if value_at(record, path) is not None)]
        return [path for path in dict.fromkeys(paths) if path not in record]

    def _has_node(self, names: list[str], nested: list[str]) -> bool:
        options = self._source.options
        if options.node_column:
            return bool(headings.candidates([*names, *nested], "node", options))
        return bool(headings.usual(names, "node") or headings.usual(names, "latitude"))

    def _has_first_node(self, record: Record) -> bool:
        first = self._first
        if first is None or "latitude" in first.roles:
            return False
        return all(first.names[column] in record for column in first.roles.get("node", ()))

    def _check_against_first(self, columns: Columns, record: Record, place: str) -> None:
        if self._first is None:
            self._first, unit = columns, columns.time_heading.unit or self.time_unit
            paths = [columns.names[column] for role in ("time", "node") for column in columns.roles.get(role, ())]
            if unit is None and (self.known or any(path not in record for path in paths)):
                # Logs are dated, so a number of that size is a Unix time.
                time = str(value_at(record, columns.names[columns.time]))
                unit = unix_unit(float(time)) if re.fullmatch(r"[0-9]+(\.[0-9]*)?", time) else None
            self._table = EventTable(self._source, columns.time_heading._replace(unit=unit), may_mix_times=True)
        elif columns.time_heading.unit != self._first.time_heading.unit or any(
            (role in columns.roles) != (role in self._first.roles) for role in ("node", "latitude")
        ):
            raise self._source.error(f"{shown(record)} gives its time or node otherwise than the first does", place)


def as_cells(values: list[Any]) -> pa.Array:
    kinds = set(map(type, values))
    if kinds in ({str}, {float}):
        return pa.array(values)
    if kinds <= {int, float} and all(abs(value) < 2**53 for value in values):
        return pa.array(values, pa.float64())
    return pa.array([_text(value) for value in values], pa.string())


def _text(value: Any) -> str | None:
    return None if value is None else str(int(value) if type(value) is float and value.is_integer() else value)
