import re

import numpy as np
import pytest

from detectors import (
    Exponential,
    HawkesModel,
    InputError,
    Schedule,
    Score,
    fisher_from_events,
    fisher_from_simulation,
    simulate,
)
from tests.detectors.model_forms import FORMS
from tests.detectors.windows import definitions


def poisson(*rates, **options):
    return HawkesModel(list("abc"[: len(rates)]), rates, Exponential(2.0), **options)


def poisson_blocks(*rates):
    """Campbell's theorem: x has mean μ and variance μ·β/2."""
    moments = np.outer(rates, rates) + np.diag(rates)
    return np.array([moments / rate for rate in rates])


@pytest.mark.parametrize("form", FORMS)
def test_blocks_from_events_follow_the_definition(form):
    times, nodes = simulate(FORMS[form], 40, seed=1)
    blocks = fisher_from_events(FORMS[form], times[::-1], nodes[::-1], start=5, until=35)
    assert blocks == pytest.approx(definitions.fisher(FORMS[form], times, nodes, 5, 35), abs=1e-10)


def test_simulated_blocks_are_repeatable_and_match_theory():
    blocks = fisher_from_simulation(poisson(0.5, 2.0))
    assert blocks == pytest.approx(poisson_blocks(0.5, 2.0), rel=0.03)
    assert np.array_equal(blocks, fisher_from_simulation(poisson(0.5, 2.0)))


@pytest.mark.parametrize("period", [2000.0, 1e9])
def test_a_cycle_of_any_length_is_averaged_over(period):
    model = poisson(0.5, 2.0, schedule=Schedule((0.0, 0.75 * period), (1.0, 3.0), period))
    expected = 0.75 * poisson_blocks(0.5, 2.0) + 0.25 * poisson_blocks(1.5, 6.0)
    assert fisher_from_simulation(model) == pytest.approx(expected, rel=0.03)


def test_a_schedule_that_ends_is_taken_at_its_last_piece():
    model = poisson(0.5, 2.0, schedule=Schedule((0.0, 1.7e9), (1.0, 3.0)))
    assert fisher_from_simulation(model) == pytest.approx(poisson_blocks(1.5, 6.0), rel=0.03)


def test_the_ridge_that_the_message_advises_is_enough():
    model = poisson(1.0, 1e-9)
    with pytest.raises(InputError, match="block of node 'a' is ill-conditioned") as caught:
        Score(model, 10, grid=1)
    ridge = float(re.search(r"set ridge to about (\S+),", str(caught.value))[1])
    assert np.isfinite(Score(model, 10, ridge=ridge, grid=1).update([1.0, 1.5], [1, 0], 3).statistic).all()


@pytest.mark.parametrize(
    ("fisher", "message"),
    [
        ([np.eye(2)], "must be 2 blocks"),
        ([[[1, 0], [0]], [[1, 0], [0, 1]]], "must be 2 blocks"),
        (np.full((2, 2, 2), np.nan), "finite numbers"),
        ([np.eye(2), [[1, 0.5], [0, 1]]], "node 'b' is not symmetric"),
        ([np.eye(2), -np.eye(2)], "node 'b' is ill-conditioned"),
        (np.zeros((2, 2, 2)), "node 'a' is ill-conditioned"),
    ],
)
def test_bad_blocks_are_named(fisher, message):
    with pytest.raises(InputError, match=message):
        Score(poisson(1.0, 1.0), 10, fisher=fisher, grid=1)


@pytest.mark.parametrize(("times", "span"), [([], {}), ([1.0], {}), ([1.0, 2.0], {"start": 5, "until": 6})])
def test_blocks_need_events(times, span):
    with pytest.raises(InputError, match="events"):
        fisher_from_events(poisson(1.0), times, [0] * len(times), **span)
