"""Reads HDF5: NWB, SONATA's spike reports, or plain datasets."""

from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from app.files.arrays import read_arrays
from app.files.columns import choose_columns
from app.files.nwb import read_nwb
from app.files.options import SECONDS_IN
from app.files.recording import Recording
from app.files.shapes import sample_of
from app.files.source import Source, shown
from app.files.table import EventTable

SONATA_NAMES = ["timestamps", "node_ids", "population"]


def read_hdf5(source: Source) -> dict[str, Recording]:
    source.format = "HDF5"
    h5py = source.library("h5py", "nwb")
    try:
        with h5py.File(source.path, "r") as file:
            if "nwb_version" in file.attrs or "units/id" in file or source.path.suffix.lower() == ".nwb":
                return read_nwb(file, source)
            if populations := _populations(file):
                return _read_sonata(populations, source)
            datasets: dict[str, Any] = {}
            file.visititems(
                lambda path, item: datasets.update({path.replace("/", "."): item[()]} if _is_narrow(item) else {})
            )
            return read_arrays(datasets, source)
    except OSError as error:
        raise source.error(f"the HDF5 file cannot be read ({error}): copy or export it again") from None


def _is_narrow(item: Any) -> bool:
    """Whether it is a dataset, and not one of recorded signals, which may be far larger than memory."""
    shape = getattr(item, "shape", None)
    return shape is not None and (len(shape) < 2 or item.size <= 3 * max(shape))


def _populations(file: Any) -> dict[str, Any]:
    spikes = file.get("spikes")
    # Early reports have no populations.
    groups = {"": spikes, **spikes} if hasattr(spikes, "keys") else {}
    return {name: group for name, group in groups.items() if hasattr(group, "keys") and "timestamps" in group}


def _read_sonata(populations: dict[str, Any], source: Source) -> dict[str, Recording]:
    source.format = "a SONATA spike report"
    parts, units = [], set()
    for name, group in populations.items():
        times, nodes = np.ravel(group["timestamps"]), np.ravel(group.get("node_ids", group.get("gids", ())))
        if len(times) != len(nodes):
            raise source.error(f"{shown(group.name)} has {len(times):,} timestamps, but {len(nodes):,} node_ids")
        unit = group["timestamps"].attrs.get("units", "ms")
        units.add(unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit))
        parts.append([pa.array(times.astype(float)), pa.array(nodes.astype(np.int64)), pa.repeat(name, len(times))])
    if source.options.time_unit is None and not (len(units) == 1 and units <= SECONDS_IN.keys()):
        raise source.error(f"the timestamps are in {' and '.join(map(shown, sorted(units)))}: give the --time-unit")
    columns = choose_columns(SONATA_NAMES, lambda column: sample_of(parts[0][column]), source)
    table = EventTable(source, columns.time_heading._replace(unit=units.pop()))
    for group, arrays in zip(populations.values(), parts, strict=True):
        table.add_rows(columns, dict(enumerate(arrays)), partial(_spike, group.name))
    return table.finish()


def _spike(population: str, row: int) -> str:
    return f"spike {row + 1} of {shown(population)}"
