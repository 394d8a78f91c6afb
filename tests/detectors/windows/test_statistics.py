import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors import Exponential, Glr, HawkesModel, InputError, Schedule, Score, Shewhart, simulate
from tests.detectors.model_forms import FORMS, trio
from tests.detectors.windows import definitions
from tests.support import DATA, network

BLOCKS = np.array([np.eye(3) * (1 + target) + 0.3 for target in range(3)])
RIDGE = 0.25


def build(kind, model, window, *, limit=None, **timing):
    if kind == "score":
        return Score(model, window, ridge=RIDGE, fisher=BLOCKS, threshold=limit, **timing)
    if kind == "glr":
        return Glr(model, window, tolerance=1e-12, threshold=limit, **timing)
    return Shewhart(model, window, upper=limit, **timing)


def check_against_the_definition(detector, times, nodes, until):
    trace, model, since = detector.update(times, nodes, until), detector.model, detector.start
    for end, statistic, change_time, crossed in zip(*trace, strict=True):
        begin = max(end - detector.window, since)
        if detector.kind == "score":
            expected = definitions.score(model, times, nodes, begin, end, detector.window, BLOCKS + RIDGE * np.eye(3))
        elif detector.kind == "glr":
            expected = definitions.glr(model, times, nodes, begin, end)
        else:
            expected = np.sum((times >= begin) & (times < end))
        assert statistic == pytest.approx(expected, abs=1e-6 if detector.kind == "glr" else 1e-9), end
        assert change_time == begin
        assert crossed == (statistic > (detector.threshold or np.inf))
        since = end if crossed else since
    return trace


@pytest.mark.parametrize(("kind", "tolerance"), [("score", 1e-8), ("glr", 1e-5), ("shewhart", 0)])
def test_the_reference_values(kind, tolerance):
    case = json.loads((DATA / "reference" / "windows.json").read_text())
    model, timing = HawkesModel.from_dict(case["pre"]), {"grid": case["grid"], "start": case["start"]}
    options = {
        "score": (Score, {"fisher": case["fisher"]}),
        "glr": (Glr, {"tolerance": 1e-9}),
        "shewhart": (Shewhart, {}),
    }
    constructor, arguments = options[kind]
    nodes, until = [model.node_index[name] for name in case["nodes"]], case["expected"][-1]["time"]
    trace = constructor(model, case["window"], **arguments, **timing).update(case["times"], nodes, until)
    statistic = dict(zip(trace.times, trace.statistic, strict=True))
    for row in case["expected"]:
        assert statistic[row["time"]] == pytest.approx(row[kind], abs=tolerance)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", ["score", "glr"])
def test_every_kernel_and_schedule(kind, form):
    times, nodes = simulate(FORMS[form], 30, seed=3)
    check_against_the_definition(build(kind, FORMS[form], 8.3, grid=2.5), times, nodes, 45)


@pytest.mark.parametrize("kind", ["score", "glr", "shewhart"])
@given(
    # Quarters put events on one another, on grid times, on the window's edge and exactly one width apart.
    events=st.lists(st.tuples(st.integers(0, 48), st.integers(0, 2)), max_size=25),
    form=st.sampled_from(list(FORMS)),
    window=st.sampled_from([0.25, 1.5, 3.75, 20.0]),
    start=st.sampled_from([0.0, -5.0, 1.7e9]),
    limit=st.sampled_from([None, 2.0]),
)
def test_ties_edges_and_restarts(kind, events, form, window, start, limit):
    quarters, nodes = np.array(sorted(events), int).reshape(-1, 2).T
    detector = build(kind, FORMS[form], window, limit=limit, grid=1.5, start=start)
    check_against_the_definition(detector, start + quarters / 4, nodes, start + 15)


def test_the_glr_of_a_sparse_network_where_most_sources_are_ruled_out():
    model = HawkesModel([str(node) for node in range(12)], np.full(12, 0.05), Exponential(1.0, 5.0))
    check_against_the_definition(Glr(model, 40, tolerance=1e-12, grid=15), *simulate(model, 120, seed=1), 120)


def test_the_sliding_score_does_not_drift():
    model = FORMS["cut short"]
    times, nodes = simulate(model, 20_000, seed=1)
    trace = build("score", model, 10, grid=0.5).update(times, nodes, 20_000)
    late = times > 19_980
    expected = definitions.score(model, times[late], nodes[late], 19_989.5, 19_999.5, 10, BLOCKS + RIDGE * np.eye(3))
    assert trace.statistic[-2] == pytest.approx(expected, abs=1e-10)


def test_the_score_is_about_chi_squared_with_no_change():
    model = network("small-pre")
    statistic = Score(model, 200, grid=200).update(*simulate(model, 100_000, seed=5)).statistic
    assert statistic.mean() == pytest.approx(64, rel=0.04)
    assert statistic.var() == pytest.approx(128, rel=0.25)


def test_em_reports_fewer_iterations_when_it_starts_nearer():
    model = network("small-pre")
    times, nodes = simulate(model, 1000, seed=1)
    warm, cold, exact = Glr(model, 80, grid=0.5), Glr(model, 80, grid=100), Glr(model, 80, tolerance=1e-10, grid=100)
    traces = [glr.update(times, nodes, 1000) for glr in (warm, cold, exact)]
    assert 1 < warm.mean_iterations < cold.mean_iterations < exact.mean_iterations
    assert cold.iterations < exact.iterations
    assert traces[0].statistic[199::200] == pytest.approx(traces[2].statistic, abs=1e-3)


@pytest.mark.parametrize("constructor", [Score, Glr])
def test_the_new_edges_lead_the_explanation(constructor):
    pre, post = network("small-pre"), network("small-post")
    detector = constructor(pre, 1000, grid=500)
    assert detector.explain() == []
    statistic = detector.update(*simulate(post, 1500, seed=2), 1500).statistic[-1]
    evidence = [edge for edge in detector.explain() if edge.source is not None]
    assert {(pre.nodes[edge.source], pre.nodes[edge.target]) for edge in evidence[:2]} == {("2", "1"), ("1", "3")}
    assert [edge.change for edge in evidence[:2]] == pytest.approx([0.4, 0.4], abs=0.12)
    assert sum(edge.score for edge in evidence) == pytest.approx(statistic, rel=0.01)


@pytest.mark.parametrize("constructor", [Score, Glr])
def test_an_edge_that_vanishes_has_a_negative_change(constructor):
    pre = trio(Exponential(2.0))
    detector = constructor(pre, 2000, grid=1000)
    detector.update(
        *simulate(pre.replace(sources=[1, 2, 1], targets=[2, 0, 1], weights=[0.4, 0.3, 0.25]), 2000, seed=1), 2000
    )
    edge = next(edge for edge in detector.explain() if edge.source is not None)
    assert (edge.source, edge.target) == (0, 1)
    assert edge.change == pytest.approx(-0.5, abs=0.15)


def test_the_score_names_a_node_that_slows_down_though_no_edge_can_weaken():
    pre = HawkesModel(["a", "b"], [1.0, 2.0], Exponential(1.0))
    score = Score(pre, 500, grid=500)
    score.update(*simulate(pre.replace(baseline=[1.0, 1.0]), 500, seed=1), 500)
    node = score.explain()[0]
    assert (node.target, node.source, node.change) == (1, None, pytest.approx(-0.5, abs=0.07))


def test_the_lower_limit_waits_for_a_whole_window():
    chart = Shewhart(FORMS["exponential"], 0.3, lower=1, grid=0.1, start=1.7e9)
    assert np.flatnonzero(chart.update([], [], 1.7e9 + 1.05).crossed).tolist() == [2, 5, 8]


def test_a_count_on_a_limit_is_inside():
    chart = Shewhart(FORMS["exponential"], 1, lower=1, upper=2, grid=1)
    assert chart.update([0, 1, 1, 2, 2, 2], [0] * 6, 4).crossed.tolist() == [False, False, True, True]


@pytest.mark.parametrize(("counts", "node", "change"), [((20, 60), 1, 0.5), ((5, 40), 0, -0.75)])
def test_a_count_is_explained_against_the_schedule(counts, node, change):
    model = HawkesModel(["a", "b"], [1.0, 2.0], Exponential(1.0), schedule=Schedule((0.0, 5.0), (1.0, 3.0)))
    chart = Shewhart(model, 10, grid=10)
    chart.update(np.ones(sum(counts)), np.repeat([0, 1], counts), 10)
    evidence = chart.explain()[0]
    assert (evidence.target, evidence.source, evidence.change) == (node, None, pytest.approx(change))


@pytest.mark.parametrize(
    ("constructor", "arguments", "message"),
    [
        (Score, {"window": 0}, "window must be"),
        (Score, {"window": 1, "ridge": -1}, "ridge must be"),
        (Glr, {"window": np.nan}, "window must be"),
        (Glr, {"window": 1, "tolerance": 0}, "tolerance must be"),
        (Shewhart, {"window": 1, "lower": -1}, "lower must be"),
        (Shewhart, {"window": 1, "lower": 5, "upper": 4}, "must not be above upper"),
    ],
)
def test_bad_arguments_are_named(constructor, arguments, message):
    with pytest.raises(InputError, match=message):
        constructor(FORMS["exponential"], grid=1, **arguments)


@pytest.mark.parametrize("constructor", [Score, Glr])
def test_a_network_too_large_for_all_pairs_is_refused(constructor):
    model = HawkesModel([str(node) for node in range(1001)], np.ones(1001), Exponential(1.0))
    with pytest.raises(InputError, match="use a scan detector"):
        constructor(model, 10, grid=1)
