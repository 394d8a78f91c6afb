"""Simulation against hawkes-rs, intensify and tick. The kernel is left untruncated, as the peers have it."""

from collections.abc import Callable, Iterator
from functools import partial

import intensify
from hawkes import multivariate
from tick.hawkes import SimuHawkesExpKernels

from benchmarks.figures import DECAY, HORIZON, Figure, cpu_seconds, network
from detectors import Exponential, HawkesModel, simulate


def measure() -> Iterator[Figure]:
    yield from _side_by_side("small-post", target=1, repeats=5)
    yield from _side_by_side("large-post", target=20, repeats=1)


def _side_by_side(name: str, target: float, repeats: int) -> Iterator[Figure]:
    model = network(name).replace(kernel=Exponential(DECAY))
    simulators, counts = _simulators(model), {}

    def record(simulator: str) -> None:
        counts[simulator] = simulators[simulator]()

    seconds = cpu_seconds(*(partial(record, simulator) for simulator in simulators), repeats=repeats)
    speeds = {simulator: counts[simulator] / taken for simulator, taken in zip(simulators, seconds, strict=True)}
    expected = model.mean_rates().sum() * HORIZON
    for simulator, speed in speeds.items():
        if abs(counts[simulator] / expected - 1) > 0.02:
            raise RuntimeError(f"{simulator} made {counts[simulator]} events where the model gives {expected:.0f}")
        yield Figure(f"{name}: {simulator}", speed / 1e6, "M events/s")
    yield Figure(f"{name}: against the best peer", speeds.pop("hawkeswatch") / max(speeds.values()), "×", target)


def _simulators(model: HawkesModel) -> dict[str, Callable[[], int]]:
    """Each returns the number of events it made. The peers' models are built beforehand where they allow it."""
    matrix = model.matrix().toarray()
    parameters = multivariate.Parameters(baseline=model.baseline, excitation=matrix, decay=DECAY)
    # intensify refuses a weight of zero.
    kernels = [[intensify.ExponentialKernel(max(weight, 1e-12), DECAY) for weight in row] for row in matrix]
    process = intensify.MultivariateHawkes(len(matrix), model.baseline, kernels)

    def by_tick() -> int:
        run = SimuHawkesExpKernels(matrix, DECAY, baseline=model.baseline, end_time=HORIZON, seed=1, verbose=False)
        run.simulate()
        return int(run.n_total_jumps)

    return {
        "hawkeswatch": lambda: len(simulate(model, HORIZON, seed=1)[0]),
        "hawkes-rs": lambda: sum(map(len, multivariate.simulate(parameters, horizon=HORIZON, seed=1))),
        "intensify": lambda: sum(map(len, process.simulate(T=HORIZON, seed=1))),
        "tick": by_tick,
    }
