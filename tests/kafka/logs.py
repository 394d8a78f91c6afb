"""Someone else's topic of logs: three services, of which `checkout` has a burst of errors near the end."""

import os
import signal
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
from confluent_kafka.admin import NewTopic

from app.kafka.cluster import connect, partition_count
from app.kafka.sender import Sender
from app.records import Alarm, DeadLetter
from app.records.origin import origin_in
from app.worker.origins import unseen_part
from harness.fleet import QUICK, checkpointed, read_all
from harness.workers import wait_for
from tests.kafka.topics import events_in, read
from tests.support import hawkeswatch

START, BURST, END = 1_790_000_000, 1_790_002_500, 1_790_002_600
RATES = {"info": 4.0, "warn": 0.8, "error": 0.2}
QUICK_WORKER = {f"HAWKESWATCH_WORKER_{key.upper()}": str(value) for key, value in QUICK.items()}


class Log(NamedTuple):
    milliseconds: int
    service: str
    level: str

    @property
    def date(self):
        return datetime.fromtimestamp(self.milliseconds / 1000, UTC).isoformat(timespec="milliseconds")

    def as_json(self):
        nested = {"service": {"name": self.service}, "message": f"took {self.milliseconds % 977} ms"}
        return msgspec.json.encode({"@timestamp": self.date, "level": self.level} | nested)


def logs(services=("cart", "checkout", "search"), seed=5):
    """In the order in which they are written, which is up to half a second from that of their times."""
    random, found = np.random.default_rng(seed), []
    streams = [(service, level, rate, START) for service in services for level, rate in RATES.items()]
    for service, level, rate, since in [*streams, ("checkout", "error", 4.0, BURST)]:
        times = random.integers(since * 1000, END * 1000, random.poisson(rate * (END - since)))
        found += [Log(time, service, level) for time in times.tolist()]
    return sorted(found, key=lambda log: log.milliseconds + random.uniform(0, 500))


def new_topic(kafka, name="logs", partitions=6):
    admin, topic = connect(kafka), f"{kafka.topic_prefix}-{name}"
    admin.create_topics([NewTopic(topic, partitions, 1)])[topic].result()
    wait_for(lambda: partition_count(admin, topic), "the topic")
    return topic


def scatter(kafka, topic, values, run=300):
    """As a producer does with no keys, in runs. Of six partitions, one is nearly idle and another wholly."""
    sender, random = Sender(kafka), np.random.default_rng(len(values))
    partitions = random.choice(5, len(values) // run + 1, p=[0.5, 0.2, 0.15, 0.13, 0.02])
    for index, value in enumerate(values):
        sender.send(topic, None, value, partition=int(partitions[index // run]))
    sender.flush()


def initialised(kafka, topic, folder, monkeypatch, *flags):
    monkeypatch.setenv("HAWKESWATCH_KAFKA_TOPIC_PREFIX", kafka.topic_prefix)
    monkeypatch.setenv("HAWKESWATCH_KAFKA_CONNECT_TIMEOUT", "60")
    monkeypatch.chdir(folder)
    hawkeswatch("init", "--brokers", kafka.bootstrap_servers, "--topic", topic, *flags)
    return folder / "hawkeswatch.yaml"


def kill_with_its_child(worker):
    children = Path(f"/proc/{worker.pid}/task/{worker.pid}/children").read_text().split()
    worker.freeze()
    for child in children:
        os.kill(int(child), signal.SIGKILL)
    worker.kill()


def assert_one_alarm_as_in(export, config, kafka, worker, count):
    """The worker takes every event once, and sends the alarm that `detect` finds in the export."""

    def taken():
        statuses = checkpointed(config).values()
        return all(each.phase != "warming_up" for each in statuses) and sum(each.events for each in statuses)

    worker.wait_for(lambda: worker.ready and taken() >= count, "every event")
    lines = hawkeswatch("detect", export, "--config", config).stdout.splitlines()
    (expected,) = (msgspec.json.decode(line, type=Alarm) for line in lines)
    assert (expected.network, expected.explanation[0].node) == ("checkout", "error")
    assert BURST < expected.time < BURST + 30
    assert set(worker.wait_for(lambda: read_all(kafka, kafka.alarms_topic, Alarm), "the alarm")) == {expected}
    assert (taken(), read_all(kafka, kafka.dead_letters_topic, DeadLetter)) == (count, [])


def counted(kafka):
    """For each network, the (node, time) pairs that a worker would take, in its order."""
    offsets, events = {}, {}
    for message in read(kafka, kafka.events_topic):
        key = message.key().decode()
        if part := unseen_part(offsets.setdefault(key, {}), origin_in(message.headers()), message.value()):
            events.setdefault(key, []).extend(events_in(part))
    return events
