"""Reads the folder that Kilosort writes and phy curates."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from app.files.collector import Collector
from app.files.name_cells import NameCells
from app.files.number_cells import scaled
from app.files.options import seconds_in
from app.files.recording import DEFAULT_NETWORK, Recording
from app.files.source import Source

SPIKES_PER_BATCH = 1 << 18
MEMBERS = ("spike_times.npy", "spike_clusters.npy", "params.py")


def read_phy(folder: Path, source: Source) -> dict[str, Recording]:
    source.format = "a Kilosort or phy folder"
    if not (folder / "spike_times.npy").exists():
        raise source.error("a folder must be Kilosort's or phy's, with spike_times.npy in it, or hold Parquet files")
    if source.filter:
        raise source.error("--where cannot filter a Kilosort or phy folder: label the clusters noise instead")
    # Until phy has merged or split anything, the clusters are the templates.
    labels = "spike_clusters.npy" if (folder / "spike_clusters.npy").exists() else "spike_templates.npy"
    samples, clusters = _load(folder / "spike_times.npy", source), _load(folder / labels, source)
    if len(samples) != len(clusters):
        raise source.error(f"spike_times.npy has {len(samples):,} spikes, but {labels} has {len(clusters):,}")
    unit = seconds_in(source.options.time_unit or _sampling_rate(folder, source))
    source.fields = {"time": ("spike_times.npy", "the format"), "node": (labels, "the format")}
    noise = [] if source.options.keep_noise else _noise_clusters(folder)

    collector, names = Collector(source.disorder), NameCells(source)
    for first in range(0, len(samples), SPIKES_PER_BATCH):
        ticks, ids = (np.asarray(column[first : first + SPIKES_PER_BATCH], float) for column in (samples, clusters))
        if source.options.time_unit is None and np.any(ticks % 1 > 0):
            raise source.error("spike_times.npy holds fractions, not sample numbers: give their --time-unit, such as s")
        is_noise, is_bad = np.isin(ids, noise), ~(np.isfinite(ticks) & np.isfinite(ids))
        if is_bad.any():
            place = f"spike {first + is_bad.argmax() + 1}"
            source.reject("the time or the cluster is not a number", place, int(is_bad.sum()))
        if is_noise.any():
            source.tally("spikes left out because phy labels their cluster noise", "--keep-noise", int(is_noise.sum()))
        keep = ~(is_noise | is_bad)
        collector.add(scaled(ticks[keep], unit), names.read(pa.array(ids[keep]), str))
        source.progress(first / len(samples))
    return collector.finish(names.names, [DEFAULT_NETWORK])


def _load(path: Path, source: Source) -> NDArray[Any]:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except FileNotFoundError:
        raise source.error("the folder has neither spike_clusters.npy nor spike_templates.npy") from None
    except (ValueError, EOFError) as error:
        raise source.error(f"{path.name} cannot be read ({error}): copy or export it again") from None
    if array.dtype.kind not in "iuf" or array.size not in (0, *array.shape):
        raise source.error(f"{path.name} must hold one number for each spike, not {array.shape} of {array.dtype}")
    return np.asarray(array).reshape(-1)


def _sampling_rate(folder: Path, source: Source) -> str:
    # params.py is a program, and phy runs it. We only look at it.
    text = _text(folder / "params.py")
    rates = re.findall(
        r"^sample_rate\s*=\s*([0-9][0-9_]*\.?[0-9]*(?:[eE][+-]?[0-9]+)?)\s*(?:#.*)?$", text, re.MULTILINE
    )
    if not rates or float(rates[-1]) == 0:
        raise source.error("params.py does not give the sample_rate as a number: give it, such as --time-unit 30kHz")
    return f"{rates[-1].replace('_', '')}Hz"


def _noise_clusters(folder: Path) -> list[int]:
    text = _text(folder / "cluster_group.tsv") or _text(folder / "cluster_groups.csv")
    return [int(cluster) for cluster in re.findall(r"^([0-9]+)[\t,]noise\s*$", text, re.MULTILINE)]


def _text(path: Path) -> str:
    return path.read_text("utf-8-sig", "replace") if path.exists() else ""
