"""Processor time to watch 50,000 units of time with no change, as multiples of the CUSUM's on `small`."""

from functools import partial
from typing import Any

from benchmarks.figures import HORIZON, cpu_seconds
from detectors import Detector, simulate
from detectors.compiled import Floats, Indices
from study import page
from study.setting import LABELS, NETWORKS, build, models

# Seconds on an Apple M1.
PAPER = {
    "small": {"cusum": 1.508, "score": 3.013, "glr": 37.14, "shewhart": 0.046},
    "large": {"cusum": 1.304, "score": 12.71, "glr": 54.89, "shewhart": 0.030},
}


def run() -> dict[str, Any]:
    results = {}
    for name in NETWORKS:
        events = simulate(models(name)[0], HORIZON, seed=1)
        results[name] = cpu_seconds(*(partial(_watch, build(name, kind), *events) for kind in PAPER[name]), repeats=2)
    return results


def _watch(detector: Detector, times: Floats, nodes: Indices) -> None:
    detector.fresh(0.0).update(times, nodes, HORIZON)


def present(results: dict[str, Any]) -> dict[str, str]:
    rows = []
    for name, seconds in results.items():
        paper = [one / PAPER["small"]["cusum"] for one in PAPER[name].values()]
        rows.append([f"`{name}`, the paper", *map(_rounded, paper)])
        rows.append([f"`{name}`, here", *(_rounded(one / results["small"][0]) for one in seconds)])
    return {"speed": page.table(["Network", *(LABELS[kind] for kind in PAPER["small"])], rows)}


def _rounded(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):g}"
