"""The CUSUM on one core: against two baselines, as the network and the window grow, in bursts, and its state."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.cusum_baselines import difference_array, literal_algorithm_2
from benchmarks.figures import DECAY, GRID, HORIZON, Figure, cpu_seconds, network, state_bytes
from detectors import Cusum, Exponential, HawkesModel, PowerLaw, simulate
from detectors.compiled import Floats, Indices
from detectors.cusum.shards import Partial, Shard

BURST = 100_000


def measure() -> Iterator[Figure]:
    yield from _against_baselines("small", least_rate=3.0)
    yield from _against_baselines("large", least_rate=5.0)
    yield from _scaling()
    yield from _other_conditions()
    yield from _bursts()
    yield from _shards()
    yield from _state()


def _against_baselines(name: str, least_rate: float) -> Iterator[Figure]:
    pre, post = network(f"{name}-pre"), network(f"{name}-post")
    times, nodes = simulate(pre, HORIZON, seed=1)
    cusum = _task(pre, post, times, nodes, HORIZON)
    ends = GRID * np.arange(1, HORIZON // GRID + 1)
    arguments = (times, nodes, pre.baseline, pre.matrix().toarray(), post.matrix().toarray(), DECAY, pre.reach, ends)
    plain, literal = partial(difference_array, *arguments), partial(literal_algorithm_2, *arguments)
    difference = max(np.abs(baseline() - cusum()).max() for baseline in (plain, literal))
    seconds, plain_seconds = cpu_seconds(cusum, plain, repeats=15)
    (literal_seconds,) = cpu_seconds(literal, repeats=1)
    yield Figure(f"{name}: CUSUM", len(times) / seconds / 1e6, "M events/s", at_least=least_rate)
    yield Figure(f"{name}: plain difference array", len(times) / plain_seconds / 1e6, "M events/s")
    yield Figure(f"{name}: speed against the plain difference array", plain_seconds / seconds, "×", at_least=2.5)
    yield Figure(f"{name}: speed against a literal Algorithm 2", literal_seconds / seconds, "×")
    yield Figure(f"{name}: greatest difference among the three statistics", difference, at_most=1e-8)


def _scaling() -> Iterator[Figure]:
    few, many, busy = _costs(_random_case(100, 5.0), _random_case(10_000, 5.0), _random_case(100, 50.0))
    yield Figure("100 nodes, 3 parents each", few, "ns/event")
    yield Figure("cost of an event at 10,000 nodes against 100", many / few, "×", at_most=2.0)
    yield Figure("cost of an event with ten times the events in the window", busy / few, "×", at_most=10.0)


def _other_conditions() -> Iterator[Figure]:
    pre, post = network("small-pre"), network("small-post")
    horizon = HORIZON / 5
    quiet, changed = simulate(pre, horizon, seed=2), simulate(post, horizon, seed=2)
    kernels = {"no width": Exponential(1.0), "power-law kernel": PowerLaw(2.0, 1.0, 5.0)}
    cases = {f"small, {name}": (pre.replace(kernel=k), post.replace(kernel=k), *quiet) for name, k in kernels.items()}
    cases["small, after the change"] = (pre, post, *changed)
    for name, cost in zip(cases, _costs(*cases.values()), strict=True):
        yield Figure(name, 1e3 / cost, "M events/s")

    cusum, (times, nodes) = Cusum(pre, post, grid=GRID), quiet
    cuts = times.searchsorted(GRID * np.arange(horizon // GRID + 1))

    def step_by_step() -> None:
        detector = cusum.fresh(0.0)
        for step in range(1, len(cuts)):
            detector.update(times[cuts[step - 1] : cuts[step]], nodes[cuts[step - 1] : cuts[step]], step * GRID)

    yield Figure("small, one call for each step", cpu_seconds(step_by_step)[0] / (len(cuts) - 1) * 1e6, "µs/call")


def _bursts() -> Iterator[Figure]:
    pre, post = network("small-pre"), network("small-post")
    random = np.random.default_rng(3)
    for name, decimals in (("at 10 times", 3), ("at distinct times", 15)):
        tasks = []
        for size in (BURST // 10, BURST):
            times = np.sort(random.uniform(1.0, 1.009, size)).round(decimals)
            tasks.append(_task(pre, post, times, random.integers(0, 8, size, np.int32), 2 * GRID))
        tenth, whole = cpu_seconds(*tasks, repeats=2)
        yield Figure(f"burst of {BURST:,} events {name}", whole * 1e3, "ms")
        yield Figure("  against a tenth of it (100 would be quadratic)", whole / tenth, "×", at_most=30.0)


def _shards() -> Iterator[Figure]:
    """The computing alone, without Kafka. The combiner's part cannot be spread, so it bounds the gain."""
    for parents, rate in ((3, 500.0), (30, 10_000.0)):
        pre, post, times, nodes = _random_case(10_000, rate, parents)
        until = GRID * (times[-1] // GRID + 1)
        cusum = Cusum(pre, post, grid=GRID)
        tasks = [partial(_partials, shard, times, nodes) for shard in cusum.split(4)]
        combining = partial(_combine, cusum, [part for task in tasks for part in task()], times, nodes, until)
        whole, combiner, *shards = cpu_seconds(_task(pre, post, times, nodes, until), combining, *tasks, repeats=1)
        name = f"10,000 nodes, {parents} parents each, total rate {rate:,.0f}"
        yield Figure(f"{name}: unsharded", whole / len(times) * 1e9, "ns/event")
        yield Figure("  the slowest of four shards", max(shards) / len(times) * 1e9, "ns/event")
        yield Figure("  the combiner", combiner / len(times) * 1e9, "ns/event")


def _partials(shard: Shard, times: Floats, nodes: Indices) -> list[Partial]:
    is_sent = shard.inputs[nodes]
    return [part for _, part in shard.partials(times[is_sent], nodes[is_sent], 0.0, GRID, 0.0)]


def _combine(cusum: Cusum, partials: list[Partial], times: Floats, nodes: Indices, until: float) -> None:
    combiner = cusum.fresh(0.0)
    with combiner.combining(partials):
        combiner.update(times, nodes, until)


def _state() -> Iterator[Figure]:
    for name in ("small", "large"):
        pre, post = network(f"{name}-pre"), network(f"{name}-post")
        sizes = []
        for horizon in (HORIZON, 10 * HORIZON):
            cusum, (times, nodes), seen = Cusum(pre, post, grid=GRID), simulate(pre, horizon, seed=4), []
            for part in np.array_split(np.arange(len(times)), 200):
                cusum.update(times[part], nodes[part])
                seen.append(state_bytes(cusum))
            sizes.append(float(np.mean(seen[100:])))
        yield Figure(f"{name}: state", sizes[0], "bytes")
        yield Figure(f"{name}: state in a run ten times as long", sizes[1] / sizes[0], "×", at_most=1.1)


def _random_case(size: int, rate: float, parents: int = 3) -> tuple[HawkesModel, HawkesModel, Floats, Indices]:
    """The change gives each node the last of its `parents`. All nodes together fire at `rate`."""
    order = np.random.default_rng(size).permutation(size)
    models = [
        HawkesModel(
            [str(node) for node in range(size)],
            np.full(size, 0.6 * rate / size),
            Exponential(1.0, 5.0),
            sources=np.concatenate([np.roll(order, shift) for shift in range(1, 7 * count, 7)]),
            targets=np.tile(order, count),
            weights=np.repeat([0.4 / (parents - 1)] * (parents - 1) + [0.2], size)[: count * size],
        )
        for count in (parents - 1, parents)
    ]
    return models[0], models[1], *simulate(models[0], 5 * HORIZON / rate, seed=5)


def _costs(*cases: tuple[HawkesModel, HawkesModel, Floats, Indices]) -> list[float]:
    """Nanoseconds for each event."""
    seconds = cpu_seconds(*(_task(*case, until=float(case[2][-1])) for case in cases))
    return [1e9 * spent / len(case[2]) for spent, case in zip(seconds, cases, strict=True)]


def _task(pre: HawkesModel, post: HawkesModel, times: Floats, nodes: Indices, until: float) -> Callable[[], Floats]:
    cusum = Cusum(pre, post, grid=GRID)
    return lambda: cusum.fresh(0.0).update(times, nodes, until).statistic
