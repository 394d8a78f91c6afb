"""What benchmarks report, how they keep time, and the networks they share."""

import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from detectors import Detector, HawkesModel

NETWORKS = Path(__file__).parent.parent / "config" / "networks"
HORIZON = 50_000.0
GRID = 5.0
DECAY = 1.0


class DataUnavailable(Exception):
    """A benchmark needs data that the repository may not hold."""


@dataclass(frozen=True)
class Figure:
    """A measured value. With `at_least` or `at_most` it has a target; with neither it is only reported."""

    name: str
    value: float
    unit: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def target(self) -> str:
        bounds = (("≥", self.at_least), ("≤", self.at_most))
        return ", ".join(f"{sign} {rounded(bound)}" for sign, bound in bounds if bound is not None)

    @property
    def is_missed(self) -> bool:
        # Written so that NaN misses any target.
        too_low = self.at_least is not None and not self.value >= self.at_least
        return too_low or (self.at_most is not None and not self.value <= self.at_most)


def rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def cpu_seconds(*tasks: Callable[[], object], repeats: int = 5) -> list[float]:
    """Each task's least processor time, after a run that compiles it. They take turns, so they share any noise."""
    least = [math.inf] * len(tasks)
    for task in tasks:
        task()
    for _ in range(repeats):
        for place, task in enumerate(tasks):
            began = time.process_time()
            task()
            least[place] = min(least[place], time.process_time() - began)
    return least


def state_bytes(detector: Detector) -> int:
    return sum(np.asarray(field).nbytes for field in detector.snapshot().values())


def network(name: str) -> HawkesModel:
    """One of small-pre, small-post, large-pre and large-post."""
    return HawkesModel.from_dict(json.loads((NETWORKS / f"{name}.json").read_text()))
