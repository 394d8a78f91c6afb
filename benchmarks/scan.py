"""The scan's speed and the size of its state, from 8 to 1,000 nodes."""

from collections.abc import Iterator

import numpy as np

from benchmarks.figures import GRID, HORIZON, Figure, cpu_seconds, network, state_bytes
from detectors import HawkesModel, Scan, learn, simulate


def measure() -> Iterator[Figure]:
    large = network("large-pre")
    thousand = HawkesModel([str(node) for node in range(1000)], np.resize(large.baseline, 1000), large.kernel)
    yield from _figures("small", network("small-pre"), HORIZON, target=1.0)
    yield from _figures("large", large, HORIZON, target=1.0)
    yield from _learned("small")
    yield from _learned("large")
    yield from _figures("1,000 nodes", thousand, HORIZON / 10)


def _learned(name: str) -> Iterator[Figure]:
    """The cost of the windows, on the same grid."""
    model = network(f"{name}-pre")
    learned, events = learn(*simulate(model, HORIZON / 5, seed=2), model.nodes), simulate(model, HORIZON, seed=1)
    bare, scan = Scan(model, grid=GRID), Scan(learned.model, learned.tuning, grid=GRID, threshold=learned.threshold)
    seconds = cpu_seconds(lambda: bare.fresh(0.0).update(*events), lambda: scan.fresh(0.0).update(*events))
    yield Figure(f"learned scan's speed, {name}", seconds[0] / seconds[1], "× the scan's", at_least=0.8)
    yield Figure(f"learned scan's state, {name}", state_bytes(scan) / 1000, "kB")


def _figures(name: str, model: HawkesModel, horizon: float, target: float | None = None) -> Iterator[Figure]:
    times, nodes = simulate(model, horizon, seed=1)
    scan = Scan(model, grid=GRID)
    (seconds,) = cpu_seconds(lambda: scan.fresh(0.0).update(times, nodes, horizon))
    yield Figure(f"scan, {name}", len(times) / seconds / 1e6, "M events/s", at_least=target)
    scan.update(times, nodes, horizon)
    yield Figure(f"scan's state, {name}", state_bytes(scan) / 1000, "kB")
