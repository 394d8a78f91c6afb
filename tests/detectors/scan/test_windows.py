"""A scan's windows against their definition, and the promises of every detector where steps end early."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from detectors import InputError, Scan, ScanTuning, Tolerance, Trace
from detectors.scan.tuning import Windows
from tests.detectors import brute_force
from tests.detectors.cases import random_events, random_model
from tests.detectors.test_every_detector import batches, record, state_size

GRID, STEPS, SEEDS = 0.5, 70, st.integers(0, 2**32)
RISE, FALL, MIX, STRANGERS = (2.0, 3.0, 2.5), (1.5, 2.0, 2.5), (2.0, 1.5, 3.0), (2.0, 2.5, 2.5)
WINDOWS = Windows(
    height=1000.0,
    shortest=2.0,
    rise=RISE,
    fall=FALL,
    mix=MIX,
    strangers=STRANGERS,
    episodes=0.8,
    newcomers=0.01,
    calm=6.0,
    hold=5,
)


def tuned(model, horizon=1000.0, **windows):
    nodes = {name: Tolerance(shortfall=20.0 + node, spread=(1.0, 1.5 + node)) for node, name in enumerate(model.nodes)}
    return ScanTuning(horizon=horizon, least_change=0.1, nodes=nodes, windows=replace(WINDOWS, **windows))


def root(count):
    return np.sqrt(count + 3 / 8)


def height(observed, usual, episodes):
    """Of one window. `observed` has a last entry for the nodes that the model lacks."""
    expected = 1.01 * usual.sum()
    octave = math.log2(max(expected / 2, 1))
    share = root(usual * (observed.sum() + 1) / (expected + 1))
    stray = root(observed[:-1]) - share
    beyond = np.maximum(abs(stray) - (1 - math.sqrt(0.9)) * share, 0) * np.where(stray > 0, 0.6, 1)
    sizes = {
        RISE: root(observed.sum()) - root(1.1 * expected),
        FALL: root(0.9 * 0.8 * usual.sum()) - root(episodes),
        MIX: np.linalg.norm(beyond / (1.0 if octave < 1 else 1.5 + np.arange(len(usual)))),
        STRANGERS: root(observed[-1]) - root(0.01 * usual.sum()),
    }
    growth = math.sqrt(2) ** max(octave - 2, 0)
    return max(0, *(size / (np.interp(octave, range(3), limits) * growth) for limits, size in sizes.items()))


def by_definition(model, times, nodes):
    size, gains = len(model.nodes), model.mean_rates() / model.mean_baseline()
    observed, usual, episodes, last = (
        np.zeros((STEPS, size + 1)),
        np.zeros((STEPS, size)),
        np.zeros(STEPS),
        [-math.inf] * size,
    )
    for time, node in zip(times, nodes, strict=True):
        observed[int(time / GRID), node] += 1
        if node < size:
            rate = gains[node] * brute_force.intensity(model, np.empty(0), np.empty(0, int), time)[node]
            episodes[int(time / GRID)] += min((time - last[node]) * rate / 0.35, 1)
            last[node] = time
    shortfall, heights = np.zeros(size), {}
    for step in range(1, STEPS + 1):
        span = (step - 1) * GRID, step * GRID
        usual[step - 1] = gains * brute_force.compensator(model, np.empty(0), np.empty(0, int), *span)
        shortfall = np.maximum(shortfall + usual[step - 1] - 3 * observed[step - 1, :-1], 0)
        # Two marks are kept of each roundness, and a window is measured less often the older it is.
        marks = [mark for mark in range(step) if not mark or step - mark <= 4 * (mark & -mark)]
        for mark in marks:
            if step - mark < 8 * (step & -step):
                heights[mark] = height(observed[mark:step].sum(0), usual[mark:step].sum(0), episodes[mark:step].sum())
        yield 1000 * max(sum(shortfall / (20 + np.arange(size))), *(heights[mark] for mark in marks))


@pytest.mark.parametrize("form", ["exponential", "periodic"])
@settings(max_examples=10)
@given(seed=SEEDS, count=st.sampled_from([5, 60, 400]))
def test_the_statistic_is_the_highest_of_the_windows_the_shortfall_and_the_cusums(form, seed, count):
    random = np.random.default_rng(seed)
    model = random_model(random, form)
    times = np.sort(random.random(count)) * STEPS * GRID
    nodes = random.choice(4, count, p=random.dirichlet([2, 2, 2, 0.3]))
    tuning, until = tuned(model), STEPS * GRID
    cusums = Scan(model, replace(tuning, windows=None), grid=GRID).update(times[nodes < 3], nodes[nodes < 3], until)
    found = Scan(model, tuning, grid=GRID).update(times, nodes, until).statistic
    np.testing.assert_allclose(found, np.maximum([*by_definition(model, times, nodes)], cusums.statistic), rtol=1e-7)


def eventful(seed):
    """Ties, rushes, silences and nodes that the model lacks."""
    random = np.random.default_rng(seed)
    times, nodes = random_events(random, 120, 40.0)
    rushes = [start + random.random(count) / 4 for start, count in ((7.3, 30), (20.0, 200), (52.1, 60))]
    times = np.concatenate([times, *rushes])
    nodes, order = np.append(nodes, random.integers(4, size=290)), np.argsort(times, kind="stable")
    return times[order], nodes[order]


def hasty(seed, **options):
    model = random_model(np.random.default_rng(seed), "periodic")
    tuning = tuned(model, 12.0, height=10.0, substeps=64, pull=0.3, jobs=model.nodes[:1], slack=0.7)
    return Scan(model, tuning, grid=GRID, threshold=10.0, leave_out=[(30.2, 33.0)], **options)


@settings(max_examples=40)
@given(seed=SEEDS, resolve_after=st.sampled_from([None, 2.0]), restores=st.booleans())
def test_batches_and_restores_change_no_bit(seed, resolve_after, restores):
    at_once = hasty(seed, resolve_after=resolve_after)
    in_batches, results = at_once.fresh(0.0), []
    expected, explanations = record(at_once, *eventful(seed), 60.0)
    for batch in batches(seed, *eventful(seed)):
        results.append(record(in_batches, *batch))
        if restores:
            state, in_batches = in_batches.snapshot(), at_once.fresh(1234.0)
            in_batches.restore(state)
    np.testing.assert_equal(Trace.join([trace for trace, _ in results]), expected)
    assert [explanation for _, found in results for explanation in found] == explanations != []
    assert set(GRID * np.arange(1, 121)) < set(expected.times)
    assert np.isfinite(expected.statistic).all()
    assert np.all((expected.change_time <= expected.times) & (expected.change_time >= 0))


def test_state_is_bounded_and_a_billion_silent_steps_are_a_few_thousand():
    scan = hasty(0)
    blank = state_size(scan)
    trace, _ = record(scan, *eventful(0), 1e9 * GRID, skip_silence=True)
    assert len(trace.times) < 10_000 and np.isfinite(trace.statistic).all()
    assert state_size(scan) == blank


@pytest.mark.parametrize("key", ["counts", "nodes", "course", "windows"])
def test_damaged_state_is_refused(key):
    scan = hasty(0)
    scan.update(*eventful(0), 25.0)
    state = scan.snapshot()
    for value in (state[key][1:], np.full_like(state[key], math.nan), *([-state[key]] * (key in ("counts", "course")))):
        with pytest.raises(InputError, match="state"):
            scan.restore(state | {key: value})


@pytest.mark.parametrize(
    ("fields", "cause"),
    [({"rise": (1.0,)}, "equal length"), ({"mix": (1.0, 0.0, 1.0)}, "limit"), ({"substeps": 3}, "power of two")],
)
def test_bad_windows_are_explained(fields, cause):
    with pytest.raises(InputError, match=cause):
        replace(WINDOWS, **fields)
