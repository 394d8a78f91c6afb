"""Reads named arrays, as NumPy, MATLAB and HDF5 files hold them."""

import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from io import BufferedReader
from tokenize import TokenError
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from app.files import headings, shapes
from app.files.columns import choose_columns
from app.files.headings import Heading, heading
from app.files.options import ALL_COLUMNS, NO_COLUMN
from app.files.recording import Recording
from app.files.source import Source, listed, shown
from app.files.table import EventTable

Vector = NDArray[Any]
# A vector, or a cell array with a vector of times for each node.
Variable = Vector | list[Vector]

RATE_NAMES = re.compile("fs|sr|sfreq|(sampl(e|ing))(rate|freq|frequency)(hz)?")
TRAIN_NAMES = re.compile("(spike|spk|event)(s|trains?)|trains?")


def read_numpy(file: BufferedReader, source: Source) -> dict[str, Recording]:
    source.format = "NumPy arrays"
    try:
        content = np.load(file, allow_pickle=False)
        arrays = {"": content} if isinstance(content, np.ndarray) else dict(content)
    except (ValueError, EOFError, OSError, RuntimeError, TokenError, zipfile.BadZipFile, zlib.error) as error:
        if "allow_pickle" in str(error):
            raise source.error("it holds pickled objects, which are never loaded: save plain arrays") from None
        raise source.error(f"the arrays cannot be read ({error}): copy or export them again") from None
    return read_arrays(arrays, source)


def read_matlab(source: Source) -> dict[str, Recording]:
    source.format = "a MATLAB file"
    reader = source.library("pymatreader", "matlab")
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = reader.read_mat(source.path)
    # SciPy and h5py raise errors of many kinds on a damaged file.
    except Exception as error:
        raise source.error(f"the MATLAB file cannot be read ({error}): copy or export it again") from None
    return read_arrays({name: value for name, value in variables.items() if not name.startswith("__")}, source)


def read_arrays(content: Mapping[str, Any], source: Source) -> dict[str, Recording]:
    variables = dict(_variables(content, ""))
    # The name of a struct or a group matters only where two of them have a field of the same name.
    last = Counter(name.rpartition(".")[2] for name in variables)
    variables = {
        short if last[short := name.rpartition(".")[2]] == 1 else name: each for name, each in variables.items()
    }
    if not variables:
        raise source.error("it holds no vector of numbers or text: export the events as CSV")
    options = source.options
    rates = [name for name, each in variables.items() if len(each) == 1 and RATE_NAMES.fullmatch(heading(name).name)]
    vectors = {name: each for name, each in variables.items() if not isinstance(each, list) and name not in rates}
    cells = [name for name, each in variables.items() if isinstance(each, list)]

    names = list(variables)
    times = [names[index] for index in headings.time_candidates(names, options)]
    if options.time_column is None and not set(times) & set(cells):
        # With no nodes beside it, a vector of times may be only the axis of some plot.
        beside = [name for name in vectors if times and len(vectors[name]) == len(variables[times[0]])]
        if not headings.candidates(beside, "node", options):
            times += [name for name in cells if TRAIN_NAMES.fullmatch(heading(name).name)] or cells
    if set(times) & set(cells):
        if len(times) > 1:
            raise source.error(f"{listed(times)} could each hold the times: choose with --time-column")
        recordings = _read_cells(times[0], variables, source)
    else:
        recordings = _read_vectors(vectors, times, source)
    if rates and options.time_unit is None and all(np.all(each.times % 1 == 0) for each in recordings.values()):
        rate = variables[rates[0]][0]
        raise source.error(f"the times may count samples: give --time-unit {rate}Hz, as {shown(rates[0])} says, or s")
    return recordings


def _read_cells(name: str, variables: dict[str, Variable], source: Source) -> dict[str, Recording]:
    options, trains = source.options, variables[name]
    beside = [other for other, each in variables.items() if not isinstance(each, list) and len(each) == len(trains)]
    found = [beside[index] for index in headings.candidates(beside, "node", options)]
    if options.node_column is None:
        found = found or [other for other in beside if re.fullmatch("(id|name|label)s?", heading(other).name)]
        found = [other for other in found if len(set(_labels(variables[other]))) == len(trains)]
    elif not found:
        raise source.error(f"--node-column must name a variable with one value for each of the {len(trains)} cells")
    labels = _labels(variables[found[0]]) if found else [str(number + 1) for number in range(len(trains))]
    naming = f"named by {shown(found[0])}" if found else "numbered from 1"
    source.note(f"each cell of {shown(name)} holds the times of one node, {naming}")
    source.fields = {"time": (name, "its values"), "node": (found[0] if found else "the cell's number", "its values")}
    return _read_trains(list(zip(labels, trains, strict=True)), heading(name), source)


def _read_vectors(vectors: dict[str, Vector], times: list[str], source: Source) -> dict[str, Recording]:
    options = source.options
    trains = _without_scalars({name: each for name, each in vectors.items() if each.dtype.kind in "iuf"})
    is_open = not (times or options.time_column or options.node_column or any("(" in name for name in trains))
    samples = [shapes.sample_of(_arrow(each)) for each in trains.values()]
    if options.time_column == ALL_COLUMNS or (is_open and shapes.has_column_per_node(list(trains), samples)):
        source.note(f"each of {listed(list(trains))} is taken to hold the times of one node")
        source.fields = {"time": ("every vector", "its values"), "node": ("the vectors' names", "its values")}
        return _read_trains(list(trains.items()), Heading("time", None), source)

    rows = len(vectors[times[0]]) if times else max(map(len, vectors.values()), default=0)
    table = {name: _arrow(each) for name, each in vectors.items() if len(each) == rows}
    others = [name for name, each in vectors.items() if len(each) not in (1, rows)]
    names, arrays = list(table), list(table.values())
    if others and len(names) == 1 and options.node_column != NO_COLUMN:
        raise source.error(
            f"{shown(others[0])} has {len(vectors[others[0]]):,} values, but {shown(names[0])} has {rows:,}: give "
            "--time-column all if each vector has one node's times, or --node-column none if there is one node"
        )
    known = _matrix_roles(names, arrays) if not (options.time_column or options.node_column) else None
    columns = choose_columns(names, lambda column: shapes.sample_of(arrays[column]), source, known=known)
    events = EventTable(source, columns.time_heading)
    events.add_rows(columns, dict(enumerate(arrays)), partial(_element, names[columns.time]))
    return events.finish()


def _read_trains(trains: list[tuple[str, Vector]], time_heading: Heading, source: Source) -> dict[str, Recording]:
    if source.filter or source.options.network_column not in (None, NO_COLUMN):
        raise source.error("--where and --network-column do not apply where there is a vector for each node")
    table = EventTable(source, time_heading)
    for name, times in trains:
        table.add_train(name, _arrow(times), partial(_element, name))
    return table.finish()


def _without_scalars(vectors: dict[str, Vector]) -> dict[str, Vector]:
    """A single number is a setting, unless its name starts like that of a longer vector."""
    starts = {name[:2] for name, each in vectors.items() if len(each) > 1}
    return {name: each for name, each in vectors.items() if len(each) != 1 or name[:2] in starts or name.isdecimal()}


def _element(name: str, row: int) -> str:
    return f"element {row + 1} of {shown(name)}"


def _matrix_roles(names: list[str], arrays: list[pa.Array]) -> dict[headings.Role, str] | None:
    """Of two columns that no name tells apart, the one with fractions is the time."""
    if len(names) != 2 or headings.usual(names, "time"):
        return None
    are_whole = [all(map(shapes.is_whole, shapes.sample_of(array))) for array in arrays]
    if sum(are_whole) != 1 or not pa.types.is_floating(arrays[time := are_whole.index(False)].type):
        return None
    return {"time": names[time], "node": names[1 - time]}


def _variables(value: Any, name: str) -> Iterator[tuple[str, Variable]]:
    """Structs are opened, and a matrix is a vector for each column along its longer side."""
    if isinstance(value, Mapping):
        for key in sorted(value):
            yield from _variables(value[key], f"{name}.{key}" if name else key)
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        items = list(np.atleast_1d(value)) if isinstance(value, np.ndarray) else value
        if all(isinstance(item, str | bytes | int | float | np.number) for item in items):
            yield name, np.array(items)
        elif all(_is_train(item) for item in items):
            yield name, [np.ravel(item) for item in items]
    elif (array := np.asarray(value)).dtype.names:
        yield from _variables({field: array[field] for field in array.dtype.names}, name)
    elif array.dtype.kind in "iufbMmSU":
        if (array := np.atleast_1d(array.squeeze())).ndim == 1:
            yield name or "times", array
        elif array.ndim == 2 and min(array.shape) <= 16:
            columns = array.T if array.shape[0] >= array.shape[1] else array
            yield from ((f"{name}({number})", each) for number, each in enumerate(columns, 1))


def _is_train(item: Any) -> bool:
    return isinstance(item, int | float | np.number) or (
        isinstance(item, np.ndarray) and (not item.size or (item.dtype.kind in "iuf" and item.squeeze().ndim <= 1))
    )


def _labels(variable: Variable) -> list[str]:
    return shapes.sample_of(_arrow(np.asarray(variable)), len(variable))


def _arrow(vector: Vector) -> pa.Array:
    if vector.dtype.kind in "Mm" and np.datetime_data(vector.dtype)[0] not in ("s", "ms", "us", "ns"):
        vector = vector.astype(f"{vector.dtype.kind}8[us]")
    if vector.dtype.kind in "SU":
        return pa.array(vector.tolist())
    return pa.array(vector.astype(vector.dtype.newbyteorder("="), copy=False))
