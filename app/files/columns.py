"""Decides which columns hold the times, the nodes and the networks."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from app.files import headings, shapes
from app.files.headings import CLOCK_PARTS, DATE_PARTS, Heading, Role, heading
from app.files.options import ALL_COLUMNS, NO_COLUMN
from app.files.shapes import Sample
from app.files.source import Source, listed, shown
from app.files.time_cells import is_number, is_time
from detectors import InputError

NAMED_BY_FLAG: tuple[Role, ...] = ("time", "node", "network", "count")
TIME_ROLES: tuple[Role, ...] = ("date", *DATE_PARTS, "time", *CLOCK_PARTS)
CLOCK_NAMES = re.compile("time|clock|origin|hour|hh|hrmn|^sec")
NOT_CLOCKS = re.compile("duration|elapsed|length|offset|zone|err")
# What NEST's multimeter records.
STATE_VARIABLES = re.compile("V_m|[gI]_(ex|in|syn).*")


@dataclass(frozen=True)
class Columns:
    """The positions for each role. Several are joined, but several for the time are one for each node."""

    names: Sequence[str]
    roles: dict[Role, tuple[int, ...]]
    time_heading: Heading

    @property
    def used(self) -> list[int]:
        return sorted({column for columns in self.roles.values() for column in columns})

    @property
    def time(self) -> int:
        """The column that every event has some part of its time in."""
        return (self.roles.get("time") or self.roles.get("date") or self.roles["year"])[0]

    @property
    def is_wide(self) -> bool:
        return len(self.roles.get("time", ())) > 1


def choose_columns(
    names: Sequence[str],
    sample: Sample,
    source: Source,
    place: str | None = None,
    *,
    nested: Sequence[str] = (),
    known: Mapping[Role, str] | None = None,
    is_table: bool = True,
) -> Columns:
    """`nested` are further columns, which are used only if named. `known` stands in for flags that were not given."""
    choice = _Choice(names, nested, cache(sample), source, place, known or {})
    if not (is_table and choice.take_column_per_node()):
        choice.take_named()
        choice.take_time()
        if is_table:
            choice.take_filter()
        choice.take_node()
        choice.take_extras()
        if is_table:
            choice.refuse_measurements()
        choice.explain()
    return choice.result()


def sampled_problem(name: str) -> str:
    return (
        f"{name} is sampled at regular times, as by a multimeter, so the rows are not events: use a recording of the "
        "events themselves, or name the --time-column to count every row"
    )


class _Choice:
    def __init__(
        self,
        names: Sequence[str],
        nested: Sequence[str],
        sample: Sample,
        source: Source,
        place: str | None,
        known: Mapping[Role, str],
    ) -> None:
        self._plain, self._names = names, [*names, *nested]
        self._sample, self._source, self._place = sample, source, place
        self._flags = {role: text for role in NAMED_BY_FLAG if (text := headings.given_for(role, source.options))}
        self._given = {**known, **self._flags}
        self._roles: dict[Role, tuple[int, ...]] = {}

    def result(self) -> Columns:
        time = heading(self._names[self._roles["time"][0]] if "time" in self._roles else "time")
        is_sonata = time == ("timestamps", None) and {"nodeids", "population"} <= {
            heading(name).name for name in self._plain
        }
        return Columns(self._names, self._roles, time._replace(unit="ms") if is_sonata else time)

    def take_column_per_node(self) -> bool:
        columns = [column for column in self._unused() if not self._is_index(column)]
        names = [self._names[column] for column in columns]
        if self._given.get("time") != ALL_COLUMNS or ALL_COLUMNS in names:
            has_role = any(headings.usual(names, role) for role in ("time", "date", "node", "latitude"))
            if has_role or self._given.get("node") == NO_COLUMN:
                return False
            if not shapes.has_column_per_node(names, [self._sample(column) for column in columns]):
                return False
        flags = self._flags.keys() - {"time"} or self._source.options.where
        if flags or self._given.get("time", ALL_COLUMNS) != ALL_COLUMNS:
            raise self._error("the table has a column of times for each node: read it without naming columns")
        if not all(names) or len(set(names)) < max(len(names), 1):
            raise self._error("with a column of times for each node, every column needs a heading of its own")
        self._roles["time"] = tuple(columns)
        self._source.note("each column is taken to hold the times of one node")
        self._source.fields |= {"time": ("every column", "its values"), "node": ("the headings", "its values")}
        return True

    def take_named(self) -> None:
        for role, given in self._given.items():
            if given == NO_COLUMN and role != "time":
                continue
            columns = tuple(self._find_named(role, part) for part in headings.parts_of(given, self._names))
            for other, taken in self._roles.items():
                for column in set(columns) & set(taken):
                    name = shown(self._names[column]) if self._names[column] else f"column {column + 1}"
                    flag = "time" if other in TIME_ROLES else other
                    raise self._error(
                        f"{name} is given two roles: name another with --{flag}-column or --{role}-column"
                    )
            if role == "time" and len(columns) > 1:
                parts: Sequence[Role] = ("date", "time") if len(columns) == 2 else (*DATE_PARTS, *CLOCK_PARTS)
                if len(columns) > len(parts):
                    raise self._error("--time-column joins a date and a time of day, or a year, month, day, hour, ...")
                self._roles |= {part: (column,) for part, column in zip(parts, columns, strict=False)}
            elif role == "count" and len(columns) > 1:
                raise self._error("--count-column takes one column")
            else:
                self._roles[role] = columns

    def take_time(self) -> None:
        if "date" in self._roles or "year" in self._roles:
            return
        if self._take("time") or self._take("date"):
            (column,) = self._roles.pop("time", None) or self._roles.pop("date")
            cells, is_date = self._sample(column), column in headings.usual(self._names, "date")
            if shapes.holds_days(cells, as_digits=is_date and self._source.options.time_unit is None):
                self._roles["date"] = (column,)
                self._take_clock(column)
                # Alone, six digits are more likely a spreadsheet's count of days.
                if not self._roles.keys() & {"time", "hour"} and not shapes.holds(cells, re.compile(r"\d{8}$").match):
                    self._roles["time"] = self._roles.pop("date")
            else:
                self._roles["time"] = (column,)
                self._take_day(cells)
                self._refuse_overlaid_days(column)
        elif self._take_date_parts():
            self._take_clock(self._roles["year"][0])
        elif len(self._names) == 1 and shapes.holds(self._sample(0), is_time):
            self._roles["time"] = (0,)
        else:
            raise self._error(
                f"no column of times among {listed(self._names)}: name it with --time-column, "
                "or give --time-column all if there is a column for each node"
            )

    def take_filter(self) -> None:
        if self._source.filter:
            self._roles["where"] = self._source.filter_columns(self._names)

    def take_node(self) -> None:
        cell_size = self._source.options.cell_size
        if cell_size is not None and "node" in self._given:
            raise self._source.error("--cell-size and --node-column both say what the nodes are: give one")
        if "node" in self._given or (cell_size is None and self._take("node")):
            if "node" not in self._given and (groups := self._free("group")):
                self._roles["group"] = tuple(groups)
        elif self._take("latitude") and self._take("longitude"):
            # A catalogue's own "network" is the agency that located the earthquake.
            self._given.setdefault("network", NO_COLUMN)
        elif cell_size is not None:
            raise self._error(
                f"--cell-size needs a latitude and a longitude, but the columns are {listed(self._names)}"
            )
        else:
            # Beside times alone, these could as well be the node.
            counts = [
                column
                for column in self._free("count")
                if heading(self._names[column]).name not in ("n", "events", "spikes")
            ]
            rest = [column for column in self._unused() if column not in counts and not self._is_index(column)]
            if len(rest) == 1 and headings.VAGUE_NODE_NAMES.fullmatch(heading(self._names[rest[0]]).name):
                self._roles["node"] = (rest[0],)
            elif rest or "latitude" in self._roles or len(self._names) > len(self._plain):
                raise self._error(
                    f"no column of nodes among {listed(self._names)}: name it with --node-column, which may be 'none'"
                )

    def take_extras(self) -> None:
        self._take("network")
        is_catalogue = self._is_catalogue()
        # What a catalogue counts is stations and phases.
        if not is_catalogue and any(shapes.holds_counts(self._sample(column)) for column in self._free("count")):
            self._take("count")
        if is_catalogue and not self._source.options.keep_noise:
            # Whoever filters by such a column has said which of its values to keep.
            asked = self._source.filter.paths if self._source.filter else []
            if verdicts := [column for column in self._free("verdict") if self._names[column] not in asked]:
                self._roles["verdict"] = tuple(verdicts)

    def refuse_measurements(self) -> None:
        if "time" in self._given or "count" in self._roles or not {"time", "node"} <= self._roles.keys():
            return
        (time,), node = self._roles["time"], self._roles["node"][0]
        for column in self._unused():
            is_nest = self._names[node] == "sender" and STATE_VARIABLES.fullmatch(self._names[column])
            if is_nest or shapes.is_sampled(self._sample(time), self._sample(node), [self._sample(column)]):
                raise self._error(sampled_problem(shown(self._names[column])))

    def explain(self) -> None:
        """Tell the user what was guessed, and what was passed over that may matter."""
        source, guessed = self._source, []
        parts: dict[Role, Sequence[Role]] = {"time": TIME_ROLES}
        for role in ("time", "node", "group", "latitude", "longitude", "network", "count"):
            columns = [column for part in parts.get(role, [role]) for column in self._roles.get(part, ())]
            if not columns:
                continue
            names = [self._names[column] or f"column {column + 1}" for column in columns]
            why = f"--{role}-column" if role in self._flags else "the format" if role in self._given else "its name"
            is_given = role in self._flags and len(headings.parts_of(self._flags[role], self._names)) == len(names)
            source.fields.setdefault(
                role, (" + ".join(names), why if is_given or len(names) == 1 else "names and values")
            )
            if (
                not is_given
                and any(self._names)
                and [heading(name).name for name in names] not in ([role], [f"{role}s"])
            ):
                guessed.append(f"the {role} is {' + '.join(map(shown, names))}")
        if guessed:
            source.note(", ".join(guessed))
        if not self._roles.keys() & {"node", "latitude"} and "node" not in self._given:
            source.note("there is no column of nodes, so all events are of one node")

        has_numbers = "date" not in self._roles and any(
            shapes.holds(self._sample(column), is_number) for column in self._roles.get("time", ())
        )
        for column in self._unused():
            name = self._names[column]
            if has_numbers and headings.PERIOD_NAMES.fullmatch(heading(name).name):
                source.note(
                    f"the column {shown(name)} is not used; if the times start again for each of its values, "
                    "make them run on, or name it with --network-column"
                )
            elif has_numbers and shapes.holds_clock(self._sample(column)):
                source.note(f"the column {shown(name)} may hold the time of day, and is not used")
            elif "node" in self._flags and headings.usual([name], "group"):
                source.note(f"the column {shown(name)} is not used; to keep its nodes apart, join it on with a +")

    def _take_clock(self, date: int) -> None:
        """Find the time of day that belongs to a date."""
        names = {column: heading(self._names[column]).name for column in self._unused()}
        names = {column: name for column, name in names.items() if not NOT_CLOCKS.search(name)}
        timelike = [column for column, name in names.items() if CLOCK_NAMES.search(name)]
        clocks = [column for column in names if shapes.holds_clock(self._sample(column), as_digits=column in timelike)]
        clocks = [column for column in clocks if column in self._free("time")] or clocks
        if len(clocks) > 1:
            example = "+".join(self._names[column] or str(column + 1) for column in (date, clocks[0]))
            raise self._error(
                f"{self._both(clocks)} could each be the time of day: give --time-column {shown(example)}"
            )
        if clocks:
            self._roles["time"] = (clocks[0],)
            return
        self._take_parts(CLOCK_PARTS, date)
        # With no minutes, "hours" are a length of time.
        if (
            "hour" in self._roles
            and "minute" not in self._roles
            and names.get(self._roles["hour"][0]) in ("hours", "h")
        ):
            del self._roles["hour"]
        if "hour" not in self._roles:
            if timelike and self._is_catalogue() and "time" not in self._given:
                raise self._error(
                    f"{shown(self._names[timelike[0]])} may be the time of day, but is not hh:mm:ss or hhmmss: "
                    "write it so, or name the dates with --time-column to ignore it"
                )
            self._source.note("the dates have no time of day, so every event is at midnight")

    def _take_day(self, clock: list[str]) -> None:
        """Find the date that belongs to a time of day."""
        if not shapes.holds_clock(clock, as_digits=self._source.options.time_unit is None):
            return
        if dates := [each for each in self._free("date") if shapes.holds_days(self._sample(each), as_digits=True)]:
            self._roles["date"] = (dates[0],)
        elif not self._take_date_parts() and shapes.holds_clock(clock):
            dates = [column for column in self._unused() if shapes.holds_days(self._sample(column))]
            if len(dates) == 1:
                self._roles["date"] = (dates[0],)

    def _refuse_overlaid_days(self, time: int) -> None:
        if self._roles.keys() & {"date", "year"} or "time" in self._given:
            return
        for date in self._free("date"):
            if shapes.restarts_with(self._sample(time), self._sample(date)):
                raise self._error(
                    f"the times start again on each date of {shown(self._names[date])}, but are not hh:mm:ss or hhmmss: "
                    "write them so, or name the dates with --network-column, or the --time-column to ignore them"
                )

    def _take_date_parts(self) -> bool:
        for year in self._free("year")[:1]:
            self._take_parts(DATE_PARTS, year)
        if "day" not in self._roles:
            self._roles = {role: columns for role, columns in self._roles.items() if role not in DATE_PARTS}
        return "day" in self._roles

    def _take_parts(self, parts: dict[Role, str], anchor: int) -> None:
        """Take the parts in turn for as long as they are there. They share any first words with the anchor."""

        def words(column: int) -> list[str]:
            return [word for word in headings.words_of(self._names[column]) if word not in ("utc", "gmt")]

        for role, last_word in parts.items():
            pattern = f"({' '.join(words(anchor)[:-1])} )?({last_word})"
            found = [column for column in self._unused() if re.fullmatch(pattern, " ".join(words(column)))]
            if not found:
                return
            self._roles[role] = (found[0],)

    def _take(self, role: Role) -> bool:
        if role not in self._roles and role not in self._given and (found := self._free(role)):
            self._roles[role] = (self._only(role, found),)
        return role in self._roles

    def _find_named(self, role: Role, given: str) -> int:
        if found := headings.named(self._names, given):
            return self._only(role, found)
        if given.isdecimal() and 1 <= int(given) <= len(self._plain):
            return int(given) - 1
        choices = f"one of {listed(self._names)}, or a position" if any(self._names) else "a position"
        raise self._error(f"--{role}-column {shown(given)} must be {choices} from 1 to {len(self._plain)}")

    def _only(self, role: Role, found: list[int]) -> int:
        if len(found) == 1:
            return found[0]
        exact = [column for column in found if heading(self._names[column]).name == role]
        doubt = f"{self._both(found)} could each be the {role}"
        if len(exact) != 1:
            flag = "time" if role == "date" else role
            raise self._error(
                f"{doubt}: " + (f"choose with --{flag}-column" if flag in NAMED_BY_FLAG else "remove one")
            )
        self._source.note(f"{doubt}; using {shown(self._names[exact[0]])}")
        return exact[0]

    def _free(self, role: Role) -> list[int]:
        return [column for column in headings.usual(self._plain, role) if not self._is_taken(column)]

    def _unused(self) -> list[int]:
        return [column for column in range(len(self._plain)) if not self._is_taken(column)]

    def _is_catalogue(self) -> bool:
        return all(headings.usual(self._plain, role) for role in ("latitude", "magnitude"))

    def _is_index(self, column: int) -> bool:
        """Whether it is the numbering that pandas and R add."""
        return not self._names[column] and shapes.numbers_rows(self._sample(column))

    def _is_taken(self, column: int) -> bool:
        return any(column in columns for role, columns in self._roles.items() if role != "where")

    def _both(self, columns: list[int]) -> str:
        return " and ".join(f"{shown(self._names[column])} (column {column + 1})" for column in columns[:5])

    def _error(self, problem: str) -> InputError:
        return self._source.error(problem, self._place)
