import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

from detectors import Exponential, HawkesModel, InputError, Piecewise, PowerLaw, Schedule, fit, log_likelihood, simulate
from detectors.fitting import design
from tests.detectors import brute_force
from tests.detectors.model_forms import FORMS, trio
from tests.support import network

NAMES = ["a", "b", "c"]
FAMILIES = ["exponential", "power_law", "piecewise"]


def weights(model):
    return model.matrix(model.offspring).toarray()


def slow_optimum(kernel, times, nodes, target, until):
    """A general-purpose optimiser on dense lags. Returns the baseline, then the weight from each node."""
    shape = trio(kernel)
    own = times[nodes == target, np.newaxis]
    sums = [brute_force.kernel(shape, own - times[nodes == source]).sum(axis=1) for source in range(3)]
    masses = [brute_force.kernel_mass(shape, until - times[nodes == source]).sum() for source in range(3)]
    features, costs = np.array([np.ones(len(own)), *sums]), np.array([until, *masses])
    return optimize.minimize(
        lambda x: (x @ costs - np.log(x @ features).sum(), costs - features @ (1 / (x @ features))),
        np.full(4, 0.2),
        jac=True,
        bounds=[(1e-6, None)] + [(0, None)] * 3,
        options={"ftol": 1e-15, "gtol": 1e-9},
    ).x


@pytest.mark.parametrize("form", ["exponential", "cut short", "power law", "piecewise with a gap"])
@pytest.mark.parametrize("tick", [2.0**-30, 0.25], ids=["distinct", "tied"])
def test_the_optimum_is_that_of_an_independent_optimiser(form, tick):
    kernel = FORMS[form].kernel
    times, nodes = simulate(FORMS[form], 400, seed=1)
    times = times // tick * tick
    model = fit(times, nodes, NAMES, start=0, until=400, kernel=kernel)
    expected = [slow_optimum(kernel, times, nodes, target, 400) for target in range(3)]
    assert np.column_stack([model.baseline, model.matrix().toarray()]) == pytest.approx(np.array(expected), abs=1e-5)


def test_the_defaults_recover_the_small_network():
    truth = network("small-post")
    model = fit(*simulate(truth, 20_000, seed=2), truth.nodes)
    assert model.kernel.decay == pytest.approx(1, rel=0.08)
    assert model.kernel.width == pytest.approx(7 / model.kernel.decay)
    assert weights(model) == pytest.approx(weights(truth), abs=0.04)
    assert model.baseline == pytest.approx(truth.baseline, abs=0.08)


@pytest.mark.parametrize("decay", [0.05, 3.0, 2000.0])
def test_the_decay_is_found_however_it_compares_with_the_rates(decay):
    model = fit(*simulate(trio(Exponential(decay)), 20_000, seed=3), NAMES)
    assert model.kernel.decay == pytest.approx(decay, rel=0.2)


def test_a_penalty_keeps_the_true_edges_unshrunk_and_few_others():
    truth = network("large-post")
    found = weights(fit(*simulate(truth, 20_000, seed=4), truth.nodes, decay=1.0, penalty=3))
    is_edge = weights(truth) > 0
    assert found[is_edge].min() > 0.1
    assert found[is_edge].mean() == pytest.approx(0.2, rel=0.03)
    assert np.count_nonzero(found[~is_edge]) < 30


def test_a_power_law_is_recovered():
    truth = trio(PowerLaw(1.6, 0.05, 10.0))
    model = fit(*simulate(truth, 6000, seed=5), NAMES, kernel="power_law", width=10.0)
    assert model.kernel.exponent == pytest.approx(1.6, abs=0.12)
    assert model.kernel.scale == pytest.approx(0.05, rel=0.3)
    assert weights(model) == pytest.approx(weights(truth), abs=0.06)


def test_the_heights_of_given_pieces_are_recovered():
    truth = FORMS["piecewise with a gap"]
    model = fit(*simulate(truth, 20_000, seed=6), NAMES, kernel="piecewise", ends=truth.kernel.ends)
    assert model.kernel.heights == pytest.approx(truth.kernel.heights, abs=0.04)
    assert weights(model) == pytest.approx(weights(truth), abs=0.04)


def test_chosen_pieces_follow_a_delay_that_an_exponential_cannot():
    truth = trio(Piecewise((0.3, 0.6), (0.0, 1 / 0.3)))
    training, held_out = (simulate(truth, 5000, seed=seed) for seed in (7, 8))
    smooth, pieces = (log_likelihood(fit(*training, NAMES, kernel=family), *held_out) for family in FAMILIES[::2])
    assert pieces - smooth > 0.7 * (log_likelihood(truth, *held_out) - smooth) > 0


def test_each_busy_node_gets_its_own_cycle_and_the_decay_is_not_fooled():
    factors = ((0.2, 1.5, 1.0), (1.8, 0.5, 1.0))
    truth = trio(Exponential(2.0), schedule=Schedule((0.0, 50.0), factors, 100.0))
    model = fit(*simulate(truth, 1e9 + 30_030, seed=9, start=1e9 + 30), NAMES, period=100, slots=4)
    assert model.kernel.decay == pytest.approx(2, rel=0.08)
    assert model.schedule.starts == (0, 25, 50, 75)
    assert model.baseline_table.rates == pytest.approx(truth.baseline_table.rates.repeat(2, axis=0), abs=0.04)


def test_a_quiet_node_follows_the_cycle_of_the_network():
    truth = HawkesModel(NAMES, [5.0, 0.01, 1e-9], Exponential(1.0), schedule=Schedule((0.0, 5.0), (0.2, 1.8), 10.0))
    model = fit(*simulate(truth, 1000, seed=10), NAMES, period=10, slots=2, penalty=3)
    assert np.array(model.schedule.factors) == pytest.approx(np.array([[0.2] * 3, [1.8] * 3]), abs=0.05)


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
def test_only_edges_in_the_mask_appear(form):
    truth, mask = FORMS["exponential"], np.zeros((3, 3), bool)
    mask[1, 0] = mask[1, 1] = True
    model = fit(*simulate(truth, 10_000, seed=11), NAMES, mask=form(mask))
    assert weights(model) == pytest.approx(weights(truth) * mask, abs=0.04)
    assert len(model.weights) == 2


@pytest.mark.parametrize("family", FAMILIES)
def test_an_empty_mask_gives_poisson_processes(family):
    times, nodes = simulate(FORMS["exponential"], 100, seed=11)
    model = fit(times, nodes, NAMES, start=0, until=100, kernel=family, mask=np.zeros((3, 3)))
    assert model.baseline == pytest.approx(np.bincount(nodes) / 100)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("unit", "origin"), [(1000.0, 0.0), (1 / 86_400, 0.0), (1e9, 0.0), (1.0, 1.7e9)])
def test_the_unit_and_origin_of_time_do_not_matter(family, unit, origin):
    times, nodes = simulate(FORMS["exponential"], 300, seed=12)
    times = times.round(2)
    plain, moved = (fit(events, nodes, NAMES, kernel=family) for events in (times, origin + times * unit))
    tolerance = 1e-4 if origin else 1e-6
    assert moved.kernel.width / unit == pytest.approx(plain.kernel.width, rel=tolerance)
    assert moved.baseline * unit == pytest.approx(plain.baseline, rel=tolerance)
    assert weights(moved) == pytest.approx(weights(plain), abs=tolerance)


def test_the_order_of_events_and_those_outside_the_span_do_not_matter():
    times, nodes = simulate(FORMS["exponential"], 600, seed=13)
    inside, shuffled = (times >= 100) & (times < 500), np.random.default_rng(0).permutation(len(times))
    models = [fit(times[pick], nodes[pick], NAMES, start=100, until=500) for pick in (inside, shuffled)]
    assert models[0].to_dict() == models[1].to_dict()


@pytest.mark.parametrize(
    ("post", "is_shared"),
    [
        (trio(Exponential(3.0), baseline=[0.5] * 3), True),
        (trio(Exponential(200.0)), False),
        (trio(Exponential(2.0), baseline=[9.0] * 3, weights=[0.01] * 4), None),
    ],
    ids=["a similar decay", "a far faster one", "a jump in rate that looks like a slow kernel"],
)
def test_a_common_decay_is_taken_only_where_it_suits(post, is_shared):
    events = simulate(FORMS["exponential"], 6000, seed=14, post=post, change_at=3000)
    before, after = (fit(*events, NAMES, start=at, until=at + 3000, common_decay=True).kernel for at in (0, 3000))
    assert before.decay == pytest.approx(2, rel=0.4)
    if is_shared is not None:
        assert (before == after) == is_shared


def test_a_silent_node_is_kept_with_half_an_event_and_no_edges():
    model = fit(*simulate(FORMS["exponential"], 500, seed=15), [*NAMES, "silent"], start=0, until=500)
    assert model.baseline[3] == pytest.approx(0.5 / 500)
    assert 3 not in {*model.sources, *model.targets}


def test_independent_nodes_get_a_short_kernel():
    times, nodes = simulate(network("large-pre"), 2000, seed=16)
    model = fit(times, nodes, network("large-pre").nodes, penalty=4)
    assert model.kernel.decay == pytest.approx(5, rel=0.05)
    assert len(model.weights) < 3


def test_explosive_growth_gives_a_stable_model_that_accounts_for_every_event():
    times, nodes = np.log(np.arange(1.0, 3000)), np.zeros(2999, int)
    model = fit(times, nodes, ["a"], decay=1.0)
    assert model.spectral_radius() == pytest.approx(0.99)
    assert brute_force.compensator(model, times, nodes, 0, times[-1]) == pytest.approx(2999)


def test_a_target_too_large_for_memory_is_fitted_on_a_sample(monkeypatch):
    events = simulate(FORMS["exponential"], 20_000, seed=17)
    whole = fit(*events, NAMES, decay=2.0)
    monkeypatch.setattr(design, "MAX_FEATURES", 20_000)
    sampled = fit(*events, NAMES, decay=2.0)
    assert 1e-4 < np.abs(weights(sampled) - weights(whole)).max() < 0.04
    assert sampled.baseline == pytest.approx(whole.baseline, abs=0.03)


@given(
    st.lists(st.tuples(st.integers(0, 39) | st.floats(0, 39), st.integers(0, 2)), min_size=1, max_size=25),
    st.sampled_from(FAMILIES),
    st.sampled_from([None, 20.0]),
    st.sampled_from([0.0, 2.0]),
)
def test_any_handful_of_events_gives_a_valid_model(events, family, period, penalty):
    times, nodes = zip(*events, strict=True)
    model = fit(times, nodes, NAMES, start=0, until=40, kernel=family, period=period, penalty=penalty)
    assert HawkesModel.from_dict(model.to_dict()).spectral_radius() < 1
    assert math.isfinite(model.kernel.width)
    assert math.isfinite(log_likelihood(model, times, nodes, start=0, until=40))


def test_gaps_of_almost_nothing_do_not_set_the_time_scale():
    times = np.repeat(np.arange(1.0, 41), 2) * 1e-300 + np.tile([0, 1e-310], 40)
    assert fit([*times, 1.0], [0] * 81, ["a"]).kernel.decay < 1e40


def test_progress_rises_to_one():
    seen = []
    fit(*simulate(FORMS["exponential"], 200, seed=18), NAMES, progress=seen.append)
    assert len(seen) > 5
    assert seen == sorted(seen)
    assert seen[-1] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 50, "until": 60}, "no events to fit from 50 to 60: they run from 1 to 9"),
        ({"start": 9}, "end after it starts"),
        ({"start": 50}, "starts at 50, but the last event is at 9"),
        ({"until": math.nan}, "finite"),
        ({"start": -1e308, "until": 1e308}, "finite"),
        ({"kernel": "gamma"}, "one of exponential, power_law, piecewise"),
        ({"decay": 0}, "decay must be a positive"),
        ({"decay": 1, "kernel": "power_law"}, "only for the exponential"),
        ({"width": -1}, "width must be a positive"),
        ({"width": math.inf, "kernel": "power_law"}, "width must be a positive"),
        ({"width": 1, "kernel": Exponential(1.0)}, "its own width"),
        ({"ends": [1, 2]}, "only for the piecewise"),
        ({"ends": [2, 1], "kernel": "piecewise"}, "increasing"),
        ({"period": 5}, "two periods"),
        ({"period": 2, "slots": 1}, "2 to 336"),
        ({"slots": 4}, "period must be given"),
        ({"penalty": -1}, "penalty"),
        ({"mask": np.ones((2, 2))}, "3 by 3"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        fit([1.0, 2.0, 9.0], [0, 1, 2], NAMES, **options)
