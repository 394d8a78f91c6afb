import numpy as np
import pytest

from detectors import Exponential, HawkesModel, Schedule, fit, simulate
from detectors.fitting import spectrum
from detectors.fitting.likelihood import distance_on_ticks
from detectors.fitting.ticks import Ticks, find_ticks

NAMES = ["a", "b", "c"]
# Its edges run one way, so a fit that loses the order within ticks overstates its spectral radius of 0.5.
CHAIN = np.array([[0.5, 0, 0], [0.5, 0.2, 0], [0, 0.6, 0]])


def chain(decay, rate, width=None, **more):
    targets, sources = np.nonzero(CHAIN)
    baseline = np.full(3, rate / np.linalg.solve(np.eye(3) - CHAIN, np.ones(3)).sum())
    edges = {"sources": sources, "targets": targets, "weights": CHAIN[targets, sources]}
    return HawkesModel(NAMES, baseline, Exponential(decay, width), **edges, **more)


def rounded(model, until, seed=1):
    times, nodes = simulate(model, until, seed=seed)
    return np.floor(times), nodes


def with_offsets(times, step):
    return times + step * (np.arange(len(times)) - times.searchsorted(times))


@pytest.mark.parametrize("rate", [0.1, 50])
@pytest.mark.parametrize("length", [0.001, 1 / 30_000, 60, 3600])
@pytest.mark.parametrize("origin", [0, 1.7e9 + 0.123])
def test_a_clock_is_found_at_any_rate_and_origin(rate, length, origin):
    times = (origin + rounded(chain(1.0, rate), 2000 / rate)[0] * length).round(6)
    assert find_ticks(times) == (pytest.approx(length, rel=1e-3), False)


@pytest.mark.parametrize("rate", [0.1, 50])
def test_offsets_are_found_whether_steps_or_jitter(rate):
    times, _ = rounded(chain(0.2, rate), 3000 / rate)
    jittered = np.sort(times + np.random.default_rng(0).uniform(0, 0.001, len(times)))
    for broken in (with_offsets(times, 0.001), jittered):
        assert find_ticks(1.7e9 + broken) == (pytest.approx(1, rel=1e-3), True)


def test_strays_and_a_jump_do_not_hide_the_clock():
    times, _ = rounded(chain(1.0, 2), 2000)
    times[2000:] += 1000.37
    times[::150] += np.random.default_rng(0).random(len(times[::150]))
    assert find_ticks(np.sort(times)) == (pytest.approx(1, rel=1e-3), False)


def test_other_times_have_no_ticks():
    times, _ = simulate(chain(1.0, 1), 3000, seed=2)
    sessions = np.concatenate([day * 10_000 + np.append(0, times[times < 300]) for day in range(20)])
    others = [times, times.round(3), times.repeat(2), times.round(4).repeat(2), sessions, np.arange(100.0)]
    for other in (*others, np.append(-1e9, times), np.zeros(50), np.zeros(1), np.zeros(0)):
        assert find_ticks(other) == Ticks(0.0, False)


@pytest.mark.parametrize(("decay", "rate", "until"), [(0.1, 5, 10_000), (1, 0.1, 50_000), (1, 30, 2000), (4, 2, 8000)])
def test_rounded_times_give_the_true_model(decay, rate, until):
    truth = chain(decay, rate)
    times, nodes = rounded(truth, until)
    model = fit(times, nodes, NAMES)
    assert model.spectral_radius() == pytest.approx(0.5, abs=0.07)
    assert model.kernel.decay == pytest.approx(decay, rel=0.25)
    assert model.matrix().toarray() == pytest.approx(CHAIN, abs=0.15)
    assert not spectrum.hides_radius(model, times, 1.0)


def test_the_unit_the_origin_and_offsets_do_not_matter():
    times, nodes = rounded(chain(2.0, 2), 2000)
    plain, moved = (fit(at, nodes, NAMES) for at in (times, 1.7e9 + 60 * with_offsets(times, 0.001)))
    assert plain.to_dict() == fit(times, nodes, NAMES).to_dict()
    assert moved.kernel.decay * 60 == pytest.approx(plain.kernel.decay, rel=1e-3)
    assert moved.baseline * 60 == pytest.approx(plain.baseline, rel=1e-3)
    assert moved.matrix().toarray() == pytest.approx(plain.matrix().toarray(), abs=1e-3)


def test_a_cycle_a_penalty_and_a_given_shape_are_kept():
    truth = chain(2.0, 3, width=1.0, schedule=Schedule((0.0, 12.0), (0.4, 1.6), 24.0))
    model = fit(*rounded(truth, 12_000), NAMES, decay=2.0, width=1.0, period=24, slots=2, penalty=3)
    assert model.kernel == truth.kernel
    assert model.matrix().toarray() == pytest.approx(CHAIN, abs=0.06)
    assert len(model.weights) == 4
    assert model.baseline_table.rates == pytest.approx(truth.baseline_table.rates, rel=0.25)


def test_two_spans_share_a_decay():
    events = rounded(chain(2.0, 2), 4000)
    before, after = (fit(*events, NAMES, start=at, until=at + 2000, common_decay=True).kernel for at in (0, 2000))
    assert before == after
    assert before.decay == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize(
    ("decay", "rate", "until", "family"),
    [(50, 2, 3000, "exponential"), (1, 300, 2, "exponential"), (1, 50, 30, "exponential"), (4, 1, 1000, "power_law")],
)
def test_ticks_that_hide_the_radius_are_told(decay, rate, until, family):
    times, nodes = rounded(chain(decay, rate), until)
    assert spectrum.hides_radius(fit(times, nodes, NAMES, kernel=family), times, find_ticks(times).length)


def test_the_distance_passes_a_true_model_and_not_a_wrong_one():
    truth = chain(4.0, 2)
    events = rounded(truth, 2000, seed=100)
    distance, level = distance_on_ticks(truth, *events, 1.0)
    assert distance < level < distance_on_ticks(chain(0.2, 2), *events, 1.0)[0]


def test_the_gradient_of_whittles_likelihood_is_the_numerical_one():
    rng = np.random.default_rng(0)
    waves = rng.normal(size=(4, 3, 9)) + 1j * rng.normal(size=(4, 3, 9))
    power = waves @ waves.conj().swapaxes(1, 2) / 9
    observed = spectrum.Periodogram(np.arange(4) * 0.8 + 0.1, np.arange(1.0, 5), power, np.arange(1.0, 4))
    loss, values = spectrum._whittle(observed, np.nonzero(CHAIN), 1.5), rng.random(5)
    numerical = [(loss(values + step)[0] - loss(values - step)[0]) / 2e-6 for step in 1e-6 * np.eye(5)]
    assert loss(values)[1] == pytest.approx(numerical, abs=1e-6)
