"""Wrong clocks, silences and warm-ups, on a real worker with its default handling of time."""

import time
from contextlib import ExitStack

import numpy as np
import yaml

from app import EventProducer
from app.records import Alarm, DeadLetter
from harness.fleet import checkpointed, detect, read_all, write_settings
from harness.workers import Worker
from tests.app.worker.producers import HOUR, LIFETIME, PRE, RULE, SCAN, WEEK, events

NAMES = np.array(PRE.nodes)


def alarms_of(kafka, name):
    return [alarm for alarm in dict.fromkeys(read_all(kafka, kafka.alarms_topic, Alarm)) if alarm.network == name]


def write_file(path, times, nodes, names):
    rows = (
        f"{name},{time!r},{node}\n" for name in names for time, node in zip(times.tolist(), NAMES[nodes], strict=True)
    )
    path.write_text("network,time,node\n" + "".join(rows))
    return path


def test_wrong_clocks_and_a_pause_give_the_alarms_of_detect_and_a_live_network_alarms_when_it_stops(kafka, tmp_path):
    """All in one worker, since a silence takes half a minute."""
    scan = SCAN | {"resolve_after": 10.0}
    config = write_settings(tmp_path, kafka, RULE | {"lateness": 2.0, "detectors": [RULE["detectors"][0], scan]})
    start = time.time() // 5 * 5 - 365 * 86_400
    times, nodes = events(300.0, 100.0, start)
    times += WEEK * (times >= start + 250)
    skews = {"ahead": (HOUR, 0), "behind": (-HOUR, 50), "far": (LIFETIME, 50)}
    with Worker(config, tmp_path / "a") as worker, ExitStack() as stack:
        producers = [stack.enter_context(EventProducer(kafka)) for _ in range(4)]
        worker.wait_ready()
        stop = time.time()
        live_times, live_nodes = events(100.0, start=stop - 100)
        producers[0].send("live", live_times, NAMES[live_nodes])

        for second in np.unique(times // 1):
            for number, producer in reversed(list(enumerate(producers))):
                part = (times // 1 == second) & (nodes // 2 == number)
                for name, (skew, since) in skews.items():
                    is_off = number == 0 and second >= start + since
                    producer.send(name, times[part] + skew * is_off, NAMES[nodes[part]])
                producer.flush()
        end = times.item(-1) + 1
        for name in skews:
            producers[1].advance(name, end)
        producers[1].flush()
        worker.wait_for(lambda: worker.samples("watermark").count(end) == 3, "every record")
        assert {name: worker.samples("clock_offset_seconds", network=name) for name in skews} == {
            name: [skew] for name, (skew, _) in skews.items()
        }

        (firing,) = worker.wait_for(lambda: alarms_of(kafka, "live"), "the silence")
        assert (firing.detector, stop < firing.time < stop + 20) == ("scan", True)
        live_times, live_nodes = events(time.time() - stop, start=stop)
        producers[0].send("live", live_times, NAMES[live_nodes])
        worker.wait_for(lambda: len(alarms_of(kafka, "live")) > 1, "the backlog")
        assert worker.stop() == 0

    assert [(alarm.id, alarm.status) for alarm in alarms_of(kafka, "live")] == [
        (firing.id, "firing"),
        (firing.id, "resolved"),
    ]
    expected = detect(write_file(tmp_path / "events.csv", times, nodes, skews), config, end)
    assert {alarm for name in skews for alarm in alarms_of(kafka, name)} == expected
    assert {alarm.detector for alarm in expected} == {"known", "scan"}
    assert [checkpointed(config)[name].events for name in skews] == [len(times)] * 3
    assert read_all(kafka, kafka.dead_letters_topic, DeadLetter) == []


def test_500_networks_that_end_their_warm_up_together_hold_up_no_other_and_cause_no_rebalance(kafka, tmp_path):
    config = write_settings(tmp_path, kafka, RULE | {"match": "steady"})
    settings = yaml.safe_load(config.read_text())
    settings["networks"].append({"match": "*", "learn": {"events": 2000}})
    config.write_text(yaml.safe_dump(settings))
    times, nodes = events(400.0, start=0.0)
    with Worker(config, tmp_path / "a") as worker, EventProducer(kafka) as producer:
        worker.wait_ready()
        for part in (slice(1900), slice(1900, None)):
            for number in range(500):
                producer.send(f"new-{number}", times[part], nodes[part], names=PRE.nodes)
        producer.flush()
        worker.wait_for(lambda: worker.metric("events_total") == 500 * len(times), "every record")

        # It goes on for several fits, and so through any compiling, while the rest are still queued.
        step = 0
        while worker.metric("networks_warming_up") > 480 or step < 20:
            step += 1
            producer.send("steady", [step], ["1"])
            sent = 500 * len(times) + step
            worker.wait_for(lambda sent=sent: worker.metric("events_total") == sent, "the event")
        assert worker.metric("networks_warming_up") > 0
        assert worker.stop() == 0
    assert worker.log.count("partition 0:") == 1
    assert "WARNING" not in worker.log.partition("ready, with")[2]
