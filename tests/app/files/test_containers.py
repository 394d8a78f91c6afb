"""Workbooks, arrays, SONATA reports and Parquet folders."""

import sys
import uuid
from datetime import date, datetime, time

import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy.io import savemat

from app.files import read_events
from app.records.times import parse_time
from detectors import InputError

TIMES, NODES = np.array([0.5, 1.5, 2.25, 3.5]), np.array([1, 2, 1, 2])
EVENTS = {"default": [(0.5, "1"), (1.5, "2"), (2.25, "1"), (3.5, "2")]}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path := path / "book.xlsx")
    return path


def test_the_sheet_with_events_is_found(read, tmp_path):
    rows = [
        ["My\nexperiment"],
        [],
        [None, "Time (ms)", "Unit"],
        *([None, t * 1000, n] for t, n in zip(TIMES, NODES, strict=True)),
    ]
    assert read.path(workbook(tmp_path, Notes=[["Rat", 7]], Spikes=rows)) == EVENTS
    path = workbook(tmp_path, Monday=rows, Tuesday=[*rows, [None, "soon", 1]])
    with pytest.raises(InputError, match="--table: 'Monday', 'Tuesday'"):
        read.path(path)
    assert read.path(path, table="Monday") == EVENTS
    with pytest.raises(InputError, match="line 8: the time 'soon'"):
        read.path(path, table="Tuesday")


def test_a_workbook_s_dates_and_times_of_day(read, tmp_path):
    expected = {"default": [(86400.0, "a"), (86461.5, "b")]}
    whole = [["time", "node"], [datetime(1970, 1, 2), "a"], [datetime(1970, 1, 2, 0, 1, 1, 500000), "b"]]
    assert read.path(workbook(tmp_path, Sheet1=whole)) == expected
    split = [["date", "time", "node"], [date(1970, 1, 2), time(0), "a"], [date(1970, 1, 2), time(0, 1, 1, 500000), "b"]]
    assert read.path(workbook(tmp_path, Sheet1=split)) == expected


def cells(*items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


def save(folder, kind, variables):
    path = folder / f"spikes.{kind}"
    if kind == "mat":
        savemat(path, variables)
    elif kind == "npz":
        np.savez_compressed(path, **variables)
    else:
        with h5py.File(path, "w") as file:
            file.update(variables)
    return path


@pytest.mark.parametrize("kind", ["npz", "mat", "h5"])
@pytest.mark.parametrize(
    "variables",
    [
        {"spike_times": TIMES, "spike_clusters": NODES, "duration": 4.0, "fs": 30000},
        {"t": TIMES.astype(">f4"), "i": NODES},
        {"times_ms": TIMES[:, None] * 1000, "senders": NODES.astype(float)},
        {"spikes": np.stack([NODES, TIMES], 1)},
        {"spikes": np.stack([TIMES, NODES])},
    ],
)
def test_parallel_arrays(read, tmp_path, kind, variables):
    assert read.path(save(tmp_path, kind, variables)) == EVENTS


@pytest.mark.parametrize("kind", ["npz", "mat", "h5"])
def test_a_vector_for_each_node(read, tmp_path, kind):
    events = read.path(save(tmp_path, kind, {"unit_a": [0.5, 1.5, 2.5], "unit_b": [0.25, 3.5], "duration": 4.0}))
    assert [node for _, node in events["default"]] == ["unit_b", "unit_a", "unit_a", "unit_a", "unit_b"]


def test_single_numpy_arrays(read, tmp_path):
    np.save(path := tmp_path / "a.npy", np.rec.fromarrays([TIMES, NODES.astype("U1")], names="time,node"))
    assert read.path(path) == EVENTS
    np.save(path, np.array(["1970-01-02"], "datetime64[D]"))
    assert read.path(path) == {"default": [(86400.0, "event")]}


def test_matlab_cells_are_nodes(read, tmp_path):
    trains = cells(np.array([[0.5], [2.25]]), np.array([1.5]), np.zeros((0, 0)))
    path = save(tmp_path, "mat", {"spikes": trains, "rat": "seven"})
    assert read.path(path) == {"default": [(0.5, "1"), (1.5, "2"), (2.25, "1")]}
    assert read_events(path)["default"].names == ["1", "2", "3"]
    named = {"default": [(0.5, "x"), (1.5, "y"), (2.25, "x")]}
    struct = {"times": trains, "amplitudes": trains, "labels": cells("x", "y", "z")}
    assert read.path(save(tmp_path, "mat", {"session": struct})) == named
    structs = np.rec.fromarrays([trains, cells("x", "y", "z")], names="spike_times,name")
    assert read.path(save(tmp_path, "mat", {"units": structs})) == named


def test_matlab_s_hdf5_files(read, tmp_path):
    with h5py.File(path := tmp_path / "new.mat", "w", userblock_size=512) as file:
        trains = [file.create_dataset(f"#refs#/{node}", data=[TIMES[node == NODES]]) for node in (1, 2)]
        file.create_dataset("spikes", data=[[each.ref] for each in trains], dtype=h5py.ref_dtype)
        for dataset, kind in zip([*trains, file["spikes"]], [b"double", b"double", b"cell"], strict=True):
            dataset.attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert read.path(path) == EVENTS


@pytest.mark.parametrize(
    ("kind", "variables", "message"),
    [
        ("npz", {"times": cells([1.0], [2.0, 3.0])}, "pickled"),
        ("npz", {"times": TIMES, "nodes": NODES[:3]}, "'nodes' has 3 values, but 'times' has 4"),
        ("npz", {"times": NODES, "nodes": NODES, "fs": 30000}, "--time-unit 30000Hz"),
        ("npz", {"times": [1.0, np.inf], "nodes": [1, 2]}, "element 2 of 'times'"),
        ("mat", {"before": cells(TIMES, TIMES[:2]), "after": cells(TIMES, TIMES[:2])}, "choose with --time-column"),
        ("mat", {"spikes": cells(TIMES, TIMES[:2], TIMES, TIMES).reshape(2, 2)}, "no vector"),
        ("mat", {"t": TIMES, "spikes": cells(TIMES, TIMES[:2])}, "choose with --time-column"),
        ("mat", {"raster": np.eye(40)}, "no vector"),
        ("mat", {"raster": np.eye(3, 40)}, "no column of times"),
    ],
)
def test_doubtful_arrays_are_refused(read, tmp_path, kind, variables, message):
    with pytest.raises(InputError, match=message):
        read.path(save(tmp_path, kind, variables))


@pytest.mark.parametrize("kind", ["npz", "mat", "h5"])
def test_a_file_that_is_cut_short_is_refused(read, tmp_path, kind):
    content = save(tmp_path, kind, {"times": TIMES, "nodes": NODES}).read_bytes()
    with pytest.raises(InputError, match="cannot be read"):
        read(content[:-30])


def test_a_missing_extra_is_named(read, tmp_path, monkeypatch):
    paths = {"matlab": save(tmp_path, "mat", {"times": TIMES}), "excel": workbook(tmp_path)}
    for module in ("pymatreader", "python_calamine"):
        monkeypatch.setitem(sys.modules, module, None)
    for extra, path in paths.items():
        with pytest.raises(InputError, match=rf"pip install 'hawkeswatch\[{extra}\]'"):
            read.path(path)


def test_sonata_populations_stay_apart(read, tmp_path):
    variables = {"a/timestamps": [500.0], "a/node_ids": [0], "b/timestamps": [1500.0], "b/node_ids": [0]}
    path = save(tmp_path, "h5", {f"spikes/{name}": values for name, values in variables.items()})
    assert read.path(path) == {"default": [(0.5, "a/0"), (1.5, "b/0")]}
    assert read.path(path, where="population == 'b'") == {"default": [(1.5, "0")]}
    with h5py.File(path, "a") as file:
        for name in "ab":
            file[f"spikes/{name}/timestamps"].attrs["units"] = "s"
    assert read.path(path, network_column="population") == {"a": [(500.0, "0")], "b": [(1500.0, "0")]}


def test_a_parquet_folder_with_partitions(read, tmp_path):
    parquet.write_to_dataset(pa.table({"time": TIMES, "node": NODES}), tmp_path, partition_cols=["node"])
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / ".part.crc").write_text("x")
    assert read.path(tmp_path) == EVENTS
    (tmp_path / "part-9.parquet").touch()
    with pytest.raises(InputError, match=r"'part-9\.parquet' is not Parquet"):
        read.path(tmp_path)
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(InputError, match="Delta"):
        read.path(tmp_path)


def test_parquet_uuids_structs_and_old_dates(read, tmp_path):
    name = uuid.UUID(int=2**127 + 5)
    columns = {"time": [datetime(1556, 1, 23, 5)], "node": pa.array([name.bytes], pa.uuid()), "at": [{"site": "x"}]}
    parquet.write_table(pa.table(columns), path := tmp_path / "a.parquet", use_deprecated_int96_timestamps=True)
    assert read.path(path, network_column="at.site") == {"x": [(parse_time("1556-01-23T05:00"), str(name))]}
    parquet.write_table(pa.table({"date": [date(1970, 1, 2)], "time": [time(0, 1)], "node": [1]}), path)
    assert read.path(path) == {"default": [(86460.0, "1")]}
