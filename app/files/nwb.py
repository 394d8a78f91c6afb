"""Reads the spike times in the units table of a Neurodata Without Borders (NWB 2) file."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from app.files.collector import Collector
from app.files.headings import parts_of
from app.files.name_cells import MISSING, NameCells
from app.files.number_cells import scaled
from app.files.options import NO_COLUMN, seconds_in
from app.files.recording import DEFAULT_NETWORK, Recording
from app.files.selection import kept_rows
from app.files.source import Source, listed, shown
from app.mapping import JOINER
from detectors.parts import Floats, Indices

SPIKES_PER_BATCH = 1 << 18

Span = tuple[float, float]


def read_nwb(file: Any, source: Source) -> dict[str, Recording]:
    source.format = "NWB"
    units, options = _units_table(file, source), source.options
    spikes, ends = units["spike_times"], _ends(units, "spike_times", source)
    node_names, nodes = _names(units, options.node_column or "id", "node", source)
    network_names, networks = [DEFAULT_NETWORK], np.zeros(len(nodes), np.int32)
    if options.network_column not in (None, NO_COLUMN):
        network_names, networks = _names(units, options.network_column, "network", source)
    is_kept = np.ones(len(nodes), bool)
    if source.filter:
        usable = _plain_columns(units)
        is_kept = kept_rows([_values(units, usable[each]) for each in source.filter_columns(usable)], source, _place)
    members = list(zip(networks[is_kept].tolist(), nodes[is_kept].tolist(), strict=True))
    if options.node_column is None and len(set(members)) < len(members):
        raise source.error("some units share an id: tell them apart with --node-column or --network-column")

    collector, unit = Collector(source.disorder), seconds_in(options.time_unit or "s")
    invalid = _merged(scaled(_invalid_times(file, source), unit).tolist())
    for first in range(0, len(spikes), SPIKES_PER_BATCH):
        times = scaled(np.asarray(spikes[first : first + SPIKES_PER_BATCH], np.float64), unit)
        rows = ends.searchsorted(np.arange(first, first + len(times)), "right")
        if (is_bad := is_kept[rows] & ~np.isfinite(times)).any():
            place = f"unit {shown(node_names[nodes[rows[is_bad][0]]])}"
            source.reject(f"a spike time is {times[is_bad][0]}", place, int(is_bad.sum()))
        is_invalid = is_kept[rows] & (np.ravel(invalid).searchsorted(times, "right") % 2 == 1)
        source.tally("spikes left out because they fall in invalid times", "invalid_times", int(is_invalid.sum()))
        keep = is_kept[rows] & ~(is_bad | is_invalid)
        collector.add(times[keep], nodes[rows[keep]], networks[rows[keep]])
        source.progress(first / len(spikes))

    recordings = collector.finish(node_names, network_names, members)
    observed = _observed(units, source)
    for network, name in enumerate(network_names):
        if name in recordings:
            rows = np.flatnonzero(is_kept & (networks == network))
            gaps = _gaps([scaled(observed[row], unit) for row in rows] if observed else [], source)
            recordings[name] = replace(recordings[name], unobserved=_merged([*invalid, *gaps]))
    return recordings


def _units_table(file: Any, source: Source) -> Any:
    def visit(path: str, group: Any) -> None:
        if hasattr(group, "keys") and {"id", "spike_times", "spike_times_index"} <= group.keys():
            paths.append(group.name.lstrip("/"))

    paths: list[str] = []
    for top in ("units", "processing", "analysis"):
        if hasattr(group := file.get(top), "keys"):
            visit(top, group)
            group.visititems(visit)
    if not paths:
        raise source.error("this HDF5 file has no NWB units table with spike times: export the events as CSV")
    wanted = (source.options.table or "").strip("/") or (paths[0] if len(paths) == 1 else "units")
    if wanted not in paths:
        raise source.error(f"choose the table of units with --table: {listed(paths)}")
    if source.options.table is None and paths != ["units"]:
        source.note(
            f"the units are those in {shown(wanted)}" + (f"; --table chooses among {listed(paths)}" * (len(paths) > 1))
        )
    source.fields["time"] = (f"{wanted}/spike_times", "the format")
    return file[wanted]


def _ends(units: Any, name: str, source: Source) -> NDArray[np.int64]:
    """Where each unit's part of a ragged column ends."""
    ends = np.asarray(units.get(f"{name}_index", ()), np.int64)
    if len(ends) != len(units["id"]) or np.any(np.diff(ends, prepend=0) < 0) or ends.max(initial=0) != len(units[name]):
        raise source.error(f"{name}_index does not fit the units and their {name}: export the file again")
    return ends


def _plain_columns(units: Any) -> list[str]:
    shape = units["id"].shape
    return [
        key
        for key, column in units.items()
        if getattr(column, "shape", None) == shape and not key.endswith("_index") and f"{key}_index" not in units
    ]


def _values(units: Any, name: str) -> pa.Array:
    values = units[name][:].tolist()
    if values and not isinstance(values[0], bytes | str | int | float):
        # A column such as electrode_group refers to other objects in the file.
        values = [units.file[reference].name.rpartition("/")[2] for reference in values]
    return pa.array(values)


def _names(units: Any, given: str, role: str, source: Source) -> tuple[list[str], Indices]:
    """The distinct values of a column, or of several joined, and each unit's index into them."""
    usable, parts = _plain_columns(units), []
    for name in parts_of(given, usable):
        if name not in usable:
            raise source.error(f"--{role}-column {shown(name)} must be one of {listed(usable)}")
        cells = NameCells(source)
        indices = cells.read(_values(units, name), _place)
        if (is_missing := indices == MISSING).any():
            raise source.error(
                f"{shown(name)} is empty: choose another --{role}-column", _place(int(is_missing.argmax()))
            )
        parts.append(np.array(cells.names, object)[indices])
    source.fields[role] = (given, "the format" if given == "id" else f"--{role}-column")
    cells = NameCells(source)
    indices = cells.read(pa.array([JOINER.join(row) for row in zip(*parts, strict=True)]), _place)
    return cells.names, indices


def _place(row: int) -> str:
    return f"unit {row + 1} of the table"


def _invalid_times(file: Any, source: Source) -> Floats:
    table = file.get("intervals/invalid_times", {})
    return _spans([table.get("start_time", ()), table.get("stop_time", ())], "invalid_times", source, transposed=True)


def _observed(units: Any, source: Source) -> list[Floats]:
    if "obs_intervals" not in units:
        return []
    ends = _ends(units, "obs_intervals", source)
    return np.split(_spans(units["obs_intervals"], "obs_intervals", source), ends[:-1])


def _spans(values: Any, name: str, source: Source, *, transposed: bool = False) -> Floats:
    try:
        spans = np.asarray(values, float)
        spans = (spans.T if transposed else spans).reshape(-1, 2)
    except ValueError:
        spans = np.full((1, 2), np.nan)
    if not np.all(np.isfinite(spans[:, 0]) & np.isfinite(spans[:, 1]) & (spans[:, 0] <= spans[:, 1])):
        raise source.error(f"each of the {name} must have a start and a later stop: correct the file")
    return spans


def _gaps(observed: list[Floats], source: Source) -> list[Span]:
    """When any of the units was not observed, since its silence then would pass for a change."""
    distinct = {_merged(spans.tolist()) for spans in observed} - {()}
    if len(distinct) > 1:
        source.note("the units differ in their obs_intervals: only times at which all were observed count as observed")
    first, last = (
        min((spans[0][0] for spans in distinct), default=0),
        max((spans[-1][1] for spans in distinct), default=0),
    )
    edges = ([first, *np.ravel(spans).tolist(), last] for spans in distinct)
    return [gap for each in edges for gap in zip(each[::2], each[1::2], strict=True)]


def _merged(spans: Iterable[Span]) -> tuple[Span, ...]:
    merged: list[Span] = []
    for start, stop in sorted((start, stop) for start, stop in spans if start < stop):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(merged[-1][1], stop))
        else:
            merged.append((start, stop))
    return tuple(merged)
