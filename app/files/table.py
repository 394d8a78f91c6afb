"""Turns batches of cells into events, in the same way whichever format they came from."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from app.files import axion
from app.files.collector import Collector
from app.files.columns import Columns
from app.files.headings import TIME_ROLES, Heading, Role
from app.files.map_cells import DEFAULT_CELL_SIZE, NOT_EARTHQUAKES, cell_names
from app.files.name_cells import BLANKS, MISSING, NameCells
from app.files.number_cells import NumberCells, as_text, is_text
from app.files.recording import DEFAULT_NETWORK, Recording
from app.files.selection import kept_rows
from app.files.source import Place, Source, shown
from app.files.time_cells import TimeCells
from app.mapping import JOINER
from detectors.parts import Floats, Indices

Cells = Mapping[Role, Sequence[pa.Array]]
IsLiteral = Callable[[bytes], bool] | None

ONLY_NODE = "event"
# Counts may stand for this many events in all, which take 12 bytes each.
MAX_COUNTED_EVENTS = 200_000_000


class EventTable:
    def __init__(
        self,
        source: Source,
        time_heading: Heading,
        *,
        separator: str | None = None,
        split_wells: bool = False,
        may_mix_times: bool = False,
    ) -> None:
        self._source, self._split_wells = source, split_wells
        self._times = TimeCells(source, time_heading, separator, may_mix=may_mix_times)
        self._nodes = NameCells(source, axion.electrode_of if split_wells else None)
        self._networks = NameCells(source, axion.well_of if split_wells else None)
        self._parts = NameCells(source)
        self._numbers = NumberCells(source, separator)
        self._collector = Collector(source.disorder)
        self._silent: set[tuple[int, int]] = set()
        self._has_groups, self._counted = False, 0

    def add_rows(
        self, columns: Columns, arrays: Mapping[int, pa.Array], place: Place, is_literal: IsLiteral = None
    ) -> None:
        """Rows of a table, given as an array for each column that is used."""
        if columns.is_wide:
            for column in columns.used:
                self.add_train(columns.names[column], arrays[column], place)
            return
        cells = {role: [arrays[column] for column in positions] for role, positions in columns.roles.items()}
        if "where" in cells:
            self.add(*_only(kept_rows(cells.pop("where"), self._source, place), cells, place), is_literal)
        else:
            self.add(cells, place, is_literal)

    def add_train(self, name: str, times: pa.Array, place: Place) -> None:
        """The times of one node, which may have none. Blanks pad it to the length of others."""
        node = pa.array([name])
        self._silent.add((self._default_network(), self._nodes.read(node, place).item()))
        if is_text(times):
            is_blank = pc.is_in(pc.utf8_trim_whitespace(as_text(times)), pa.array(BLANKS))
        else:
            is_blank = times.is_null(nan_is_null=True)
        cells: Cells = {"time": [times], "node": [pa.repeat(node[0], len(times))]}
        self.add(*_only(~is_blank.to_numpy(zero_copy_only=False), cells, place))

    def add(self, cells: Cells, place: Place, is_literal: IsLiteral = None) -> None:
        if "verdict" in cells:
            cells, place = _only(self._are_earthquakes(cells["verdict"], place), cells, place)
        time_cells = {role: cells[role][0] for role in TIME_ROLES if role in cells}
        if not len(next(iter(time_cells.values()))):
            return
        times = self._times.read(time_cells, place)
        if "latitude" in cells and time_cells.keys() == {"time"}:
            self._times.refuse_spreadsheet_dates(times, place)
        nodes = self._nodes.read(self._node_cells(cells, len(times), place, is_literal), place, is_literal)
        is_bad = ~np.isfinite(times) | (nodes == MISSING)
        networks: Indices | int
        if network_cells := cells.get("node" if self._split_wells else "network"):
            networks = self._networks.read(self._joined(network_cells, place, is_literal), place, is_literal)
            is_bad |= networks == MISSING
        else:
            networks = self._default_network()
        counts = self._counts(cells["count"][0], place) if "count" in cells else None
        if counts is not None:
            is_bad |= np.isnan(counts)

        if is_bad.any():
            row = int(is_bad.argmax())
            if not np.isfinite(times[row]):
                problem = self._times.problem([column[row].as_py() for column in time_cells.values()])
            elif counts is not None and np.isnan(counts[row]):
                count = shown(cells["count"][0][row].as_py())
                problem = f"the count {count} is not a number of events (--count-column none ignores the column)"
            else:
                problem = self._name_problem(cells, row, "node" if nodes[row] == MISSING else "network")
            self._source.reject(problem, place(row), int(is_bad.sum()))
        if is_bad.any() or counts is not None:
            repeats = np.where(is_bad, 0, 1 if counts is None else counts).astype(np.int64)
            times, nodes = times.repeat(repeats), nodes.repeat(repeats)
            networks = networks if isinstance(networks, int) else networks.repeat(repeats)
        self._collector.add(times, nodes, networks)

    def finish(self) -> dict[str, Recording]:
        self._times.finish()
        names = self._nodes.names
        if self._has_groups:
            bare = [name.split(JOINER, 1)[-1] for name in names]
            if len(set(bare)) == len(names):
                names = bare
            else:
                self._source.note(f"groups of nodes share numbers, so nodes are named like {shown(names[-1])}")
        return self._collector.finish(names, self._networks.names, list(self._silent), dated=self._times.saw_dates)

    def _default_network(self) -> int:
        return int(self._networks.read(pa.array([DEFAULT_NETWORK]), str).item())

    def _node_cells(self, cells: Cells, rows: int, place: Place, is_literal: IsLiteral) -> pa.Array:
        if "latitude" in cells:
            return self._map_cells(cells, place)
        if "node" not in cells:
            return pa.repeat(ONLY_NODE, rows)
        if "group" not in cells:
            return self._joined(cells["node"], place, is_literal)
        self._has_groups = True
        parts = (self._names(part, place, is_literal).fill_null("") for part in cells["group"])
        groups = pc.replace_substring(pc.binary_join_element_wise(*parts, "."), JOINER, ".")
        return pc.binary_join_element_wise(groups, self._names(cells["node"][0], place, is_literal), JOINER)

    def _joined(self, parts: Sequence[pa.Array], place: Place, is_literal: IsLiteral = None) -> pa.Array:
        if len(parts) == 1:
            return parts[0]
        return pc.binary_join_element_wise(*(self._names(part, place, is_literal) for part in parts), JOINER)

    def _names(self, cells: pa.Array, place: Place, is_literal: IsLiteral = None) -> pa.Array:
        indices = self._parts.read(cells, place, is_literal)
        return pa.array(self._parts.names, pa.string()).take(pa.array(indices, mask=indices == MISSING))

    def _counts(self, cells: pa.Array, place: Place) -> Floats:
        counts = np.where(cells.is_null().to_numpy(zero_copy_only=False), 1, self._numbers.read(cells, place))
        counts = np.where((counts >= 0) & (counts < np.inf) & (counts == np.floor(counts)), counts, np.nan)
        if np.any(counts != 1):
            self._source.note("each row stands for as many events as its count; --count-column none makes it one")
        self._counted += int(np.nansum(np.minimum(counts, MAX_COUNTED_EVENTS + 1)))
        if self._counted > MAX_COUNTED_EVENTS:
            raise self._source.error(
                f"the counts add up to over {MAX_COUNTED_EVENTS:,} events: if they count something else, "
                "give --count-column none",
                place(int(np.nanargmax(counts))),
            )
        return counts

    def _are_earthquakes(self, verdicts: Sequence[pa.Array], place: Place) -> NDArray[np.bool_]:
        is_kept = np.ones(len(verdicts[0]), bool)
        for column in map(as_text, verdicts):
            for verdict in filter(None, column.unique().to_pylist()):
                if NOT_EARTHQUAKES.search(verdict.strip()):
                    rows = is_kept & pc.equal(column, verdict).fill_null(False).to_numpy(zero_copy_only=False)
                    is_kept &= ~rows
                    what = f"rows left out because they are marked {shown(verdict.strip())}"
                    self._source.tally(what, "--keep-noise", int(rows.sum()))
        return is_kept

    def _map_cells(self, cells: Cells, place: Place) -> pa.Array:
        size = self._source.options.cell_size
        if size is None:
            size = DEFAULT_CELL_SIZE
            self._source.note(f"the nodes are cells of {size}° of latitude and longitude; --cell-size changes that")
        latitudes, longitudes = (self._numbers.read(cells[role][0], place) for role in ("latitude", "longitude"))
        return cell_names(latitudes, longitudes, size)

    def _name_problem(self, cells: Cells, row: int, role: Role) -> str:
        if role not in cells:
            latitude, longitude = (shown(cells[role][0][row].as_py()) for role in ("latitude", "longitude"))
            return f"latitude {latitude} and longitude {longitude} are not a place in degrees"
        if len(cells[role]) > 1:
            return f"a part of the {role} is missing"
        value = cells[role][0][row].as_py()
        if value is None or (isinstance(value, str | bytes) and not value.strip()):
            hint = " (--network-column none ignores the column)" if role == "network" else ""
            return f"the {role} is missing{hint}"
        if self._split_wells:
            return f"{shown(value)} is not a well and an electrode, such as A1_11"
        return f"the {role} {shown(value)} stands for a missing value (if it is a name, put it in quotes)"


def _only(is_kept: NDArray[np.bool_], cells: Cells, place: Place) -> tuple[Cells, Place]:
    rows = np.flatnonzero(is_kept)
    kept = {role: [part.take(rows) for part in parts] for role, parts in cells.items()}
    return kept, lambda row: place(int(rows[row]))
