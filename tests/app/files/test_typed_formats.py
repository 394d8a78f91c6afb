"""JSON Lines, Parquet, NWB and Kilosort folders."""

import gzip
import sys
from datetime import datetime

import h5py
import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from app.files import ReadOptions, nwb, phy, read_events
from detectors import InputError

EVENTS = {"default": [(0.5, "7"), (1.5, "3"), (2.0, "7")]}
WIRE = """\
{"node": 7, "time": 0.5}
{"watermark": 1.0}

{"nodes": ["3", 7], "times": ["1970-01-01T00:00:01.5Z", 2], "source": "rig", "sequence": 1, "watermark": 3}
"""


@pytest.mark.parametrize(
    "content",
    [
        WIRE,
        WIRE.encode("utf-16"),
        gzip.compress(WIRE.encode(), mtime=0),
        "// exported\n" + WIRE,
        '{"unit": 7, "spike_times": [2, 0.5]}\n{"unit": 3.0, "spike_times": ["1.5"]}',
        '[\n{"t_ms": 500, "id": 7},\n{"t_ms": 1500, "id": 3},\n{"id": 7, "t_ms": 2000}\n]',
    ],
)
def test_json_records(read, content):
    assert read(content) == EVENTS


def test_json_records_may_name_their_network(read):
    content = '{"node": "a", "time": 1}\n{"network": "n", "nodes": ["b", "c"], "times": [2, 3]}\n'
    assert read(content) == {"default": [(1.0, "a")], "n": [(2.0, "b"), (3.0, "c")]}


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ('{"node": "a", "time": 1', "not a whole, valid JSON object"),
        ('{"node": "a", "time": NaN}', "not a whole, valid JSON object"),
        ('{"node": "a", "time": null}', "the time is missing"),
        ('{"node": "a", "time": true}', "the time 'True'"),
        ('{"node": {"id": 1}, "time": 1}', "the node is missing"),
        ('{"nodes": ["a"], "times": [1, 2]}', "differ in length"),
        ('{"node": "a"}', "lacks a time or a node"),
        ('{"time": 1, "amplitude": 2}', "lacks a time or a node"),
        ("17", "not an object"),
    ],
)
def test_a_bad_json_record_is_refused_or_counted(read, record, message):
    with pytest.raises(InputError, match=f"line 5: .*{message}"):
        read(WIRE + record)
    assert read(WIRE + record, skip_bad_rows=True) == EVENTS
    assert "bad rows left out: 1" in read.remarks


def test_json_records_must_agree_on_the_unit(read):
    with pytest.raises(InputError, match="line 5"):
        read(WIRE + '{"node": "a", "time_ms": 1}')


def parquet_bytes(columns):
    parquet.write_table(pa.table(columns), sink := pa.BufferOutputStream(), row_group_size=2)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize(
    "columns",
    [
        {"time": [2.0, 0.5, 1.5], "node": [7, 7, 3]},
        {"time": pa.array([2.0, 0.5, 1.5], pa.float32()), "node": [7.0, 7.0, 3.0]},
        {"time_us": [2_000_000, 500_000, 1_500_000], "unit": pa.array(["7", "7", "3"]).dictionary_encode()},
        {"time": pa.array([2000, 500, 1500], pa.timestamp("ms", "Asia/Tokyo")), "node": [b"7", b"7", b"3"]},
        {"time": pa.array([2e9, 5e8, 15e8]).cast(pa.int64()).cast(pa.timestamp("ns")), "node": [7, 7, 3]},
        {"time": pa.array([2000, 500, 1500], pa.duration("ms")), "node": [7, 7, 3]},
        {
            "time": pa.array(["2", "0.5", "1.5"], pa.large_string()),
            "node": pa.array(["7", "7", "3"], pa.large_string()),
        },
    ],
)
def test_parquet_columns_of_any_usual_type(read, columns):
    assert read(parquet_bytes(columns), "events.parquet") == EVENTS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (parquet_bytes({"time": [1.0, 2.0, None], "node": [1, 2, 3]}), "row 3: the time is missing"),
        (parquet_bytes({"time": [datetime(2020, 1, 1), None], "node": [1, 2]}), "row 2: the time is missing"),
        (parquet_bytes({"time": [1, 2], "node": ["a", None]}), "row 2: the node is missing"),
        (parquet_bytes({"time": [[1.0]], "node": [1]}), "'time' holds list"),
        (parquet_bytes({"time": [1.0], "node": [1]})[:-20], "cannot be read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_parquet_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, "events.parquet")


@pytest.fixture
def session(tmp_path, monkeypatch):
    monkeypatch.setattr(nwb, "SPIKES_PER_BATCH", 2)
    with h5py.File(path := tmp_path / "session.nwb", "w") as file:
        units = file.create_group("units")
        units["id"] = [7, 5, 3]
        units["spike_times"] = [0.5, 2.0, 1.5]
        units["spike_times_index"] = np.array([2, 2, 3], np.uint8)
        units["unit_name"] = ["x", "y", "z"]
        shanks = [file.create_group(f"general/extracellular_ephys/{name}").ref for name in ("left", "right")]
        units.create_dataset("electrode_group", data=[shanks[0], shanks[0], shanks[1]], dtype=h5py.ref_dtype)
    return path


def test_nwb_units_are_nodes_even_when_silent(read, session):
    assert read.path(session) == EVENTS
    assert read_events(session)["default"].names == ["3", "5", "7"]


def test_nwb_columns_can_name_nodes_and_networks(read, session):
    events = read.path(session, node_column="unit_name", network_column="electrode_group")
    assert events == {"left": [(0.5, "x"), (2.0, "x")], "right": [(1.5, "z")]}
    with pytest.raises(InputError, match="'electrode_group', 'id', 'unit_name'"):
        read.path(session, node_column="label")


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        ("spike_times", None, "no NWB units table"),
        ("spike_times", [0.5, 2.0, np.nan], "unit '3': a spike time is nan"),
        ("spike_times_index", [1, 1, 2], "does not fit"),
        ("id", [1, 1, 2], "share an id"),
    ],
)
def test_bad_nwb_is_refused(read, session, column, values, message):
    with h5py.File(session, "a") as file:
        del file["units"][column]
        if values:
            file["units"][column] = values
    with pytest.raises(InputError, match=message):
        read.path(session)


def test_nwb_says_when_it_was_not_observed(read, session):
    with h5py.File(session, "a") as file:
        file["intervals/invalid_times/start_time"], file["intervals/invalid_times/stop_time"] = [1.25, 1.0], [2.0, 1.5]
        file["units/obs_intervals"] = [[0, 4], [5, 9], [0, 9], [0, 8]]
        file["units/obs_intervals_index"] = [2, 3, 4]
    assert read.path(session) == {"default": [(0.5, "7"), (2.0, "7")]}
    assert "invalid times: 1" in read.remarks
    assert read_events(session)["default"].unobserved == ((1, 2), (4, 5), (8, 9))
    shanks = read_events(session, ReadOptions(network_column="electrode_group"))
    assert (shanks["left"].unobserved, shanks["right"].unobserved) == (((1, 2), (4, 5)), ((1, 2),))
    chosen = read_events(session, ReadOptions(where="unit_name != 'z'", node_column="electrode_group+id"))["default"]
    assert (chosen.names, len(chosen.times), chosen.unobserved) == (["left/5", "left/7"], 2, ((1, 2), (4, 5)))


def test_nwb_units_may_be_the_result_of_processing(read, session):
    with h5py.File(session, "a") as file:
        file.move("units", "processing/ecephys/sorted")
    assert read.path(session) == EVENTS
    with h5py.File(session, "a") as file:
        file.copy("processing/ecephys/sorted", "processing/ecephys/curated")
    with pytest.raises(InputError, match="--table: 'processing/ecephys/curated', 'processing/ecephys/sorted'"):
        read.path(session)
    assert read.path(session, table="processing/ecephys/curated") == EVENTS


def test_nwb_says_what_to_install(read, session, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"hawkeswatch\[nwb\]"):
        read.path(session)


@pytest.fixture
def sorted_spikes(tmp_path, monkeypatch):
    monkeypatch.setattr(phy, "SPIKES_PER_BATCH", 2)
    np.save(tmp_path / "spike_times.npy", np.array([[15000], [45000], [60000]], np.uint64))
    np.save(tmp_path / "spike_templates.npy", np.array([[0], [1], [2]], np.uint32))
    np.save(tmp_path / "spike_clusters.npy", np.array([7, 3, 7], np.int32))
    (tmp_path / "params.py").write_bytes(b"raise SystemExit\r\nsample_rate = 30000.\r\n")
    return tmp_path


def test_a_phy_folder_is_read_without_running_its_parameters(read, sorted_spikes):
    assert read.path(sorted_spikes) == read.path(sorted_spikes / "spike_times.npy") == EVENTS


def test_templates_stand_in_for_clusters(read, sorted_spikes):
    (sorted_spikes / "spike_clusters.npy").unlink()
    assert read.path(sorted_spikes) == {"default": [(0.5, "0"), (1.5, "1"), (2.0, "2")]}


def test_noise_clusters_are_left_out_aloud(read, sorted_spikes):
    (sorted_spikes / "cluster_group.tsv").write_bytes(b"cluster_id\tgroup\r\n7\tnoise\r\n3\tmua\r\n")
    assert read.path(sorted_spikes) == {"default": [(1.5, "3")]}
    assert "noise: 2 (see --keep-noise)" in read.remarks
    assert read.path(sorted_spikes, keep_noise=True) == EVENTS


def test_a_missing_sampling_rate_is_asked_for(read, sorted_spikes):
    (sorted_spikes / "params.py").unlink()
    with pytest.raises(InputError, match="--time-unit 30kHz"):
        read.path(sorted_spikes)
    assert read.path(sorted_spikes, time_unit="30kHz") == EVENTS


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([1, 2], "has 2 spikes"),
        ([0.5, 1.5, 2.0], "fractions"),
        ([None] * 3, "cannot be read"),
        ([[1, 2]] * 3, "one number"),
    ],
)
def test_a_bad_phy_folder_is_refused(read, sorted_spikes, times, message):
    np.save(sorted_spikes / "spike_times.npy", times)
    with pytest.raises(InputError, match=message):
        read.path(sorted_spikes)
