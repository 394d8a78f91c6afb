import numpy as np
import pytest
from scipy import stats

from detectors import Exponential, HawkesModel, InputError, Piecewise, Schedule, simulate, simulation
from detectors.simulation import simulate_in_parts
from tests.detectors import brute_force
from tests.detectors.model_forms import FORMS, trio
from tests.support import network


def rescaling_p_value(model, times, nodes, start):
    """By the brute-force compensator: if the events follow the model, each node's gaps are unit exponentials."""
    gaps = []
    for node in range(len(model.nodes)):
        own = times[nodes == node]
        for begin, end in zip([start, *own], own, strict=False):
            recent = slice(*times.searchsorted([begin - model.reach, end]))
            gaps.append(brute_force.compensator(model, times[recent], nodes[recent], begin, end)[node])
    return stats.kstest(gaps, "expon").pvalue


@pytest.mark.parametrize("form", FORMS)
def test_events_pass_time_rescaling(form, monkeypatch):
    monkeypatch.setattr(simulation, "IMMIGRANTS_PER_PART", 50)
    times, nodes = simulate(FORMS[form], 1000, seed=1, start=-100)
    assert rescaling_p_value(FORMS[form], times, nodes, -100) > 0.01


def test_time_rescaling_rejects_another_kernel_of_the_same_mass():
    times, nodes = simulate(trio(Exponential(8.0)), 1500, seed=1)
    assert rescaling_p_value(trio(Exponential(1.0)), times, nodes, 0) < 1e-4


@pytest.mark.parametrize("form", FORMS)
def test_lags_follow_the_kernel(form):
    # The source is so rare that each of its children comes before its next event.
    shape = FORMS[form]
    edge = {"sources": [0], "targets": [1], "weights": [5.0]}
    decay = 0.25 if form == "decay for each edge" else None
    model = HawkesModel(["a", "b"], [1e-6, 1e-18], shape.kernel, **edge, decays=decay and [decay])
    times, nodes = simulate(model, 4e9, seed=2)
    parents, children = times[nodes == 0], times[nodes == 1]
    lags, mass = children - parents[parents.searchsorted(children) - 1], brute_force.kernel_mass(model, 1e3, decay)
    assert stats.kstest(lags, lambda lag: brute_force.kernel_mass(model, lag, decay) / mass).pvalue > 0.01
    assert len(children) / len(parents) == pytest.approx(5 * mass, rel=0.03)


@pytest.mark.parametrize("name", ["small-post", "large-post"])
def test_rates_are_those_of_the_theory(name):
    model = network(name)
    times, nodes = simulate(model, 50_000, seed=3)
    assert np.all(np.diff(times) >= 0)
    assert np.bincount(nodes) / 50_000 == pytest.approx(model.mean_rates(), rel=0.08)
    assert len(times) / 50_000 == pytest.approx(model.mean_rates().sum(), rel=0.01)


def test_events_a_few_roundings_apart_are_still_in_order():
    times, _ = simulate(trio(Exponential(1e11)), 5000, seed=3)
    assert np.all(np.diff(times) >= 0)
    assert np.mean(np.diff(times) < 1e-9) > 0.3


def test_a_daily_cycle_keeps_its_phase_at_unix_times():
    nights = Schedule((0.0, 21_600.0), (9.0, 1.0), 86_400.0)
    model, start = HawkesModel(["a"], [0.01], Exponential(1.0), schedule=nights), 1_700_000_123.0
    times, _ = simulate(model, start + 20 * 86_400, seed=4, start=start)
    assert times[0] >= start
    assert np.mean(times % 86_400 < 21_600) == pytest.approx(0.75, abs=0.01)


def test_each_side_of_a_change_follows_its_own_model():
    pre, post = FORMS["exponential"], FORMS["power law"].replace(baseline=[1.0, 0.1, 0.1])
    times, nodes = simulate(pre, 1600, seed=5, post=post, change_at=800)
    before = times < 800
    assert rescaling_p_value(pre, times[before], nodes[before], 0) > 0.01
    assert rescaling_p_value(post, times[~before], nodes[~before], 800) > 0.01
    assert rescaling_p_value(pre, times[~before], nodes[~before], 800) < 1e-4


@pytest.mark.parametrize(("history", "echoes"), [("restart", 0), ("carry", 1000)])
def test_history_restarts_at_a_change_or_is_carried(history, echoes):
    # Each of the last 2,000 events before the change has one child, and half of those fall after it.
    pre = HawkesModel(["a", "b"], [200.0, 1e-9], Exponential(1.0))
    post = HawkesModel(["b", "a"], [1e-9, 1e-9], Piecewise((10.0,), (0.1,)), sources=[1], targets=[0], weights=[1.0])
    times, nodes = simulate(pre, 100, seed=6, post=post, change_at=50, history=history)
    assert np.sum(nodes == 1) == pytest.approx(echoes, rel=0.12)
    assert np.array_equal(nodes == 1, times >= 50)


def test_the_seed_decides_everything():
    first, again, other = (simulate(FORMS["cycle"], 100, seed=seed) for seed in (7, 7, 8))
    assert all(map(np.array_equal, first, again))
    assert not np.array_equal(first[0], other[0])


def test_a_long_run_comes_in_small_parts():
    first = next(simulate_in_parts(network("small-pre"), 1e8, seed=1))
    assert 0 < len(first[0]) < 200_000


def test_an_empty_span_has_no_events():
    times, nodes = simulate(FORMS["cycle"], 5, seed=1, start=5)
    assert (times.size, nodes.size, nodes.dtype) == (0, 0, np.int32)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"until": -1}, "in that order"),
        ({"until": np.inf}, "finite"),
        ({"until": 1e9}, "unit of time"),
        ({"seed": -1}, "seed"),
        ({"seed": np.int64(-1)}, "seed"),
        ({"post": trio(Exponential(1.0), weights=[1e15, 0, 0, 0]), "change_at": 1}, "lower its weights"),
        ({"change_at": 5}, "needs both"),
        ({"post": FORMS["cycle"]}, "needs both"),
        ({"post": FORMS["cycle"], "change_at": 11}, "outside"),
        ({"post": network("small-pre"), "change_at": 5}, "same nodes"),
        ({"post": trio(Exponential(1.0), weights=[2.0] * 4, allow_unstable=True), "change_at": 5}, "unstable"),
        ({"history": "forget"}, "history"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(FORMS["exponential"], **{"until": 10, "seed": 1} | arguments)
