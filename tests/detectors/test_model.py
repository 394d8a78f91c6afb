import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors import Exponential, HawkesModel, InputError, Piecewise, PowerLaw, Schedule

SOUND = {
    "version": 1,
    "nodes": ["a", "b"],
    "baseline": [0.5, 1.0],
    "edges": [{"source": "a", "target": "b", "weight": 0.4}],
    "kernel": {"kind": "exponential", "decay": 1.0, "width": 5.0},
}
EDGE = SOUND["edges"][0]
OMORI = {"kind": "power_law", "exponent": 1.5, "scale": 0.1, "width": 9.0}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"edges": []},
        {"edges": [EDGE | {"decay": 3.0}]},
        {"kernel": {"kind": "exponential", "decay": 2.0, "width": None}},
        {"kernel": OMORI},
        {"kernel": {"kind": "piecewise", "ends": [1.0, 3.0], "heights": [0.5, 0.25]}},
        {"schedule": {"starts": [0.0, 8.0], "factors": [0.5, [1.0, 2.0]], "period": 24.0}},
    ],
)
def test_the_stored_form_round_trips(changes):
    assert HawkesModel.from_dict(SOUND | changes).to_dict() == SOUND | changes


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"version": 2}, "version 2"),
        ({"colour": "red"}, "unknown field `colour`"),
        ({"nodes": [], "baseline": [], "edges": []}, "at least one node"),
        ({"nodes": ["a", "a"], "edges": []}, "'a' is listed twice"),
        ({"baseline": [0.5]}, "2 nodes but 1 baselines"),
        ({"baseline": [0.5, 0.0]}, "baseline of node 'b' must be positive"),
        ({"baseline": [float("nan"), 1.0]}, "baseline of node 'a' must be positive"),
        ({"baseline": [0.5, 1e-308]}, "baseline of node 'b' must be from 1e-100 to 1e\\+100"),
        ({"schedule": {"starts": [0.0], "factors": [[1e308, 1.0]]}}, "baseline of node 'a' must be from"),
        ({"kernel": {"kind": "exponential", "decay": 1e-320}, "edges": []}, "decay must be from"),
        ({"edges": [EDGE | {"decay": 1e308}]}, "'a' → 'b' needs a decay from"),
        ({"edges": [EDGE | {"target": "c"}]}, "unknown node 'c'"),
        ({"edges": [EDGE | {"weight": -0.1}]}, "'a' → 'b' needs a weight"),
        ({"edges": [EDGE, EDGE]}, "'a' → 'b' is listed twice"),
        ({"edges": [EDGE | {"target": "a", "weight": 1.2}]}, "unstable: its spectral radius is 1.19"),
        ({"edges": [EDGE | {"decay": 2.0}], "kernel": OMORI}, "only with an exponential kernel"),
        ({"kernel": {"kind": "exponential", "decay": 0}}, "decay must be a positive number"),
        ({"kernel": OMORI | {"exponent": 1.0}}, "exponent must be above 1"),
        ({"kernel": {"kind": "piecewise", "ends": [2, 1], "heights": [1, 1]}}, "increasing"),
        ({"schedule": {"starts": [1.0], "factors": [1.0], "period": 24.0}}, "begin at 0"),
        ({"schedule": {"starts": [0.0], "factors": [[1.0, 1.0, 1.0]]}}, "one for each node"),
    ],
)
def test_an_invalid_model_is_refused_with_the_cause(changes, words):
    with pytest.raises(InputError, match=words):
        HawkesModel.from_dict(SOUND | changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sources": [0.7]}, "whole-number"),
        ({"targets": ["b"]}, "whole-number"),
        ({"sources": np.array([2**32])}, "from 0 to 1"),
        ({"weights": ["heavy"]}, "weights must be real numbers"),
        ({"baseline": [0.5, [1.0]]}, "baseline must be real numbers"),
        ({"nodes": [1, "1"]}, "'1' is listed twice"),
        ({"kernel": "exponential"}, "kernel must be"),
    ],
)
def test_invalid_arguments_are_refused_with_the_cause(changes, words):
    with pytest.raises(InputError, match=words):
        HawkesModel.from_dict(SOUND).replace(**changes)


@pytest.mark.parametrize("form", [list, np.array])
def test_lists_and_arrays_give_the_same_model_as_tuples(form):
    def build(form):
        kernel = Piecewise(form([1, 3]), form([0.5, 0.25]))
        schedule = Schedule(form([0, 8]), form([form([0.5, 0.5]), form([1.0, 2.0])]))
        return HawkesModel(form(["a", "b"]), [0.5, 1.0], kernel, schedule=schedule)

    model, expected = build(form), build(tuple)
    assert (model.kernel, model.schedule, model.to_dict()) == (expected.kernel, expected.schedule, expected.to_dict())


def test_an_unstable_model_has_no_mean_rates():
    with pytest.raises(InputError, match="unstable"):
        HawkesModel.from_dict(SOUND).replace(targets=[0], weights=[2.0], allow_unstable=True).mean_rates()


def test_a_heavy_edge_with_no_feedback_is_stable():
    assert HawkesModel.from_dict(SOUND | {"edges": [EDGE | {"weight": 7.0}]}).spectral_radius() == pytest.approx(0)


def test_the_fingerprint_follows_the_content_and_not_the_layout():
    back = {"source": "b", "target": "a", "weight": 0.1}
    one, other, changed = (
        HawkesModel.from_dict(SOUND | {"edges": edges}) for edges in ([EDGE, back], [back, EDGE], [EDGE])
    )
    assert one.fingerprint == other.fingerprint == one.replace(kernel=Exponential(1, 5)).fingerprint
    assert one.fingerprint != changed.fingerprint


@given(seed=st.integers(0, 10**6), size=st.integers(1, 12), density=st.sampled_from([0.1, 0.3, 1.0]))
def test_radius_and_rates_agree_with_dense_algebra(seed, size, density):
    random = np.random.default_rng(seed)
    weights = random.uniform(0.05, 0.5, (size, size)) * (random.random((size, size)) < density)
    targets, sources = weights.nonzero()
    model = HawkesModel(
        [str(node) for node in range(size)],
        random.uniform(0.1, 1, size),
        PowerLaw(exponent=2.0, scale=1.0, width=3.0),
        sources=sources,
        targets=targets,
        weights=weights[targets, sources],
        allow_unstable=True,
    )
    offspring = 0.75 * weights
    radius = np.abs(np.linalg.eigvals(offspring)).max()
    assert model.spectral_radius() == pytest.approx(radius, abs=1e-6)
    if radius < 0.95:
        assert model.mean_rates() == pytest.approx(np.linalg.solve(np.eye(size) - offspring, model.baseline))
