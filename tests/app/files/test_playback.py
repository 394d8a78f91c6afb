import numpy as np
import pytest

from app.files import Recording, playback
from app.kafka.replay import replay
from app.monitor import Monitor
from app.records import Events, Watermark
from app.settings import load_settings
from tests.app.monitor.driving import write_settings
from tests.support import hawkeswatch

TIMES = [0.05, 0.1, 0.1, 0.25, 0.3]


class Producer:
    def __init__(self):
        self.records = []

    def send(self, network, times, nodes, *, names, watermark):
        self.records.append(Events(names, nodes, times, watermark))

    def advance(self, network, watermark):
        self.records.append(Watermark(watermark))


@pytest.mark.parametrize("until", [None, 0.01, 0.3])
@pytest.mark.parametrize("rule", [{"grid": 0.1}, {"learn": {}}], ids=["grid", "no grid"])
def test_detect_and_replay_give_a_monitor_the_same_records(tmp_path, monkeypatch, rule, until):
    config, taken, producer = write_settings(tmp_path, **rule), [], Producer()
    (events := tmp_path / "events.csv").write_text("time,node\n" + "".join(f"{time},1\n" for time in TIMES))
    take_record = Monitor.take_record
    monkeypatch.setattr(Monitor, "take_record", lambda self, record: taken.append(record) or take_record(self, record))
    monkeypatch.setattr(playback, "EVENTS_PER_RECORD", 2)
    hawkeswatch("detect", events, "--config", config, *(["--until", until] if until else []))

    recording = Recording(["1"], np.array(TIMES), np.zeros(len(TIMES), np.int32)).between(None, until)
    list(replay(producer, {"default": recording}, load_settings(config, {}), until, None))
    assert [*map(repr, producer.records)] == [*map(repr, taken)]
    assert (taken[-1].watermark == (until or TIMES[-1])) == ("learn" in rule or until is None)
