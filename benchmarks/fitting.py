"""Fitting against intensify and tick, and what the default fit costs up to 1,000 nodes.

Side by side, each fits the same model: every edge free, an untruncated exponential kernel, and the true decay given.
One function then scores all the results, so a fit cannot look fast by stopping early.
"""

import math
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial

import intensify
import numpy as np
from tick.hawkes import HawkesExpKern

from benchmarks.figures import DECAY, HORIZON, Figure, cpu_seconds, network
from detectors import Exponential, fit, log_likelihood, simulate
from detectors.compiled import Floats

Estimate = tuple[Floats, Floats]  # the baselines, and A[target, source]


def measure() -> Iterator[Figure]:
    yield from _side_by_side("small-post", with_tick=True)
    yield from _side_by_side("large-pre", with_tick=True)
    yield from _side_by_side("large-post", with_tick=False)
    yield from _thousand_nodes()


def _side_by_side(name: str, *, with_tick: bool) -> Iterator[Figure]:
    truth = network(name)
    times, nodes = simulate(truth, HORIZON, seed=1)
    trains = [times[nodes == node] for node in range(len(truth.nodes))]
    with_defaults = partial(fit, times, nodes, truth.nodes, start=0, until=HORIZON)
    with_decay = partial(with_defaults, decay=DECAY, width=math.inf)
    best = log_likelihood(with_decay(), times, nodes, start=0, until=HORIZON)

    def against(peer: str, estimate: Estimate, speed: float) -> Iterator[Figure]:
        baseline, matrix = estimate
        targets, sources = np.nonzero(matrix > 0)
        edges = {"sources": sources, "targets": targets, "weights": matrix[targets, sources]}
        model = truth.replace(baseline=np.maximum(baseline, 1e-12), kernel=Exponential(DECAY), **edges)
        lead = best - log_likelihood(model, times, nodes, start=0, until=HORIZON)
        yield Figure(f"{name}: speed against {peer}", speed, "×", at_least=1)
        yield Figure(f"{name}: log-likelihood above {peer}'s", lead, at_least=-0.01)

    estimates: list[Estimate] = []
    ours, theirs = cpu_seconds(with_decay, lambda: estimates.append(_by_intensify(trains)), repeats=2)
    yield Figure(f"{name}: {len(times):,} events, decay given", ours, "s")
    yield Figure(f"{name}: defaults, which also choose the decay", cpu_seconds(with_defaults, repeats=1)[0], "s")
    yield from against("intensify", estimates[-1], theirs / ours)
    if with_tick:
        # At 100 nodes it takes over a minute, so it runs once.
        began = time.process_time()
        estimate = _by_tick(trains)
        yield from against("tick", estimate, (time.process_time() - began) / ours)


def _by_intensify(trains: list[Floats]) -> Estimate:
    kernels = [[intensify.ExponentialKernel(0.3 / len(trains), DECAY) for _ in trains] for _ in trains]
    process = intensify.MultivariateHawkes(len(trains), [0.7 * len(train) / HORIZON for train in trains], kernels)
    with warnings.catch_warnings(action="ignore"):
        result = process.fit(trains, T=HORIZON, fit_decay=False)
    return np.asarray(result.process.mu), result.connectivity_matrix()


def _by_tick(trains: list[Floats]) -> Estimate:
    """By least squares, its default. With `gofit="likelihood"` its solvers step to a negative rate and give up."""
    with warnings.catch_warnings(action="ignore"):
        learner = HawkesExpKern(DECAY, penalty="none")
        learner.fit(trains)
    return learner.baseline, learner.adjacency


def _thousand_nodes() -> Iterator[Figure]:
    """Like `large`, ten times over."""
    size = 1000
    targets, sources = np.divmod(np.random.default_rng(1).choice(size * size, 2 * size, replace=False), size)
    edges = {"sources": sources, "targets": targets, "weights": np.full(2 * size, 0.2)}
    truth = network("large-pre").replace(nodes=[str(node) for node in range(size)], baseline=[0.05] * size, **edges)
    times, nodes = simulate(truth, 12_000, seed=1)
    tracemalloc.start()
    began = time.process_time()
    fit(times, nodes, truth.nodes)
    yield Figure(f"1,000 nodes: {len(times):,} events, defaults", time.process_time() - began, "s")
    yield Figure("1,000 nodes: peak memory allocated", tracemalloc.get_traced_memory()[1] / 2**20, "MiB")
    tracemalloc.stop()
