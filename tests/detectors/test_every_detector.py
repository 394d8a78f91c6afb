"""What every detector promises. A new detector joins by one line in DETECTORS."""

import copy
import io
import math
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import detectors
from detectors import (
    CustomDetector,
    Cusum,
    Detector,
    Glr,
    InputError,
    Scan,
    Score,
    Shewhart,
    Trace,
    checks,
    detector,
    simulate,
)
from detectors.cusum import detector as cusum_module
from detectors.events import in_order
from detectors.grid import PATIENT_STEPS
from tests.detectors.cases import random_events, random_model

GRID, START, UNTIL = 0.5, -3.0, 60.0


def model(form, seed=1):
    return random_model(np.random.default_rng(seed), form)


# Each takes the threshold, or None.
DETECTORS = {
    "cusum": lambda b: Cusum(model("exponential"), model("no width", 2), grid=GRID, threshold=b),
    "cusum, carry": lambda b: Cusum(
        model("no width"), model("exponential", 2), history="carry", drift=0.1, grid=GRID, threshold=b
    ),
    "cusum, general": lambda b: Cusum(model("periodic"), model("power law", 2), grid=GRID, threshold=b),
    "score": lambda b: Score(model("exponential"), 4.0, ridge=0.1, grid=GRID, threshold=b),
    "score, general": lambda b: Score(model("piecewise"), 3.2, ridge=0.1, grid=GRID, threshold=b),
    "glr": lambda b: Glr(model("exponential"), 4.0, grid=GRID, threshold=b),
    "glr, general": lambda b: Glr(model("periodic"), 3.2, grid=GRID, threshold=b),
    "shewhart": lambda b: Shewhart(model("exponential"), 4.0, upper=b, grid=GRID),
    "scan": lambda b: Scan(model("exponential"), grid=GRID, threshold=b),
    "scan, general": lambda b: Scan(model("edge decays"), grid=GRID, threshold=b),
}
every_detector = pytest.mark.parametrize("name", DETECTORS)
SEEDS = st.integers(0, 2**32)


def events(seed):
    """With ties, events on grid times, a crowd, and a silence longer than most kernels."""
    random = np.random.default_rng(seed)
    times, nodes = random_events(random, 150, 30.0)
    crowd_times, crowd_nodes = random_events(random, 60, 3.0)
    return START + np.concatenate([times, 45.0 + crowd_times]), np.concatenate([nodes, crowd_nodes])


@cache
def prototype(name, alarms=True):
    """With `alarms`, its threshold is low enough to be crossed several times."""
    if not alarms:
        return DETECTORS[name](None).fresh(START)
    statistic = prototype(name, False).fresh(START).update(*events(0), UNTIL).statistic
    return DETECTORS[name](float(np.median(statistic[statistic > 0]) / 4)).fresh(START)


def new(name, alarms=True):
    return prototype(name, alarms).fresh(START)


def batches(seed, times, nodes):
    """The events cut at random places, even between ties, shuffled within each batch, and with any valid `until`."""
    random = np.random.default_rng(seed)
    cuts = [0, *np.sort(random.integers(0, len(times), random.integers(1, 60))), len(times)]
    for begin, end in pairwise(cuts):
        order = begin + random.permutation(end - begin)
        until = UNTIL if end == len(times) else times[end] - random.choice([0.0, 0.3, 5.0])
        yield times[order], nodes[order], until


def record(watcher, times, nodes, until, **options):
    """The trace, and the explanation at each crossing."""
    parts, explanations = [], []
    for part in watcher.run(times, nodes, until, **options):
        parts.append(part)
        assert not part.crossed[:-1].any()
        if part.crossed[-1]:
            explanations.append(watcher.explain())
    return Trace.join(parts), explanations


def state_size(watcher):
    return sum(np.asarray(value).nbytes for value in watcher.snapshot().values())


def test_no_detector_is_left_out():
    exported = [getattr(detectors, name) for name in detectors.__all__]
    kinds = {kind for kind in exported if isinstance(kind, type) and issubclass(kind, Detector)}
    assert kinds - {Detector, CustomDetector} == {type(prototype(name)) for name in DETECTORS}


@every_detector
@settings(max_examples=12)
@given(seed=SEEDS, alarms=st.booleans(), restores=st.booleans())
def test_batches_and_restores_change_no_bit(name, seed, alarms, restores):
    at_once, in_batches = new(name, alarms), new(name, alarms)
    expected, explanations = record(at_once, *events(seed), UNTIL)
    results = []
    for batch in batches(seed, *events(seed)):
        results.append(record(in_batches, *batch))
        if restores:
            state, in_batches = in_batches.snapshot(), prototype(name, alarms).fresh(1234.0)
            in_batches.restore(state)
    np.testing.assert_equal(Trace.join([trace for trace, _ in results]), expected)
    assert [explanation for _, found in results for explanation in found] == explanations
    assert in_batches.explain() == at_once.explain()
    np.testing.assert_array_equal(expected.times, START + GRID * np.arange(1, 127))
    assert np.isfinite(expected.statistic).all()
    assert np.all((expected.change_time <= expected.times) & (expected.change_time >= START))


@every_detector
def test_the_public_check_passes(name, monkeypatch):
    monkeypatch.setattr(checks, "STEPS", 800)
    checks.check_detector(prototype(name))


@every_detector
def test_internal_parts_change_no_bit(name, monkeypatch):
    expected = record(new(name), *events(1), UNTIL)
    monkeypatch.setattr(detector, "STEPS_PER_TRACE", 7)
    monkeypatch.setattr(cusum_module, "FIRST_BLOCK", 2)
    np.testing.assert_equal(record(new(name), *events(1), UNTIL), expected)


@every_detector
def test_a_snapshot_taken_during_a_pause_carries_on(name):
    watcher, parts, states = new(name), [], []
    for part in watcher.run(*events(0), UNTIL):
        parts.append(part)
        states.append(watcher.snapshot())
    assert sum(part.crossed[-1] for part in parts) > 2
    for done in (0, len(parts) // 2):
        watcher.restore(states[done])
        np.testing.assert_equal(watcher.update([], []), Trace.join(parts[done + 1 :]))


@every_detector
def test_a_run_that_is_left_at_a_crossing_is_taken_up_by_the_next(name):
    watcher = new(name)
    left = watcher.run(*events(0), UNTIL)
    first = next(left)
    assert first.crossed[-1]
    rest = watcher.update([], [], UNTIL - 10)
    left.close()
    expected = new(name)
    np.testing.assert_equal(Trace.join([first, rest]), expected.update(*events(0), UNTIL))
    np.testing.assert_equal(watcher.update([UNTIL], [0], UNTIL + 5), expected.update([UNTIL], [0], UNTIL + 5))


@every_detector
def test_a_run_that_was_overtaken_does_not_turn_the_clock_back(name):
    watcher = new(name)
    left = watcher.run(*events(0), UNTIL)
    next(left)
    watcher.update([], [])
    assert list(left) == [] and watcher.now == UNTIL


@every_detector
def test_a_run_that_is_left_does_not_keep_the_callers_arrays(name):
    watcher, (times, nodes) = new(name), in_order(*events(0))
    expected = new(name).update(times, nodes, UNTIL)
    first = next(watcher.run(times, nodes, UNTIL))
    nodes[:], times[:] = 0, UNTIL
    np.testing.assert_equal(Trace.join([first, watcher.update([], [])]), expected)


@every_detector
def test_nothing_is_shared_with_snapshots_copies_or_the_caller(name):
    watcher, (times, nodes) = new(name), events(2)
    expected = new(name).update(times, nodes, UNTIL)
    reused = times[:100].copy(), nodes[:100].copy()
    first = watcher.update(*reused, times[80])
    reused[0][:], reused[1][:] = 0.0, 0
    state = watcher.snapshot()
    kept = copy.deepcopy(state)
    watcher.explain()
    np.testing.assert_equal(watcher.snapshot(), kept)
    twin = watcher.fresh(START)
    np.testing.assert_equal(twin.update(times, nodes, UNTIL), expected)
    twin.restore(state)
    for carrier in (twin, watcher):
        np.testing.assert_equal(Trace.join([first, carrier.update(times[100:], nodes[100:], UNTIL)]), expected)
    np.testing.assert_equal(state, kept)


@every_detector
def test_starting_some_steps_in_is_starting_later(name):
    times, nodes = events(3)
    late = times >= START + 20 * GRID
    traces = [
        prototype(name).fresh(*origin).update(times[late], nodes[late], UNTIL)
        for origin in ((START, 20), (START + 20 * GRID, 0))
    ]
    np.testing.assert_allclose(*traces, rtol=1e-9, atol=1e-9)


@every_detector
def test_a_crossing_drops_the_evidence_and_no_threshold_keeps_it(name):
    watcher = new(name)
    trace, free = watcher.update(*events(0), UNTIL), new(name, alarms=False).update(*events(0), UNTIL)
    np.testing.assert_array_equal(trace.crossed, trace.statistic > watcher.threshold)
    assert not free.crossed.any()
    first = trace.crossed.argmax() + 1
    np.testing.assert_array_equal(trace.statistic[:first], free.statistic[:first])
    assert trace.statistic[first:].mean() < free.statistic[first:].mean()
    latest_crossing = np.maximum.accumulate(np.where(trace.crossed, trace.times, START))
    assert np.all(trace.change_time[1:] >= latest_crossing[:-1])


@every_detector
def test_state_is_bounded(name):
    watcher, sizes = new(name, alarms=False), []
    times, nodes = simulate(watcher.model.replace(baseline=2 * watcher.model.baseline), 2000.0, seed=1)
    for part in np.array_split(np.arange(len(times)), 100):
        watcher.update(times[part], nodes[part])
        sizes.append(state_size(watcher))
    assert np.mean(sizes[80:]) < 1.25 * np.mean(sizes[10:30])
    watcher.update([], [], 2000.0 + 3 * (watcher.memory + GRID))
    assert state_size(watcher) < np.mean(sizes[10:])


@every_detector
def test_striding_over_a_silence_agrees_with_walking_it(name):
    times, nodes = events(4)
    gap = 1.5 * PATIENT_STEPS * GRID
    stream = (np.concatenate([times, times + gap]), np.tile(nodes, 2), UNTIL + gap)
    walked = new(name, alarms=False).update(*stream)
    strode, _ = record(new(name, alarms=False), *stream, skip_silence=True)
    assert len(strode.times) < 0.75 * len(walked.times)
    np.testing.assert_allclose(
        strode, np.array(walked)[:, walked.times.searchsorted(strode.times)], rtol=1e-7, atol=1e-7
    )

    watcher, parts = new(name, alarms=False), []
    for until in np.linspace(UNTIL, gap + START, 9):
        first = (times, nodes) if not parts else ([], [])
        parts.append(record(watcher, *first, until, skip_silence=True)[0])
    parts.append(record(watcher, times + gap, nodes, UNTIL + gap, skip_silence=True)[0])
    np.testing.assert_equal(Trace.join(parts), strode)


@every_detector
def test_a_billion_silent_steps_are_a_few_thousand(name):
    trace, _ = record(new(name, alarms=False), [0.0, 1e9 * GRID], [0, 1], (1e9 + 1) * GRID, skip_silence=True)
    assert len(trace.times) < 2 * PATIENT_STEPS and trace.times[-1] == (1e9 + 1) * GRID
    assert np.isfinite(trace.statistic).all()


@every_detector
@pytest.mark.parametrize(
    ("batch", "message"),
    [
        (([30.0, 9.9], [0, 0]), "is late"),
        (([30.0, math.nan], [0, 0]), "must be finite"),
        (([30.0], [3]), "from 0 to 2"),
        (([30.0], [0.5]), "whole-number"),
        (([30.0], [0, 1]), "equal length"),
        ((np.array([30], "datetime64[s]"), [0]), "real numbers"),
        ((np.array([30 + 1j]), [0]), "real numbers"),
        (([30.0, [31.0]], [0, 0]), "real numbers"),
        (([30.0, 31.0], [0, [1]]), "whole-number"),
        (([1.7e9], [0]), "check the start"),
        (([30.0], [0], math.nan), "until"),
        (([30.0], [0], 1e300), "until"),
    ],
)
def test_a_refused_batch_leaves_the_state_alone(name, batch, message):
    watcher = new(name)
    watcher.update([1.0, 10.2], [0, 1])
    before = watcher.snapshot()
    with pytest.raises(InputError, match=message):
        watcher.update(*batch)
    np.testing.assert_equal(watcher.snapshot(), before)


def test_the_state_of_another_kind_is_refused():
    with pytest.raises(InputError, match="not that of a cusum detector"):
        new("cusum").restore(new("shewhart").snapshot())


def part_way(name):
    watcher = new(name, alarms=False)
    watcher.update(*events(0), 10.0)
    return watcher


def damaged(state):
    """Changes to one field at a time, none of which leaves a state that a detector could have."""
    for key, value in state.items():
        yield key, None
        if not isinstance(value, np.ndarray):
            yield key, math.nan
            continue
        yield key, value.astype(np.float32)
        yield key, value[np.newaxis]
        if value.size > 1:
            yield key, value[1:]
        if value.size and value.dtype == float:
            yield key, np.full_like(value, math.nan)
        if key.endswith(("nodes", "suspects")):
            yield key, np.full_like(value, 3)
        if key == "counts":
            yield key, -value
        if key.endswith("times"):
            yield key, value[::-1]
    yield "step", state["closed"] + 1
    yield "step", state["step"] - 20


@every_detector
def test_damaged_state_is_refused_and_changes_nothing(name):
    watcher = part_way(name)
    state = watcher.snapshot()
    for key, value in damaged(state):
        with pytest.raises(InputError, match="state"):
            watcher.restore(state | {key: value})
    np.testing.assert_equal(watcher.snapshot(), state)


@pytest.mark.parametrize(
    "make",
    [
        lambda model: Cusum(model, model.replace(baseline=2 * model.baseline), grid=GRID),
        lambda model: Scan(model, grid=GRID),
        lambda model: Glr(model, 4.0, grid=GRID),
        lambda model: Score(model, 4.0, fisher=[np.eye(len(model.nodes))] * len(model.nodes), grid=GRID),
        lambda model: Shewhart(model, 4.0, grid=GRID),
    ],
)
def test_the_state_of_a_larger_network_is_refused(make):
    larger = make(random_model(np.random.default_rng(1), "exponential", size=5))
    larger.update([0.8, 0.9], [4, 4], 1.0)
    with pytest.raises(InputError, match="another model"):
        make(model("exponential")).restore(larger.snapshot())


@every_detector
def test_state_can_be_kept_in_a_numpy_file(name):
    watcher, twin, file = part_way(name), new(name, alarms=False), io.BytesIO()
    np.savez(file, **watcher.snapshot())
    twin.restore(np.load(io.BytesIO(file.getvalue())))
    assert type(twin.now) is float
    np.testing.assert_equal(twin.update([], [], UNTIL), watcher.update([], [], UNTIL))
