"""The scan's speed and the size of its state, from 8 to 1,000 nodes."""

from collections.abc import Iterator

import numpy as np

from benchmarks.figures import GRID, HORIZON, Figure, cpu_seconds, network, state_bytes
from detectors import HawkesModel, Scan, simulate


def measure() -> Iterator[Figure]:
    large = network("large-pre")
    thousand = HawkesModel([str(node) for node in range(1000)], np.resize(large.baseline, 1000), large.kernel)
    yield from _figures("small", network("small-pre"), HORIZON, target=1.0)
    yield from _figures("large", large, HORIZON, target=1.0)
    yield from _figures("1,000 nodes", thousand, HORIZON / 10)


def _figures(name: str, model: HawkesModel, horizon: float, target: float | None = None) -> Iterator[Figure]:
    times, nodes = simulate(model, horizon, seed=1)
    scan = Scan(model, grid=GRID)
    (seconds,) = cpu_seconds(lambda: scan.fresh(0.0).update(times, nodes, horizon))
    yield Figure(f"scan, {name}", len(times) / seconds / 1e6, "M events/s", at_least=target)
    scan.update(times, nodes, horizon)
    yield Figure(f"scan's state, {name}", state_bytes(scan) / 1000, "kB")
