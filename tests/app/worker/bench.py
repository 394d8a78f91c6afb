"""A partition's networks, with real monitors and no broker."""

import asyncio
import re
import time
from typing import NamedTuple

import msgspec

from app.metrics import Metrics
from app.monitor import Plans
from app.settings import load_settings
from app.settings.kafka import KafkaSettings
from app.worker.agent import Agent
from app.worker.columns import by_key
from app.worker.roster import Roster
from app.worker.services import Services
from app.worker.stored import Position, decode_partition, encode_partition
from app.worker.tasks import Tasks
from harness.fleet import RULE, write_settings


class Record(NamedTuple):
    offset: int
    key: bytes
    value: bytes | None
    headers: tuple
    partition: int = 0


class Bench:
    """Stands in for Kafka: `log` is the events partition, and the other lists hold what was sent."""

    def __init__(self, folder, rule=RULE, partitions=1, **worker):
        settings = load_settings(write_settings(folder, KafkaSettings(), rule, **worker))
        self.alarms, self.statistics, self.letters, self.log, self.read = [], [], [], [], 0
        self.alarm, self.statistic, self.dead_letter = self.alarms.append, self.statistics.append, self.letters.append
        self.views = {}
        self.view = self.views.__setitem__
        self.changed = asyncio.Event()
        self.services = Services(settings, Plans(settings), Metrics(settings.metrics), self, Tasks())
        self.watched = {}
        self.networks = Roster(self.services, 0, partitions, self.watched, self.changed.set)
        self.agent = Agent(self.networks, self.services)

    def event(self, name, payload, partition=0, headers=()):
        value = payload if isinstance(payload, bytes | None) else msgspec.json.encode(payload)
        self.log.append(Record(len(self.log), name.encode(), value, tuple(headers)))

    def send(self, name, *times):
        for moment in times:
            self.event(name, {"node": "1", "time": moment})
        self.take()

    def feed(self, name, payloads):
        for payload in payloads:
            self.event(name, payload)
        self.take()

    def wait(self, seconds):
        """Do what a partition does once this much time has passed."""
        for mark in (self.networks.mark_waiting, self.networks.mark_silent, self.networks.mark_silent):
            mark(time.time() + seconds)
        self.take()

    def stored(self, name):
        entries = encode_partition(Position(self.read, "id", 1), {name: self.watched[name].stored()}, {})
        return decode_partition(entries).networks[name]

    def restart(self, name):
        if name in self.watched:
            self.networks.restore(name, self.stored(name))

    def offsets(self):
        scrape = self.services.metrics.render().decode()
        return {name: float(value) for name, value in re.findall(r'clock_offset_seconds{.*sender="(.*)"} (.*)', scrape)}

    def take(self):
        records, self.read = self.log[self.read :], len(self.log)
        self.agent.take(by_key(records))

    def status(self, name):
        return self.services.plans.monitor(name, self.stored(name).snapshot).status()

    def silences(self):
        return [(alarm.status, alarm.time) for alarm in self.alarms if alarm.kind == "silence"]
