"""A worker that has only a `learn` rule, on real traffic with a weekly cycle."""

import json

import msgspec

from app import AlarmConsumer, EventProducer
from app.files import DEFAULT_NETWORK, read_events
from app.kafka.replay import replay
from app.settings import LearnSettings, NetworkRule, load_settings
from app.settings.worker import WorkerSettings
from harness.fleet import checkpointed
from harness.workers import PATIENCE, Worker
from tests.kafka.topics import config_file
from tests.support import hawkeswatch, shared_folder

CASE = "nyc-flights-blizzard"


def test_it_warms_up_alarms_once_survives_a_kill_and_equals_detect(kafka, tmp_path):
    corpus = shared_folder("corpus")
    (case,) = (one for one in map(json.loads, (corpus / "cases.jsonl").open()) if one["name"] == CASE)
    rule = NetworkRule(match="*", learn=LearnSettings(duration=case["learn_until"] - case["start"]))
    config = config_file(tmp_path, kafka, networks=(rule,), worker=WorkerSettings(session_timeout=6.0))
    events = corpus / f"{CASE}.csv.gz"
    (expected,) = hawkeswatch("detect", events, "--config", config, "--until", case["end"]).stdout.splitlines()
    assert case["change_at"] < json.loads(expected)["time"]

    recording, producer = read_events(events)[DEFAULT_NETWORK], EventProducer(kafka)
    halfway = (case["learn_until"] + case["change_at"]) / 2

    def send(since, until):
        list(replay(producer, {DEFAULT_NETWORK: recording.between(since, until)}, load_settings(config), until, None))
        producer.flush()

    def has_reached(time):
        status = checkpointed(config).get(DEFAULT_NETWORK)
        return status and status.phase != "warming_up" and status.watermark >= time

    send(None, halfway)
    with Worker(config, tmp_path / "worker") as worker, AlarmConsumer(kafka) as alarms:
        worker.wait_for(lambda: has_reached(halfway), "the warm-up")
        worker.kill()
        send(halfway, case["end"])
        worker.start()
        assert msgspec.json.encode(alarms.poll(PATIENCE)).decode() == expected
        worker.wait_for(lambda: has_reached(case["end"]), "the end")
        assert alarms.poll(1.0) is None
