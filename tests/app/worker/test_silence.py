"""Live networks that stop, with the default settings. The tests set the clock."""

import time

import numpy as np
import pytest

from app.kafka.backlog import Backlog
from app.records import Alarm, encode_events
from app.settings import write_model
from app.worker.pipeline import Pipeline
from tests.app.worker.bench import Bench
from tests.app.worker.producers import KNOWN, PRE, RULE, SCAN, START, events

TIMES, NODES = events(1500.0)
STOP, BACK = 100, 220
SCANNED = RULE | {"detectors": [SCAN | {"resolve_after": 20.0}]}


class Live(Bench):
    def __init__(self, folder, monkeypatch, rule=SCANNED, **worker):
        super().__init__(folder, rule, **worker)
        self.now, self.ago = 0, 0.0
        monkeypatch.setattr(time, "time", lambda: START + self.now)

    def run(self, until, names=("net",), every=1):
        """These networks send what has happened `every` so many seconds, and the others nothing."""
        while self.now < until:
            self.now += 1
            for name in names if self.now % every == 0 else ():
                self.send_span(name, self.now - every, self.now)
            if self.now % 2:
                self.networks.mark_waiting(time.time())
                self.networks.mark_silent(time.time())
            self.take()
        return self

    def send_span(self, name, since, until):
        part = slice(*TIMES.searchsorted([START + since, START + until]))
        self.event(name, encode_events(PRE.nodes, NODES[part], TIMES[part] - self.ago))

    @property
    def told(self):
        return [(alarm.network, alarm.detector, alarm.status) for alarm in self.alarms]


def detected(live):
    """What the detectors make of the events alone."""
    monitor = live.services.plans.monitor("net")
    for record in live.log:
        if not record.headers:
            monitor.take(record.value)
    return [output for output in monitor.advance() if isinstance(output, Alarm)]


def test_a_network_that_stops_gives_the_alarm_of_detect_early_and_once(tmp_path, monkeypatch):
    live = Live(tmp_path, monkeypatch).run(STOP).run(STOP + 35, [])
    assert live.told == [("net", "scan", "firing")]
    assert "hawkeswatch_networks_silent 1.0" in live.services.metrics.render().decode()
    live.restart("net")
    live.run(BACK, []).run(BACK + 60)
    assert live.told == [("net", "scan", "firing"), ("net", "scan", "resolved")]
    assert (live.alarms, live.letters) == (detected(live), [])
    assert "hawkeswatch_networks_silent 0.0" in live.services.metrics.render().decode()


def test_an_idle_timeout_adds_no_second_alarm(tmp_path, monkeypatch):
    live = Live(tmp_path, monkeypatch, idle_timeout=100).run(STOP).run(BACK, [])
    live.networks.mark_idle(time.time())
    assert live.run(BACK + 1, []).told == [("net", "scan", "firing")]


def test_a_backlog_is_on_time_and_withdraws_the_alarm(tmp_path, monkeypatch):
    live = Live(tmp_path, monkeypatch).run(STOP).run(BACK, [])
    for second in range(STOP, BACK):
        live.send_span("net", second, second + 1)
    live.run(BACK + 10)
    assert live.told == [("net", "scan", "firing"), ("net", "scan", "resolved")]
    assert (live.letters, live.status("net").events) == ([], TIMES.searchsorted(START + BACK + 10))

    replay = Bench(tmp_path, SCANNED)
    replay.log = live.log
    replay.take()
    assert replay.alarms == live.alarms


def test_the_events_within_the_lateness_are_judged(tmp_path, monkeypatch):
    count = {"name": "count", "kind": "shewhart", "window": 5.0, "upper": 200}
    live = Live(tmp_path, monkeypatch, RULE | {"lateness": 20.0, "detectors": [count]}).run(STOP)
    live.feed("net", [encode_events(["1"], np.zeros(300, int), np.full(300, START + STOP - 2))])
    assert live.told == []
    assert live.run(BACK * 2, []).told == [("net", "count", "firing")]


def test_where_no_detector_can_see_a_silence_the_source_is_reported(tmp_path, monkeypatch):
    live = Live(tmp_path, monkeypatch, RULE | {"detectors": [KNOWN]}).run(STOP).run(STOP + 35, [])
    assert live.told == [("net", "source", "firing")]
    assert live.run(BACK, []).run(BACK + 10).told == [("net", "source", "firing"), ("net", "source", "resolved")]


@pytest.mark.parametrize("detector", [SCAN, KNOWN | {"post": "quiet.json"}], ids=["scan", "cusum"])
def test_a_network_that_is_normally_quiet_is_left_alone(tmp_path, monkeypatch, detector):
    write_model(PRE.replace(baseline=PRE.baseline / 2000), tmp_path / "quiet.json")
    live = Live(tmp_path, monkeypatch, RULE | {"model": "quiet.json", "detectors": [detector]})
    live.send("net", START - 400, START - 1)
    assert live.run(1500, []).told == []
    assert live.status("net").events == 2


def test_a_sharded_network_is_reported_and_its_shards_are_not(tmp_path, monkeypatch):
    live = Live(tmp_path, monkeypatch, RULE | {"start": START, "shards": 2, "detectors": [KNOWN]})
    assert live.run(20).run(100, []).told == [("net", "source", "firing")]


def test_old_data_that_ends_is_no_silence(tmp_path, monkeypatch):
    live = Live(tmp_path, monkeypatch)
    live.ago = 365 * 86_400.0
    assert live.run(STOP).run(1000, []).told == []
    assert len(live.log) == STOP


def test_a_producer_that_sends_every_two_minutes_is_soon_known(tmp_path, monkeypatch):
    live = Live(tmp_path, monkeypatch).run(1200, every=120)
    assert live.told == [("net", "scan", "firing"), ("net", "scan", "resolved")]
    assert live.run(1700, []).told[2:] == [("net", "scan", "firing")]


@pytest.mark.parametrize(("stopped", "going", "alarms"), [(3, 0, 0), (11, 2, 0), (2, 0, 2), (5, 1, 5)])
def test_networks_that_stop_together_are_a_stalled_pipeline(tmp_path, monkeypatch, stopped, going, alarms):
    names = [f"net-{number}" for number in range(stopped + going)]
    live = Live(tmp_path, monkeypatch).run(20, names).run(150, names[stopped:])
    assert (len(live.alarms), live.services.pipeline.cut_off) == (alarms, stopped - alarms)
    for name in names[:stopped]:
        live.send_span(name, 20, 150)
    live.run(200, names)
    assert (len(live.alarms), live.services.pipeline.cut_off, live.letters) == (2 * alarms, 0, [])


def test_pack_is_stalled_when_its_input_waits_at_one_offset():
    pipeline, found = Pipeline(), []
    for offset, end in [(5, 5), (5, 5), (5, 9), (8, 12), (8, 20), (20, 20)]:
        pipeline.see_unpacked([Backlog("unpacked", 0, offset, 0, end, end)])
        found.append(pipeline.is_pack_stalled)
    assert found == [False, False, False, False, True, False]
