"""What a worker needs of a detector, as a check that its author can run."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from detectors.compiled import Floats, Indices
from detectors.detector import Detector, Trace
from detectors.errors import InputError
from detectors.simulation import simulate

# A run has at most so many events and steps, and is cut into so many batches.
EVENTS, STEPS, BATCHES = 20_000, 4_000, 100
# A window's content varies by chance. State that grows with the run ends over three times as large.
MOST_GROWTH = 1.5

Events = tuple[Floats, Indices, float]


def check_detector(detector: Detector, *, seed: int = 0) -> None:
    """Run a detector on events simulated from its model, and raise `InputError` if a worker cannot rely on it.

    Its results must be the same to the last bit when it is run again, when the events come in batches, and when it is
    restored from a snapshot after each. Its state must not grow with the run, which has up to 4,000 steps.
    """
    length = min(STEPS * detector.grid, EVENTS / detector.model.mean_rates().sum())
    times, nodes = simulate(detector.model, length, seed=seed)
    # The second half is twice as fast, so that a threshold is likely to be crossed.
    hurried = (np.minimum(times, (times + length / 2) / 2), nodes, length)
    expected = detector.fresh(0.0).update(*hurried)
    if not _equal(expected, detector.fresh(0.0).update(*hurried)):
        raise _fault(detector, "gives other results when run again, so its copies share something that changes")
    batched = detector.fresh(0.0)
    if not _equal(expected, Trace.join([batched.update(*batch) for batch in _batches(hurried, seed)])):
        raise _fault(detector, "gives other results when the events come in batches")
    if not _equal(expected, Trace.join(list(_with_restores(detector, _batches(hurried, seed))))):
        raise _fault(detector, "gives other results after a restore, so something that changes is not in its state")
    sizes = list(_state_sizes(detector, _batches((times, nodes, length), seed)))
    early, late = np.mean(sizes[BATCHES // 10 : 3 * BATCHES // 10]), np.mean(sizes[-BATCHES // 5 :])
    if late > MOST_GROWTH * early:
        raise _fault(detector, f"has state that keeps growing, from {early:,.0f} to {late:,.0f} bytes")


def _batches(events: Events, seed: int) -> Iterator[Events]:
    times, nodes, until = events
    cuts = np.sort(np.random.default_rng(seed).integers(0, len(times) + 1, BATCHES - 1))
    for begin, end in pairwise([0, *cuts, len(times)]):
        yield times[begin:end], nodes[begin:end], times[end] if end < len(times) else until


def _with_restores(prototype: Detector, batches: Iterator[Events]) -> Iterator[Trace]:
    state = prototype.fresh(0.0).snapshot()
    for batch in batches:
        detector = prototype.fresh(0.0)
        detector.restore(state)
        yield detector.update(*batch)
        state = detector.snapshot()


def _state_sizes(prototype: Detector, batches: Iterator[Events]) -> Iterator[int]:
    detector = prototype.fresh(0.0)
    # A crossing would clear the state, and hide its growth.
    detector.threshold = None
    for batch in batches:
        detector.update(*batch)
        yield sum(np.asarray(value).nbytes for value in detector.snapshot().values())


def _equal(first: Trace, second: Trace) -> bool:
    return all(map(np.array_equal, first, second))


def _fault(detector: Detector, what: str) -> InputError:
    return InputError(f"{type(detector).__name__} {what}")
