"""Decides which columns hold the times, the nodes and the networks."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from app.files import headings, shapes
from app.files.choice import Choice
from app.files.headings import CLOCK_PARTS, DATE_PARTS, TIME_ROLES, Heading, Role, heading
from app.files.options import ALL_COLUMNS, NO_COLUMN
from app.files.shapes import Sample
from app.files.source import Source, listed, shown
from app.files.time_cells import is_number
from app.files.time_columns import take_time

# What NEST's multimeter records.
STATE_VARIABLES = re.compile("V_m|[gI]_(ex|in|syn).*")
# Beside times alone, these could as well name the node.
VAGUE_COUNT_NAMES = ("n", "events", "spikes")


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
    choice = Choice(names, nested, cache(sample), source, place, known or {})
    if not (is_table and _take_column_per_node(choice)):
        _take_named(choice)
        take_time(choice)
        _take_node(choice)
        _take_extras(choice)
        if is_table:
            _refuse_measurements(choice)
        _explain(choice)
        _note_unused(choice)
    if is_table and source.filter:
        choice.roles["where"] = source.filter_columns(choice.names)

    time = heading(choice.names[choice.roles["time"][0]] if "time" in choice.roles else "time")
    is_sonata = time == ("timestamps", None) and {"nodeids", "population"} <= {heading(name).name for name in names}
    return Columns(choice.names, choice.roles, time._replace(unit="ms") if is_sonata else time)


def sampled_problem(name: str) -> str:
    return (
        f"{name} is sampled at regular times, as by a multimeter, so the rows are not events: use a recording of the "
        "events themselves, or name the --time-column to count every row"
    )


def _take_column_per_node(choice: Choice) -> bool:
    columns = _without_index(choice, choice.unused())
    names, time = [choice.names[column] for column in columns], choice.given.get("time")
    if time != ALL_COLUMNS or ALL_COLUMNS in names:
        has_role = any(headings.usual(names, role) for role in ("time", "date", "node", "latitude"))
        if has_role or choice.given.get("node") == NO_COLUMN:
            return False
        if not shapes.has_column_per_node(names, [choice.sample(column) for column in columns]):
            return False
    if choice.flags.keys() - {"time"} or choice.source.filter or time not in (None, ALL_COLUMNS):
        raise choice.error("the table has a column of times for each node: read it without naming columns")
    if not (names and all(names)) or len(set(names)) < len(names):
        raise choice.error("with a column of times for each node, every column needs a heading of its own")
    choice.roles["time"] = tuple(columns)
    choice.source.note("each column is taken to hold the times of one node")
    choice.source.fields |= {"time": ("every column", "its values"), "node": ("the headings", "its values")}
    return True


def _take_named(choice: Choice) -> None:
    owners: dict[int, Role] = {}
    for role, given in choice.given.items():
        if given == NO_COLUMN and role != "time":
            continue
        columns = tuple(choice.find(role, part) for part in headings.parts_of(given, choice.names))
        for column in columns:
            if (other := owners.setdefault(column, role)) != role:
                name = shown(choice.names[column]) if choice.names[column] else f"column {column + 1}"
                raise choice.error(f"{name} is given two roles: name another with --{other}-column or --{role}-column")
        if len(columns) == 1 or role in ("node", "network"):
            choice.roles[role] = columns
            continue
        parts: Sequence[Role] = ("date", "time") if len(columns) == 2 else (*DATE_PARTS, *CLOCK_PARTS)
        if role != "time" or len(columns) > len(parts):
            raise choice.error(f"--{role}-column joins too many columns")
        choice.roles |= {part: (column,) for part, column in zip(parts, columns, strict=False)}


def _take_node(choice: Choice) -> None:
    cell_size, names = choice.source.options.cell_size, listed(choice.names)
    if "node" in choice.given:
        if cell_size is not None:
            raise choice.source.error("--cell-size and --node-column both say what the nodes are: give one")
    elif cell_size is None and choice.take("node"):
        if groups := choice.free("group"):
            choice.roles["group"] = tuple(groups)
    elif choice.take("latitude") and choice.take("longitude"):
        # A catalogue's own "network" is the agency that located the earthquake.
        choice.given.setdefault("network", NO_COLUMN)
    elif cell_size is not None:
        raise choice.error(f"--cell-size needs a latitude and a longitude, but the columns are {names}")
    else:
        counts = [column for column in choice.free("count") if choice.word(column) not in VAGUE_COUNT_NAMES]
        rest = [column for column in _without_index(choice, choice.unused()) if column not in counts]
        if len(rest) == 1 and headings.VAGUE_NODE_NAMES.fullmatch(choice.word(rest[0])):
            choice.roles["node"] = (rest[0],)
        elif rest or "latitude" in choice.roles or len(choice.names) > len(choice.plain):
            raise choice.error(f"no column of nodes among {names}: name it with --node-column, which may be 'none'")
        else:
            choice.source.note("there is no column of nodes, so all events are of one node")


def _take_extras(choice: Choice) -> None:
    source = choice.source
    choice.take("network")
    # What a catalogue counts is stations and phases.
    if not choice.is_catalogue and any(shapes.holds_counts(choice.sample(each)) for each in choice.free("count")):
        choice.take("count")
    if choice.is_catalogue and not source.options.keep_noise:
        # Whoever filters by such a column has said which of its values to keep.
        asked = source.filter.paths if source.filter else []
        if verdicts := [column for column in choice.free("verdict") if choice.names[column] not in asked]:
            choice.roles["verdict"] = tuple(verdicts)


def _refuse_measurements(choice: Choice) -> None:
    if "time" in choice.given or "count" in choice.roles or not {"time", "node"} <= choice.roles.keys():
        return
    time, node = choice.roles["time"][0], choice.roles["node"][0]
    for column in choice.unused():
        is_nest = choice.names[node] == "sender" and STATE_VARIABLES.fullmatch(choice.names[column])
        if is_nest or shapes.is_sampled(choice.sample(time), choice.sample(node), choice.sample(column)):
            raise choice.error(sampled_problem(shown(choice.names[column])))


def _explain(choice: Choice) -> None:
    guessed = []
    for role in ("time", "node", "group", "latitude", "longitude", "network", "count"):
        parts = TIME_ROLES if role == "time" else (role,)
        if not (columns := [column for part in parts for column in choice.roles.get(part, ())]):
            continue
        names = [choice.names[column] or f"column {column + 1}" for column in columns]
        if role in choice.flags and len(headings.parts_of(choice.flags[role], choice.names)) == len(columns):
            why = f"--{role}-column"
        else:
            why = "names and values" if len(columns) > 1 else "the format" if role in choice.given else "its name"
            if any(choice.names) and list(map(choice.word, columns)) not in ([role], [f"{role}s"]):
                guessed.append(f"the {role} is {' + '.join(map(shown, names))}")
        choice.source.fields.setdefault(role, (" + ".join(names), why))
    if guessed:
        choice.source.note(", ".join(guessed))


def _note_unused(choice: Choice) -> None:
    """Point out columns without which times or nodes may be laid over one another."""
    roles, note = choice.roles, choice.source.note
    has_numbers = not roles.keys() & {"date", "year"} and shapes.holds(choice.sample(roles["time"][0]), is_number)
    for column in choice.unused():
        unused = f"the column {shown(choice.names[column])} is not used"
        if has_numbers and headings.PERIOD_NAMES.fullmatch(choice.word(column)):
            note(
                f"{unused}; if the times start again for each of its values, "
                "make them run on, or name it with --network-column"
            )
        elif has_numbers and shapes.holds_clock(choice.sample(column)):
            note(f"{unused}, although it may hold the time of day")
        elif "node" in choice.flags and column in choice.free("group"):
            note(f"{unused}; to keep its nodes apart, join it to the --node-column with a +")


def _without_index(choice: Choice, columns: list[int]) -> list[int]:
    """Leaves out the numbering that pandas and R add."""
    return [column for column in columns if choice.names[column] or not shapes.numbers_rows(choice.sample(column))]
