"""Changes that hardly move the total, planted in the second half of what is watched of a quiet recording."""

from collections.abc import Callable

import numpy as np

from benchmarks.untidy import Case
from detectors.compiled import Floats, Indices

RARE_FACTOR = 30


def swapped(case: Case, random: np.random.Generator) -> Case:
    """A tenth of the nodes pass their events on, each to the next."""
    chosen, names = _tenth(case, random, least=2), np.arange(len(case.names), dtype=np.int32)
    names[chosen] = np.roll(chosen, 1)
    return case._replace(nodes=np.where(case.times < case.change, case.nodes, names[case.nodes]))


def silenced(case: Case, random: np.random.Generator) -> Case:
    """A tenth of the nodes stop, and the others take their events."""
    is_chosen, nodes = np.isin(case.nodes, _tenth(case, random, least=1)), case.nodes.copy()
    is_moved = is_chosen & (case.times >= case.change)
    nodes[is_moved] = random.choice(nodes[~is_chosen], is_moved.sum())
    return case._replace(nodes=nodes)


def woken(case: Case, random: np.random.Generator) -> Case:
    """The node at the lower quartile of the rates becomes 30 times as fast."""
    counts = _learned_counts(case)
    active = np.flatnonzero(counts)
    node = active[np.argsort(counts[active], kind="stable")[len(active) // 4]]
    extra = random.poisson((RARE_FACTOR - 1) * counts[node] * case.limit / (case.until - case.start))
    times: Floats = np.append(case.times, case.change + case.limit * random.random(extra))
    order = np.argsort(times, kind="stable")
    return case._replace(times=times[order], nodes=np.append(case.nodes, np.full(extra, node, np.int32))[order])


PLANTS: dict[str, Callable[[Case, np.random.Generator], Case]] = {
    "a tenth swapped": swapped,
    "a tenth silenced": silenced,
    "a rare node times 30": woken,
}


def _learned_counts(case: Case) -> Indices:
    return np.bincount(case.nodes[(case.start <= case.times) & (case.times < case.until)]).astype(np.int32)


def _tenth(case: Case, random: np.random.Generator, least: int) -> Indices:
    active = np.flatnonzero(_learned_counts(case)).astype(np.int32)
    return random.choice(active, min(max(round(len(active) / 10), least), len(active)), replace=False)
