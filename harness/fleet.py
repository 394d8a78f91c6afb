"""Many simulated networks: their settings, their feed, and whether the workers made of them what `detect` does."""

import csv
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import msgspec
import numpy as np
import pyarrow
import pyarrow.csv
import yaml

from app.kafka.cluster import ensure_topics
from app.kafka.reader import TopicReader
from app.kafka.sender import Sender
from app.monitor import NetworkStatus, Plans
from app.records import Alarm, DeadLetter, encode_events
from app.records.origin import origin_in
from app.settings import load_settings, read_model
from app.settings.kafka import KafkaSettings
from app.sharding.monitors import Monitors
from app.worker.changelog import Interrupted, stored_networks
from detectors import simulate
from harness.workers import PATIENCE, ROOT, wait_for

PRE, POST = (ROOT / "config" / "networks" / f"small-{name}.json" for name in ("pre", "post"))
# A low threshold and a quick resolve keep alarms coming, so that every fault has some to lose.
CUSUM = {"name": "known", "kind": "cusum", "post": str(POST), "threshold": 2.5, "resolve_after": 3.0}
RULE = {"match": "net-*", "model": str(PRE), "grid": 1.0, "start": 0.0, "detectors": [CUSUM]}
QUICK = {"session_timeout": 4.0, "checkpoint_interval": 0.3}


def write_settings(folder: Path, kafka: KafkaSettings, rule: dict[str, Any] = RULE, **worker: Any) -> Path:
    cluster = msgspec.to_builtins(kafka, enc_hook=str)
    path = folder / "settings.yaml"
    path.write_text(yaml.safe_dump({"version": 1, "kafka": cluster, "worker": QUICK | worker, "networks": [rule]}))
    return path


def read_all(kafka: KafkaSettings, topic: str, kind: Any) -> list[Any]:
    with TopicReader(kafka, topic) as reader:
        return [msgspec.json.decode(message.value() or b"", type=kind) for message in reader.existing()]


def checkpointed(config: Path) -> dict[str, NetworkStatus]:
    """Every network as its latest checkpoint has it."""
    settings = load_settings(config)
    monitors = Monitors(Plans(settings), settings.kafka.partitions)

    def read() -> list[dict[str, NetworkStatus]]:
        try:
            networks = stored_networks(settings.kafka)
            return [{name: monitors.monitor(name, stored.snapshot).status() for _, name, stored in networks}]
        except Interrupted:
            return []  # a topic that was just made has no leader yet

    return wait_for(read, "the state topic")[0]


def detect(events: Path, config: Path, until: float, *options: str | Path) -> set[Alarm]:
    command = [sys.executable, "-m", "app", "detect", events, "--config", config, "--until", repr(until), *options]
    lines = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout.splitlines()
    return {msgspec.json.decode(line, type=Alarm) for line in lines}


class Fleet:
    """Half of the networks change. Most records have no sequence number, so only the worker keeps them from repeating.

    With `use_pack`, some networks send single events to the topic that `hawkeswatch pack` reads. In one network in
    five, two of the eight nodes have a producer of their own, whose clock is ahead by `skew`.
    """

    def __init__(
        self,
        folder: Path,
        kafka: KafkaSettings,
        networks: int,
        horizon: float,
        *,
        seed: int = 1,
        use_pack: bool = False,
        **worker: Any,
    ) -> None:
        self.folder, self.kafka, self.horizon, self.time = folder, kafka, horizon, 0.0
        self.config = write_settings(folder, kafka, **worker)
        ensure_topics(kafka)
        self._unpacked_topic = kafka.unpacked_topic if use_pack else kafka.events_topic
        ensure_topics(kafka, self._unpacked_topic)
        self._sender = Sender(kafka, PATIENCE)
        self._round, self.skew = 0, 0.0
        pre, post, random = read_model(PRE), read_model(POST), np.random.default_rng(seed)
        self._names = list(pre.nodes)
        self._events = {
            f"net-{number}": simulate(
                pre,
                horizon,
                seed=random,
                post=post,
                change_at=random.uniform(0, horizon / 2) if number % 2 else horizon,
            )
            for number in range(networks)
        }
        for times, _ in self._events.values():
            # So that adding a skew and taking it off again rounds nothing.
            times[:] = np.floor(times * 2**16) / 2**16

    def send(self, span: float) -> None:
        """Queue the next `span` of every network's events, as far as the horizon."""
        until = min(self.time + span, self.horizon)
        for number, (name, (times, nodes)) in enumerate(self._events.items()):
            part = slice(*times.searchsorted([self.time, until]))
            topic = self._unpacked_topic if number % 20 == 0 else self.kafka.events_topic
            for record in self._records(number, times[part], nodes[part], until):
                self._sender.send(topic, name.encode(), record)
        self.time, self._round = until, self._round + 1

    def flush(self) -> None:
        self._sender.flush()

    def find_new_partitions(self) -> None:
        """As a producer does by itself within five minutes."""
        self.flush()
        self._sender = Sender(self.kafka, PATIENCE)

    def settle(self) -> dict[str, NetworkStatus]:
        """Wait until a checkpoint holds all that was sent."""
        self.flush()

        def complete() -> dict[str, NetworkStatus] | None:
            time.sleep(0.2)
            statuses = checkpointed(self.config)
            return statuses if [s.watermark for s in statuses.values()] == [self.time] * len(self._events) else None

        return wait_for(complete, f"every network to reach {self.time}") or {}

    def differences(self) -> list[str]:
        """How the outcome differs from `detect`'s on the same events. It sets `alarms`, `repeats` and `events`."""
        statuses = self.settle()
        sent = {name: int(times.searchsorted(self.time)) for name, (times, _) in self._events.items()}
        expected, final = self._detect(sent)
        alarms = read_all(self.kafka, self.kafka.alarms_topic, Alarm)
        self.alarms, self.repeats, self.events = len(expected), len(alarms) - len(set(alarms)), sum(sent.values())
        found = [f"lost alarm: {alarm}" for alarm in expected - set(alarms)]
        found += [f"false alarm: {alarm}" for alarm in set(alarms) - expected]
        for name, status in statuses.items():
            if status.events != sent[name]:
                found.append(f"miscounted: {name} has {status.events} events, not {sent[name]}")
            if (last := (status.detectors[0].time, status.detectors[0].statistic)) != final[name]:
                found.append(f"wrong statistic: {name} ends on {last}, not {final[name]}")
        letters = read_all(self.kafka, self.kafka.dead_letters_topic, DeadLetter)
        return found + [f"dead letter: {letter.network}: {letter.detail}" for letter in letters]

    def repacked(self) -> int:
        """How many more times than once `pack` has sent its input records."""
        with TopicReader(self.kafka, self.kafka.events_topic) as reader:
            origins = filter(None, (origin_in(cast(Any, message.headers() or ())) for message in reader.existing()))
            sent = [(origin.source, offset) for origin in origins for offset in origin.offsets]
        return len(sent) - len(set(sent))

    def _records(self, number: int, times: Any, nodes: Any, until: float) -> Iterator[bytes]:
        encode, names = msgspec.json.encode, self._names
        is_apart = nodes >= len(names) - 2
        if number % 5 == 0:
            times = times + self.skew * is_apart
        if number % 10 == 5 and self.skew:
            if is_apart.any():
                yield encode_events(names, nodes[is_apart], times[is_apart])
            yield encode_events(names, nodes[~is_apart], times[~is_apart], watermark=until)
        elif number % 10 == 0:
            yield from (
                encode({"node": names[node], "time": time}) for node, time in zip(nodes, times.tolist(), strict=True)
            )
            yield encode({"watermark": until})
        elif number % 3 == 0:
            yield encode({"nodes": [names[node] for node in nodes], "times": times.tolist(), "watermark": until})
        elif number % 3 == 1:
            yield encode_events(names, nodes, times, watermark=until)
        else:
            # As from a producer that retries.
            yield from [encode_events(names, nodes, times, watermark=until, source="a", sequence=self._round)] * 2

    def _detect(self, sent: dict[str, int]) -> tuple[set[Alarm], dict[str, tuple[float, float]]]:
        events, statistics = self.folder / "events.csv", self.folder / "statistics.csv"
        tables = [
            pyarrow.table({"network": [name] * n, "time": times[:n], "node": np.array(self._names)[nodes[:n]]})
            for (name, (times, nodes)), n in zip(self._events.items(), sent.values(), strict=True)
        ]
        pyarrow.csv.write_csv(pyarrow.concat_tables(tables), events)
        alarms = detect(events, self.config, self.time, "--statistics", statistics)
        with statistics.open(newline="") as rows:
            return alarms, {
                row["network"]: (float(row["time"]), float(row["statistic"])) for row in csv.DictReader(rows)
            }
