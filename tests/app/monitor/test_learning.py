"""Networks that learn their model from the stream."""

import numpy as np
import pytest

import detectors
from app.monitor import state
from app.records import NewModel, encode_record
from detectors import InputError, simulate
from tests.app.monitor.driving import PRE, Run, event, packed, plans_for

CHANGE_AT = 1500.0
FASTER = PRE.replace(baseline=PRE.baseline * [3, 1, 1, 1, 1, 1, 1, 1])
TIMES, NODES = simulate(PRE, 3500.0, seed=5, post=FASTER, change_at=CHANGE_AT)
PAYLOADS = packed(TIMES, NODES, 200)
LEARN = {"events": 5000}


def lessons(run):
    return [notice for notice in run.notices if notice.text.startswith("learned")]


@pytest.fixture(scope="module", params=[None, 4.0], ids=["learned grid", "given grid"])
def plans(request, tmp_path_factory):
    return plans_for(tmp_path_factory.mktemp("settings"), learn=LEARN, grid=request.param)


def test_it_warms_up_alarms_relearns_and_goes_quiet(plans):
    run = Run(plans).feed(*PAYLOADS[:10])
    status = run.monitor.status()
    assert (status.phase, status.model) == ("warming_up", None)
    assert status.warm_up == pytest.approx(0.4, abs=0.02)

    run.feed(*PAYLOADS[10:])
    firing, resolved = run.alarms
    assert CHANGE_AT < firing.time < CHANGE_AT + 100
    assert firing.explanation[0].node == "1"
    assert (resolved.id, resolved.status) == (firing.id, "resolved")
    assert len(lessons(run)) == 2
    assert run.monitor.status().phase == "monitoring"
    assert run.monitor.model.mean_rates() == pytest.approx(FASTER.mean_rates(), rel=0.2)


def test_slow_fits_and_restarts_change_nothing(plans):
    run, random = Run(plans), np.random.default_rng(0)
    for payload in PAYLOADS:
        run.take(payload).gather(run.monitor.advance())
        if random.random() < 0.2:
            run.restart(plans)
        if (fit := run.monitor.pending_fit()) and random.random() < 0.1:
            run.monitor.adopt(fit())
    whole = Run(plans).feed(*PAYLOADS)
    assert run.feed().results == whole.results
    assert run.monitor.snapshot() == whole.monitor.snapshot()


def test_alarms_that_keep_coming_do_not_keep_it_from_relearning(tmp_path):
    run = Run(plans_for(tmp_path, learn=LEARN, resolve_after=1.0)).feed(*PAYLOADS)
    assert len(run.alarms) > 10
    assert len(lessons(run)) == 2
    assert run.alarms[-1].time < CHANGE_AT + 800


def test_without_relearning_the_alarm_goes_on_firing(tmp_path):
    run = Run(plans_for(tmp_path, learn=LEARN | {"relearn": False})).feed(*PAYLOADS)
    assert [alarm.status for alarm in run.alarms] == ["firing"]
    assert len(lessons(run)) == 1


def test_a_warm_up_lasts_at_least_its_duration(tmp_path):
    run = Run(plans_for(tmp_path, learn={"events": 100, "duration": 1000.0}, grid=5.0)).feed(*PAYLOADS[:45])
    assert run.steps["scan"][0][0] == 1010.0


def test_a_node_first_seen_later_alarms_and_joins_at_the_next_fit(tmp_path):
    times, nodes = simulate(PRE, 2200.0, seed=2)
    random = np.random.default_rng(2)
    times, nodes = np.append(times, random.uniform(1000, 2200, 600)), np.append(nodes, np.full(600, 8))
    order = np.argsort(times)
    run = Run(plans_for(tmp_path, learn=LEARN)).feed(*packed(times[order], nodes[order], 200, [*PRE.nodes, "new"]))
    assert len(lessons(run)) == 2
    assert run.monitor.model.nodes[-1] == "new"
    assert run.rejections == []
    assert [(alarm.status, alarm.explanation[0].node) for alarm in run.alarms] == [
        ("firing", "new"),
        ("resolved", "new"),
    ]
    assert "new is new" in run.alarms[0].summary


def test_a_warm_up_that_is_too_short_is_doubled(tmp_path, monkeypatch):
    real_learn, sizes = detectors.learn, []

    def learn(times, *arguments, **options):
        sizes.append(len(times))
        if len(times) < 3000:
            raise InputError("too little data")
        return real_learn(times, *arguments, **options)

    monkeypatch.setattr(detectors, "learn", learn)
    run = Run(plans_for(tmp_path, learn={"events": 1000})).feed(*PAYLOADS[:30])
    assert sizes == [1000, 2000, 4000]
    assert "too little data" in run.notices[0].text


def test_nodes_past_the_limit_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(state, "MAX_LEARNED_NODES", 2)
    run = Run(plans_for(tmp_path, learn=LEARN, grid=1.0)).feed(*(event(1.0, node) for node in "abca"))
    assert run.reasons == ["over_limit"]
    assert run.monitor.status().events == 3


def test_it_takes_no_published_model(plans):
    assert Run(plans).feed(encode_record(NewModel(PRE.to_dict()))).reasons == ["invalid_model"]


def test_times_too_large_for_the_learned_grid_start_a_new_warm_up(tmp_path):
    run = Run(plans_for(tmp_path, learn=LEARN)).feed(*PAYLOADS[:30]).feed(event(1e19), event(2e19), event(3e19))
    assert run.monitor.status().phase == "warming_up"
    assert any("too large" in notice.text for notice in run.notices)
