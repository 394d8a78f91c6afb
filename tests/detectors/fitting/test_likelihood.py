import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from detectors import Exponential, InputError, goodness_of_fit, log_likelihood, simulate
from detectors.fitting.likelihood import rescaled_times
from tests.detectors import brute_force
from tests.detectors.model_forms import FORMS, trio

# Quarters give many ties, and lags that fall exactly on a width or on the end of a piece.
EVENTS = st.lists(st.tuples(st.integers(0, 100).map(lambda quarters: quarters / 4), st.integers(0, 2)), max_size=50)


@given(st.sampled_from(list(FORMS)), EVENTS, st.sampled_from([0.0, 6.25]), st.sampled_from([20.0, 30.0]))
def test_likelihood_and_clocks_match_brute_force(form, events, start, until):
    model = FORMS[form]
    times, nodes = np.array([time for time, _ in events]), np.array([node for _, node in events], int)
    expected = brute_force.log_likelihood(model, times, nodes, start, until).sum()
    assert log_likelihood(model, times, nodes, start=start, until=until) == pytest.approx(expected, abs=1e-9)
    for node, clock in enumerate(rescaled_times(model, times, nodes, start=start, until=until)):
        ends = [*np.sort(times[(nodes == node) & (times >= start) & (times < until)]), until]
        assert clock == pytest.approx([brute_force.compensator(model, times, nodes, start, end)[node] for end in ends])


def test_the_default_span_holds_the_first_and_last_events():
    model = trio(Exponential(1.0), weights=[0.0] * 4)
    assert log_likelihood(model, [3.0, 1.0], [2, 0]) == pytest.approx(np.log(0.3 * 0.4) - 0.9 * 2)


def test_the_true_model_passes_and_a_wrong_node_is_found():
    truth = FORMS["power law"]
    events = simulate(truth, 5000, seed=1)
    assert goodness_of_fit(truth, *events).p_value > 0.01
    wrong = goodness_of_fit(truth.replace(baseline=[0.3, 0.2, 0.8]), *events)
    assert wrong.p_value < 1e-6
    assert wrong.node_distances[2] > 4 * wrong.node_distances[:2].max()


def test_p_values_are_uniform_even_with_few_events_for_each_node():
    model = FORMS["exponential"].replace(nodes=[f"n{node}" for node in range(40)], baseline=[0.3] * 40)
    results = [goodness_of_fit(model, *simulate(model, 6, seed=seed), start=0, until=6) for seed in range(100)]
    assert stats.kstest([result.p_value for result in results], "uniform").pvalue > 0.01
    assert np.isnan(results[0].node_distances).any()


def test_a_span_without_events_cannot_be_tested():
    with pytest.raises(InputError, match="no events"):
        goodness_of_fit(FORMS["cycle"], [1.0], [0], start=5, until=9)
