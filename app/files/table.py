"""Turns batches of cells into events, in the same way whichever format they came from."""

from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.files import axion
from app.files.collector import Collector
from app.files.columns import Heading, Role
from app.files.map_cells import DEFAULT_CELL_SIZE, cell_names
from app.files.name_cells import MISSING, NameCells
from app.files.number_cells import NumberCells, as_text
from app.files.recording import DEFAULT_NETWORK, Recording
from app.files.source import Place, Source, shown
from app.files.time_cells import TimeCells

Cells = Mapping[Role, pa.Array]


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
        self._degrees = NumberCells(source, separator)
        self._collector = Collector()

    def add(self, cells: Cells, place: Place, is_literal: Callable[[bytes], bool] | None = None) -> None:
        if not len(cells["time"]):
            return
        time_cells = cells["time"]
        if "date" in cells:
            parts = (pc.utf8_trim_whitespace(as_text(column)) for column in (cells["date"], time_cells))
            time_cells = pc.binary_join_element_wise(*parts, " ")
        times = self._times.read(time_cells, place)
        if "latitude" in cells:
            self._times.refuse_spreadsheet_dates(times, place)
        nodes = self._nodes.read(cells["node"] if "node" in cells else self._map_cells(cells, place), place, is_literal)
        is_bad = ~np.isfinite(times) | (nodes == MISSING)
        networks = None
        if (network_cells := cells.get("node" if self._split_wells else "network")) is not None:
            networks = self._networks.read(network_cells, place, is_literal)
            is_bad |= networks == MISSING

        if is_bad.any():
            row = int(is_bad.argmax())
            if not np.isfinite(times[row]):
                problem = self._times.problem(time_cells[row].as_py())
            else:
                problem = self._name_problem(cells, row, "node" if nodes[row] == MISSING else "network")
            self._source.reject(problem, place(row), int(is_bad.sum()))
            times, nodes, networks = times[~is_bad], nodes[~is_bad], None if networks is None else networks[~is_bad]
        self._collector.add(times, nodes, networks)

    def finish(self) -> dict[str, Recording]:
        networks = self._networks.names or [DEFAULT_NETWORK]
        return self._collector.finish(self._nodes.names, networks, dated=self._times.saw_dates)

    def _map_cells(self, cells: Cells, place: Place) -> pa.Array:
        size = self._source.options.cell_size
        if size is None:
            size = DEFAULT_CELL_SIZE
            self._source.note(f"the nodes are cells of {size}° of latitude and longitude; --cell-size changes that")
        latitudes, longitudes = (self._degrees.read(cells[role], place) for role in ("latitude", "longitude"))
        return cell_names(latitudes, longitudes, size)

    def _name_problem(self, cells: Cells, row: int, role: Role) -> str:
        if role not in cells:
            latitude, longitude = (shown(cells[role][row].as_py()) for role in ("latitude", "longitude"))
            return f"latitude {latitude} and longitude {longitude} are not a place in degrees"
        value = cells[role][row].as_py()
        if value is None or (isinstance(value, str | bytes) and not value.strip()):
            hint = " (--network-column none ignores the column)" if role == "network" else ""
            return f"the {role} is missing{hint}"
        if self._split_wells:
            return f"{shown(value)} is not a well and an electrode, such as A1_11"
        return f"the {role} {shown(value)} stands for a missing value (if it is a name, put it in quotes)"
