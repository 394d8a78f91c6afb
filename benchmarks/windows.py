"""The window detectors on one core, against the times in the paper, and how long the CUSUM takes to calibrate."""

import time
from collections.abc import Iterator
from functools import partial

from benchmarks.figures import GRID, HORIZON, Figure, cpu_seconds, network
from detectors import Cusum, Detector, Glr, Score, Shewhart, calibrate, simulate
from detectors.compiled import Floats, Indices

# The window, and the paper's seconds on an Apple M1.
PAPER = {
    "small": {Score: (80, 3.013), Glr: (80, 37.14), Shewhart: (120, 0.046)},
    "large": {Score: (40, 12.71), Glr: (40, 54.89), Shewhart: (60, 0.030)},
}


def measure() -> Iterator[Figure]:
    for name, cases in PAPER.items():
        pre = network(f"{name}-pre")
        times, nodes = simulate(pre, HORIZON, seed=1)
        for constructor, (window, paper_seconds) in cases.items():
            detector = constructor(pre, window, grid=GRID)
            (seconds,) = cpu_seconds(partial(_watch, detector, times, nodes), repeats=3)
            title, least = f"{name}: {detector.kind}, window {window}", None if constructor is Shewhart else 10.0
            yield Figure(title, seconds, "s")
            yield Figure(f"{title}, against the paper's time on its machine", paper_seconds / seconds, "×", least)

        cusum = Cusum(pre, network(f"{name}-post"), grid=GRID)
        _watch(cusum, times, nodes)
        began = time.process_time()
        calibrate(cusum, 5000.0)
        yield Figure(f"{name}: calibrating the CUSUM, all cores added", time.process_time() - began, "s", at_most=30.0)


def _watch(detector: Detector, times: Floats, nodes: Indices) -> None:
    detector.fresh(0.0).update(times, nodes, HORIZON)
