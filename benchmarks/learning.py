"""How often `learn` gives a scan that is quiet while all is normal, and alarms soon after a change.

Real recordings are included if SHARED_DATA_DIR names a folder that holds recordings/.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.figures import Figure, cpu_seconds, network
from benchmarks.paging import as_learned, learn_from, read_case, watch
from benchmarks.untidy import DAY, Case, earthquakes, spikes
from detectors import learn, simulate

SEEDS = range(100, 110)


class Outcome(NamedTuple):
    false_alarms: int
    delay: float  # of the first new alarm after the change; infinite if there is none within the limit


def try_out(case: Case) -> Outcome:
    case = as_learned(case)
    pages = watch(learn_from(*case[:5]), case.times, case.nodes, case.until, case.change + case.limit)
    return Outcome(pages.until(case.normal_until), pages.first_after(case.change) - case.change)


def hawkes(seed: int, name: str, duration: float, quiet_spans: int) -> Case:
    pre, change = network(f"{name}-pre"), (1 + quiet_spans) * duration
    times, nodes = simulate(pre, change + 500, seed=seed, post=network(f"{name}-post"), change_at=change)
    return Case(times, nodes, list(pre.nodes), 0.0, duration, change, change, 500.0)


def recorded(folder: Path) -> Iterator[tuple[str, list[Case]]]:
    def span(case: Case, start: float, until: float, change: float | None = None) -> Case:
        case = case._replace(start=start, until=until)
        return case if change is None else case._replace(normal_until=change, change=change)

    def half(case: Case, seed: int) -> Case:
        kept = np.sort(np.random.default_rng(seed).permutation(len(case.names))[: len(case.names) // 2])
        events = np.isin(case.nodes, kept)
        nodes = kept.searchsorted(case.nodes[events]).astype(np.int32)
        return case._replace(times=case.times[events], nodes=nodes, names=[case.names[node] for node in kept])

    maze = read_case(folder / "ca1-w-maze.csv.gz", 98, 900, 1188.25, 1188.25, 180)
    track = read_case(folder / "ca1-linear-track.csv.gz", 4423, 5100, 5382.25, 5382.25, 180)
    quakes = read_case(folder / "quakes-puerto-rico.csv.gz", 1388534400, 1514764800, 1577400000, 1577572537, 2 * DAY)
    second_run = span(maze, 2230, 3100, 3422.86)
    yield "the three recordings", [maze, track, quakes]
    spans = [(maze, 98, 600), (maze, 300, 1000), (track, 4423, 4850), (track, 4600, 5250), (second_run, 2230, 2750)]
    yield "running to rest, other spans", [second_run, *(span(*one) for one in spans)]
    yield "rest to running", [span(maze, start, until, 2190) for start, until in [(1230, 1950), (1400, 2100)]]
    yield "half of the cells", [half(case, seed) for case in (maze, track, second_run) for seed in SEEDS[:4]]
    years = quakes.start + 365.25 * DAY * np.array([(0, 2), (0, 3), (1, 4), (2, 5), (3.5, 5), (0, 5)])
    yield "earthquakes, other years", [span(quakes, start, until) for start, until in years.tolist()]


def families() -> Iterator[tuple[str, list[Case]]]:
    if "SHARED_DATA_DIR" in os.environ:
        yield from recorded(Path(os.environ["SHARED_DATA_DIR"]) / "recordings")
    yield "simulated bursts", [spikes(seed, bursts=0.4) for seed in SEEDS]
    yield "simulated wander", [spikes(seed, wander=0.25) for seed in SEEDS]
    yield "simulated bursts and wander", [spikes(seed, wander=0.2, bursts=0.4) for seed in SEEDS]
    yield "simulated aftershocks", [earthquakes(seed) for seed in SEEDS]
    yield "small, 10 quiet spans", [hawkes(seed, "small", 2000.0, 10) for seed in SEEDS]
    yield "large, 3 quiet spans", [hawkes(seed, "large", 2000.0, 3) for seed in SEEDS]


def measure() -> Iterator[Figure]:
    for family, cases in families():
        false_alarms, delays = np.transpose([try_out(case) for case in cases])
        is_found, of = np.isfinite(delays), f"of {len(cases)}"
        yield Figure(f"{family}: no false alarm", int(np.sum(false_alarms == 0)), of)
        yield Figure(f"{family}: change found", int(is_found.sum()), of)
        yield Figure(f"{family}: median delay", float(np.median(delays)))
    case = spikes(0, bursts=0.4)
    times, nodes = case.times[:10_000], case.nodes[:10_000]
    (seconds,) = cpu_seconds(lambda: learn(times, nodes, case.names))
    yield Figure("learning from 10,000 events on 20 nodes", seconds, "s")
