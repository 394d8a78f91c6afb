"""What each action does to a network's alarms, and that a restart or a replay changes nothing of it."""

import time

import msgspec
import numpy as np
import pytest

from app.records import encode_events
from app.records.actions import HEADER, Action
from app.records.views import ActionView, IncidentView, NetworkView, View
from app.settings import write_model
from app.worker.stored import TriagedNetwork, decode_partition
from detectors import HawkesModel, simulate
from harness.fleet import CUSUM, RULE
from tests.app.monitor.driving import PRE
from tests.app.worker.bench import Bench
from tests.support import DATA

NAME = "net-a"
POST = HawkesModel.from_dict(PRE.to_dict() | {"baseline": [2 * rate for rate in PRE.to_dict()["baseline"]]})


class Duty(Bench):
    """It restarts after every action, and fits on the spot."""

    def __init__(self, folder, shards=1, **worker):
        write_model(POST, post := folder / "post.json")
        cusum = CUSUM | {"post": str(post), "threshold": 10.0, "resolve_after": 40.0}
        super().__init__(folder, RULE | {"detectors": [cusum], "shards": shards}, **worker)
        self.now = 0.0
        self.services.tasks.compute = lambda work, then: then(work())

    def run(self, span, model=PRE):
        times, nodes = simulate(model, self.now + span, seed=int(self.now), start=self.now)
        for end in np.arange(self.now, self.now + span, 20.0) + 20.0:
            part = slice(*times.searchsorted([end - 20.0, end]))
            self.feed(NAME, [encode_events(model.nodes, nodes[part], times[part], watermark=end)])
        self.now += span
        return self

    def act(self, action, **fields):
        self.event(NAME, Action(action=action, by="ada", at=time.time(), **fields), headers=[HEADER])
        self.take()
        self.restart(NAME)
        return self

    def clock(self, ahead):
        self.networks.views.flush(time.time() + ahead)
        self.take()
        return self

    def shown(self, kind):
        views = (msgspec.msgpack.decode(value, type=View) for value in self.views.values() if value)
        return [view for view in views if isinstance(view, kind)]

    @property
    def told(self):
        return [(alarm.status, alarm.closed_by) for alarm in self.alarms]

    def require_same_on_replay(self, folder):
        replay = Duty(folder)
        replay.log = self.log
        replay.take()
        assert (replay.alarms, replay.stored(NAME).snapshot) == (self.alarms, self.stored(NAME).snapshot)


FIRING, RESOLVED = ("firing", None), ("resolved", None)


def test_an_acknowledgement_is_recorded_and_changes_nothing(tmp_path):
    duty = Duty(tmp_path).run(100).run(200, POST)
    duty.act("acknowledge", alarm=duty.alarms[0], note="on it")
    (view,) = duty.shown(ActionView)
    assert (view.action.by, view.action.note, view.refusal) == ("ada", "on it", None)
    assert (duty.told, duty.stored(NAME).version) == ([FIRING], 1)


def test_a_change_within_a_mute_is_shown_but_never_pages(tmp_path):
    duty = Duty(tmp_path).run(100).act("mute", until=time.time() + 600).run(200, POST)
    assert not duty.watched[NAME].series.status.detectors[0].alarm
    duty.run(200).clock(601)
    assert duty.alarms == []
    assert {(view.alarm.status, view.held) for view in duty.shown(IncidentView)} == {
        ("firing", "mute"),
        ("resolved", "mute"),
    }
    assert duty.stored(NAME).version == 1
    assert duty.run(200, POST).told == [FIRING]
    duty.require_same_on_replay(tmp_path)


@pytest.mark.parametrize("end", [lambda duty: duty.clock(601), lambda duty: duty.act("unmute")])
def test_a_change_that_outlasts_a_mute_pages_again_under_a_new_id(tmp_path, end):
    duty = Duty(tmp_path).run(100).run(200, POST).act("mute", until=time.time() + 600).run(100, POST).clock(500)
    assert duty.told == [FIRING, ("resolved", "mute")]
    end(duty).run(200)
    assert duty.told[2:] == [FIRING, RESOLVED]
    assert duty.alarms[0].id != duty.alarms[2].id == duty.alarms[3].id
    duty.require_same_on_replay(tmp_path)


def test_a_planned_mute_waits_for_its_window(tmp_path):
    duty = Duty(tmp_path).run(100).act("mute", since=time.time() + 300, until=time.time() + 600).run(200, POST)
    assert duty.clock(200).told == [FIRING]
    assert duty.clock(301).told == [FIRING, ("resolved", "mute")]


def test_a_mute_holds_a_silence_too(tmp_path):
    duty = Duty(tmp_path, idle_timeout=60.0).run(100).act("mute", until=time.time() + 600)
    duty.networks.mark_idle(time.time() + 61)
    duty.take()
    assert (duty.alarms, duty.watched[NAME].series.silent) == ([], False)
    assert (duty.clock(601).silences(), duty.watched[NAME].series.silent) == ([("firing", 100.0)], True)


def test_the_like_of_a_false_alarm_pages_only_if_it_lasts_much_longer(tmp_path):
    duty = Duty(tmp_path).run(100).run(200, POST)
    duty.act("false_alarm", alarm=duty.alarms[0]).run(200).run(200, POST).run(200)
    assert duty.told == [FIRING, ("resolved", "false_alarm")]
    assert [view.held for view in duty.shown(IncidentView)][-1] == "false_alarm"
    assert duty.run(1000, POST).run(200).told[2:] == [FIRING, RESOLVED]
    assert duty.act("unmute", alarm=duty.alarms[0]).run(200, POST).told[4:] == [FIRING]
    duty.require_same_on_replay(tmp_path)


def test_normal_now_replaces_a_given_model_with_a_learned_one(tmp_path):
    duty = Duty(tmp_path).run(100).run(200, POST).act("normal")
    assert (duty.told, duty.status(NAME).phase) == ([FIRING, ("resolved", "normal")], "relearning")
    # Until then the old detector may come and go, and says nothing new.
    duty.run(60).run(1500, POST).restart(NAME)
    assert "normal" in {view.held for view in duty.shown(IncidentView)}
    status = duty.status(NAME)
    assert (status.phase, status.detectors[0].kind, len(duty.alarms)) == ("monitoring", "scan", 2)
    assert status.model != PRE.fingerprint
    assert duty.run(400).told[2] == FIRING
    duty.require_same_on_replay(tmp_path)


def test_an_action_that_cannot_be_taken_says_why(tmp_path):
    duty = Duty(tmp_path, shards=2).run(20).act("normal")
    assert "cannot relearn" in duty.shown(ActionView)[0].refusal
    duty.event(NAME, b'{"type": "action"}', headers=[HEADER])
    duty.take()
    assert [letter.detail.split(":")[0] for letter in duty.letters] == ["the action cannot be taken", "not an action"]


def test_a_view_counts_what_the_detector_saw_and_what_was_dropped(tmp_path):
    duty = Duty(tmp_path).run(100)
    duty.feed(NAME, [b"{"])
    duty.feed("unmatched", [b"{}"])
    views = {view.network: view for view in duty.clock(0).clock(0).shown(NetworkView)}
    (picture,) = views[NAME].pictures
    assert np.frombuffer(picture.counts, np.uint8).sum() == views[NAME].events > 400
    expected = np.frombuffer(picture.curves, "<f4")[::3].sum()
    assert expected == pytest.approx(100 * PRE.mean_rates().sum(), rel=1e-4)
    assert (views[NAME].drops.count, views["unmatched"].phase) == (1, "refused")


def test_an_alarm_carries_its_link(tmp_path, monkeypatch):
    monkeypatch.setenv("HAWKESWATCH_UI_URL", "https://example.com/watch/")
    (alarm,) = Duty(tmp_path).run(200, POST).alarms
    assert alarm.link == f"https://example.com/watch/incidents/{alarm.id}"


def test_a_network_of_version_3_is_still_read(tmp_path):
    """It is muted, has a false alarm, and is relearning, which takes version 3 of the snapshot too."""
    value = (DATA / "formats" / "network-3.bin").read_bytes()
    (network,) = decode_partition([(b"network/0/net-a", value)]).networks.values()
    assert isinstance(network, TriagedNetwork)
    assert (network.snapshot[3], network.triage.is_muted, len(network.triage.false_alarms)) == (3, True, 1)
    duty = Duty(tmp_path)
    duty.networks.restore(NAME, network)
    assert duty.status(NAME).phase == "relearning"
