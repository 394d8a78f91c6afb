"""Reads the spike times in the units table of a Neurodata Without Borders (NWB 2) file."""

from typing import Any

import numpy as np
import pyarrow as pa

from app.files.collector import Collector
from app.files.name_cells import MISSING, NameCells
from app.files.number_cells import scaled
from app.files.options import NO_COLUMN, seconds_in
from app.files.recording import DEFAULT_NETWORK, Recording
from app.files.source import Source, shown
from detectors.compiled import Indices

SPIKES_PER_BATCH = 1 << 18


def read_nwb(source: Source) -> dict[str, Recording]:
    try:
        import h5py
    except ImportError:
        raise source.error("reading NWB needs h5py: pip install 'hawkeswatch[nwb]'") from None
    try:
        with h5py.File(source.path, "r") as file:
            if not all(f"units/{name}" in file for name in ("id", "spike_times", "spike_times_index")):
                raise source.error("this HDF5 file has no NWB units table with spike times: export the events as CSV")
            return _read_units(file["units"], source)
    except OSError as error:
        raise source.error(f"the NWB file cannot be read ({error}): copy or export it again") from None


def _read_units(units: Any, source: Source) -> dict[str, Recording]:
    options = source.options
    spikes, ends = units["spike_times"], units["spike_times_index"][:].astype(np.int64)
    if len(ends) != len(units["id"]) or np.any(np.diff(ends, prepend=0) < 0) or ends.max(initial=0) != len(spikes):
        raise source.error(
            "units/spike_times_index does not fit the units and their spike times: export the file again"
        )
    node_names, nodes = _column(units, options.node_column or "id", "node", source)
    network_names, networks = [DEFAULT_NETWORK], np.zeros(len(nodes), np.int32)
    if options.network_column not in (None, NO_COLUMN):
        network_names, networks = _column(units, options.network_column, "network", source)
    members = list(zip(networks.tolist(), nodes.tolist(), strict=True))
    if options.node_column is None and len(set(members)) < len(members):
        raise source.error("some units share an id: tell them apart with --node-column or --network-column")

    collector, unit = Collector(), seconds_in(options.time_unit or "s")
    for first in range(0, len(spikes), SPIKES_PER_BATCH):
        times = scaled(np.asarray(spikes[first : first + SPIKES_PER_BATCH], np.float64), unit)
        rows = ends.searchsorted(np.arange(first, first + len(times)), "right")
        if (is_bad := ~np.isfinite(times)).any():
            place = f"unit {shown(node_names[nodes[rows[is_bad][0]]])}"
            source.reject(f"a spike time is {times[is_bad][0]}", place, int(is_bad.sum()))
            times, rows = times[~is_bad], rows[~is_bad]
        collector.add(times, nodes[rows], networks[rows])
        source.progress(first / len(spikes))
    return collector.finish(node_names, network_names, members)


def _column(units: Any, name: str, role: str, source: Source) -> tuple[list[str], Indices]:
    """The distinct values of a column, and each unit's index into them."""
    shape = units["id"].shape
    usable = [
        key
        for key, column in units.items()
        if getattr(column, "shape", None) == shape and not key.endswith("_index") and f"{key}_index" not in units
    ]
    if name not in usable:
        raise source.error(f"--{role}-column {shown(name)} must be one of {', '.join(map(shown, usable))}")
    values = units[name][:].tolist()
    if values and not isinstance(values[0], bytes | str | int | float):
        # A column such as electrode_group refers to other objects in the file.
        values = [units.file[reference].name.rpartition("/")[2] for reference in values]
    cells = NameCells(source)
    indices = cells.read(pa.array(values), lambda row: f"unit {row + 1} of the table")
    if (is_missing := indices == MISSING).any():
        place = f"unit {is_missing.argmax() + 1} of the table"
        raise source.error(f"{shown(name)} is empty: choose another --{role}-column", place)
    return cells.names, indices
