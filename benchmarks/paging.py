"""Learning on one stretch of events, and being paged on the rest."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from app.files import DEFAULT_NETWORK, read_events
from benchmarks.untidy import Case
from detectors import Learned, Scan, learn
from detectors.compiled import Floats, Indices


class Pages(NamedTuple):
    """When alarms fired, and when incidents ended."""

    fired: Floats
    resolved: Floats

    def until(self, time: float) -> int:
        return int(np.sum(self.fired <= time))

    def first_after(self, time: float) -> float:
        return float(self.fired[self.fired > time].min(initial=math.inf))


def read_case(path: Path, start: float, until: float, normal_until: float, change: float, limit: float) -> Case:
    events = read_events(path)[DEFAULT_NETWORK]
    return as_learned(Case(events.times, events.nodes, events.names, start, until, normal_until, change, limit))


def as_learned(case: Case) -> Case:
    """Number last the nodes that are silent in the stretch to learn on."""
    counts = np.bincount(case.nodes[(case.start <= case.times) & (case.times < case.until)], minlength=len(case.names))
    order = np.argsort(counts == 0, kind="stable")
    return case._replace(nodes=order.argsort().astype(np.int32)[case.nodes], names=[case.names[node] for node in order])


def learn_from(
    times: Floats, nodes: Indices, names: Sequence[str], start: float, until: float, **options: Any
) -> Learned:
    """Nodes that have no event in the span must come last in `names`. The model will lack them, as it would in use."""
    inside = (start <= times) & (times < until)
    return learn(times[inside], nodes[inside], names[: nodes[inside].max() + 1], start=start, until=until, **options)


def watch(learned: Learned, times: Floats, nodes: Indices, start: float, until: float) -> Pages:
    scan = Scan(learned.model, learned.tuning, grid=learned.grid, start=start, threshold=learned.threshold)
    inside, fired, resolved = (start <= times) & (times < until), [], []
    for trace in scan.run(times[inside], np.minimum(nodes[inside], len(learned.model.nodes)), until):
        if trace.crossed[-1]:
            fired.append(scan.now)
        elif fired and not scan.is_changed and fired[-1] > max(resolved, default=-math.inf):
            resolved.append(scan.now)
    return Pages(np.array(fired), np.array(resolved))
