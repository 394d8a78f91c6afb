import csv
import json

import h5py
import numpy as np
import pytest

from app.settings import load_settings
from benchmarks.traffic import LEARNED_UNTIL, ZONE, local_time, traffic
from detectors import simulate
from tests.support import DATA, hawkeswatch, network


def alarms(*arguments):
    records = map(json.loads, hawkeswatch("detect", *arguments).stdout.splitlines())
    return [record for record in records if record["status"] == "firing"]


def write_networks(path, durations):
    """Each network changes at 1,500."""
    pre, post = network("small-pre"), network("small-post")
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = csv.writer(file)
        rows.writerow(["time", "node", "network"])
        for seed, (name, duration) in enumerate(durations.items()):
            times, nodes = simulate(pre, duration, seed=seed, post=post, change_at=min(1500, duration))
            rows.writerows((time, pre.nodes[node], name) for time, node in zip(times, nodes, strict=True))
    return path


@pytest.mark.parametrize(
    ("name", "since", "until", "normal_until", "change", "limit"),
    [
        ("ca1-w-maze", 98, 900, 1188.25, 1188.25, 180),
        ("ca1-linear-track", 4423, 5100, 5382.25, 5382.25, 180),
        ("quakes-puerto-rico", 1388534400, 1514764800, 1577400000, 1577572537, 2 * 86400),
    ],
)
def test_recordings_are_quiet_until_their_change(recordings, tmp_path, name, since, until, normal_until, change, limit):
    events = recordings / f"{name}.csv.gz"
    hawkeswatch("learn", events, "--from", since, "--until", until, "--output", tmp_path)
    for span in (["--from", since], ["--from", until], []):
        times = [alarm["time"] for alarm in alarms(events, "--config", tmp_path / "settings.yaml", *span)]
        assert [time for time in times if since <= time <= normal_until] == []
        assert any(change < time <= change + limit for time in times)


def test_each_network_gets_its_own_rule_whatever_its_name(tmp_path):
    events = write_networks(tmp_path / "events.csv", {"*": 2000, "../A": 2000, "../a": 2000, "brief": 5})
    output = tmp_path / "new" / "learned"
    result = hawkeswatch("learn", events, "--until", 1500, "--output", output)
    assert "'brief' is left to learn from the stream" in result.stderr
    assert result.stdout.count("with 95% confidence") == 3

    moved = output.rename(tmp_path / "moved")
    settings = load_settings(moved / "settings.yaml")
    assert {settings.rule_for(name).model for name in ("*", "../A", "../a")} == set(moved.glob("*.json"))
    assert settings.rule_for("brief").learn
    assert settings.rule_for("other") is None
    found = alarms(events, "--config", moved / "settings.yaml")
    assert {alarm["network"] for alarm in found} == {"*", "../A", "../a"}
    assert min(alarm["time"] for alarm in found) > 1500


def test_learning_again_keeps_the_other_sections(tmp_path):
    events, path = write_networks(tmp_path / "events.csv", {"default": 300}), tmp_path / "settings.yaml"
    hawkeswatch("learn", events, "--output", tmp_path)
    first = load_settings(path)
    path.write_text(path.read_text() + "kafka: {bootstrap_servers: 'localhost:9999'}\n")
    hawkeswatch("learn", events, "--output", tmp_path)
    assert load_settings(path).kafka.bootstrap_servers == "localhost:9999"
    assert load_settings(path).networks == first.networks
    assert first.rule_for("any name at all").model == tmp_path / "model.json"


def test_settings_that_cannot_be_read_are_not_overwritten(tmp_path):
    (tmp_path / "settings.yaml").write_text("my: notes")
    events = write_networks(tmp_path / "events.csv", {"a": 300})
    assert "another --output" in hawkeswatch("learn", events, "--output", tmp_path, status=2).stderr
    assert (tmp_path / "settings.yaml").read_text() == "my: notes"


@pytest.mark.parametrize("durations", [{"a": 5}, {"a": 5, "b": 5}])
def test_too_few_events_write_nothing(tmp_path, durations):
    events = write_networks(tmp_path / "events.csv", durations)
    assert "at least 100 events" in hawkeswatch("learn", events, "--output", tmp_path / "out", status=2).stderr
    assert not (tmp_path / "out").exists()


def test_each_rest_of_the_rat_is_one_incident(recordings, tmp_path):
    events = recordings / "ca1-w-maze.csv.gz"
    hawkeswatch("learn", events, "--from", 98, "--until", 900, "--output", tmp_path)
    output = hawkeswatch("detect", events, "--config", tmp_path / "settings.yaml", "--from", 900).stdout
    first, resolved, second = map(json.loads, output.splitlines())
    assert 1188.25 < first["time"] < 2213.81 < resolved["time"] < 3422.86 < second["time"]
    assert [alarm["status"] for alarm in (first, resolved, second)] == ["firing", "resolved", "firing"]


@pytest.mark.parametrize("until", [[], ["--until", 1500]])
def test_a_network_that_goes_silent_alarms(tmp_path, until):
    events = DATA / "inputs" / "network-goes-silent.csv"
    hawkeswatch("learn", events, "--until", 1000, "--output", tmp_path)
    (alarm,) = alarms(events, "--config", tmp_path / "settings.yaml", "--from", 1000, *until)
    assert alarm["summary"].startswith("west: silent since 1000")


def test_a_node_that_is_new_after_learning_is_named(tmp_path):
    hawkeswatch("learn", DATA / "inputs" / "node-new-after-learning.normal.csv", "--output", tmp_path)
    (alarm,) = alarms(DATA / "inputs" / "node-new-after-learning.csv", "--config", tmp_path / "settings.yaml")
    assert alarm["explanation"][0]["node"] == "intruder"
    assert 1170 < alarm["change_time"] < 1220 < alarm["time"]


def test_the_knobs_reach_the_settings_and_a_holiday_pages_nobody(tmp_path):
    events, holiday = traffic(0, per_hour=50.0), (local_time(38), local_time(39))
    events = events.without((events.times > holiday[0]) & (events.times < holiday[1]))
    path, output = tmp_path / "events.csv", tmp_path / "settings.yaml"
    path.write_text("time,node\n" + "".join(f"{time},{node}\n" for time, node in zip(*events[:2], strict=True)))
    learning = "learn", path, "--until", LEARNED_UNTIL, "--timezone", ZONE, "--output", tmp_path
    watching = path, "--config", output, "--from", LEARNED_UNTIL

    hawkeswatch(*learning)
    (alarm,) = alarms(*watching)
    assert "since 2026-04-0" in alarm["summary"]
    said = hawkeswatch(*learning, "--leave-out", "2026-04-02", "--false-alarms", "1 per year", "--least-change", "20%")
    assert alarms(*watching) == []
    assert load_settings(output).networks[0].detectors[0].tuning.least_change == 0.2
    said = " ".join(said.stdout.split())
    assert "repeats after a week, by the clock of Europe/Berlin" in said
    assert (
        "set for one in 365 d. The data vouches for one in 7 d, with 95% confidence; the rest is extrapolated" in said
    )


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        (["--false-alarms", "seldom"], "'seldom' is not a rate"),
        (["--timezone", "CEST"], "unknown timezone 'CEST'"),
        (["--leave-out", "Monday"], "cannot leave out 'Monday'"),
        (["--least-change", "20"], "under 100%"),
    ],
)
def test_a_bad_option_is_explained(tmp_path, option, cause):
    events = write_networks(tmp_path / "events.csv", {"a": 50})
    assert cause in hawkeswatch("learn", events, *option, "--output", tmp_path, status=2).stderr


def test_time_that_was_not_observed_is_no_silence(tmp_path):
    times, nodes = simulate(network("small-pre"), 1500, seed=1)
    gaps = np.array([[300.0, 450.0], [1200.0, 1300.0]])
    is_seen = gaps.ravel().searchsorted(times) % 2 == 0
    trains = [times[is_seen & (nodes == node)] for node in range(8)]
    with h5py.File(path := tmp_path / "session.nwb", "w") as file:
        file["units/spike_times"], file["units/id"] = np.concatenate(trains), np.arange(8)
        file["units/spike_times_index"] = np.cumsum([*map(len, trains)])
        file["intervals/invalid_times/start_time"], file["intervals/invalid_times/stop_time"] = gaps.T
    assert "the margins are narrow" in hawkeswatch("learn", path, "--until", 1000, "--output", tmp_path).stdout
    assert alarms(path, "--config", tmp_path / "settings.yaml") == []
    with h5py.File(path, "a") as file:
        del file["intervals"]
    assert len(alarms(path, "--config", tmp_path / "settings.yaml", "--from", 1000)) == 1
