"""Someone else's topic of JSON logs: a worker that maps, re-keys and watches them, against Quix Streams' `group_by`."""

import subprocess
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace

from app.kafka.cluster import connect, ensure_topics
from app.kafka.sender import Sender
from app.settings import load_settings, save_settings
from app.settings.sources import SourceSettings
from benchmarks.figures import Figure, network
from benchmarks.released import installed
from benchmarks.stream.rig import Record, Rig, Run, normal_events, rig, scaled
from benchmarks.stream.singles import QUIX
from harness.broker import any_broker
from harness.workers import PATIENCE, Process, wait_for

SERVICES, PARTITIONS, RECORD_BYTES = 100, 6, 300
START = 1_790_000_000


def measure() -> Iterator[Figure]:
    records = logs(scaled(20_000))
    with any_broker() as address:
        ours = _worker(address, records)
        quix = _quix(address, records[: len(records) // 5])
    yield Figure("a worker that reads a source, end to end", ours.rate, "records/s")
    yield Figure("Quix Streams with group_by and a count", quix.rate, "records/s")
    yield Figure("the worker against Quix Streams", ours.rate / quix.rate, "times", at_least=2)
    yield Figure("  for each second of processor time", ours.cpu_rate / quix.cpu_rate, "times")


def logs(count: int) -> list[Record]:
    """`count` from each service, in order of time. Their keys say nothing of the service."""
    names, runs = network("small-pre").nodes, normal_events("small", count)
    times, nodes = (np.concatenate([runs[n % len(runs)][part] for n in range(SERVICES)]) for part in (0, 1))
    return [
        (b"%d" % row, _log(row, START + times.item(row), f"service-{row // count}", names[nodes[row]]))
        for row in np.argsort(times, kind="stable").tolist()
    ]


def _log(number: int, time: float, service: str, action: str) -> bytes:
    log = {
        "@timestamp": datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds"),
        "level": "info",
        "service": {"name": service, "version": "1.4.2"},
        "event": {"action": action, "duration": number % 9973},
        "http": {"method": "GET", "status": 200},
        "trace_id": f"{number * 0x9E3779B97F4A7C15:032x}",
        "message": "",
    }
    room = RECORD_BYTES - len(msgspec.json.encode(log))
    return msgspec.json.encode(log | {"message": ("the request was served " * 9)[:room]})


class _Child(Process):
    """The process in which a worker reads its sources."""

    def __init__(self, parent: Process) -> None:
        self._parent = parent.pid

    @property
    def pid(self) -> int:
        return int(Path(f"/proc/{self._parent}/task/{self._parent}/children").read_text().split()[0])


def _new_topic(job: Rig) -> str:
    (topic,) = ensure_topics(replace(job.kafka, partitions=PARTITIONS), f"{job.kafka.topic_prefix}-logs")
    admin = connect(job.kafka)
    job.stack.callback(lambda: admin.delete_topics([topic])[topic].result())
    return topic


def _worker(address: str, records: list[Record]) -> Run:
    """With the default `lateness`, which a run of less than five seconds has to wait out."""
    with rig(address) as job:
        topic = _new_topic(job)
        source = SourceSettings(topic=topic, time="@timestamp", network="service.name", node="event.action")
        save_settings(replace(load_settings(job.config), sources=(source,)), job.config)
        (worker,) = job.start_workers(1)
        wait_for(lambda: f"reading {topic}" in worker.log, "the source to be read")
        return job.drain(topic, records, len(records), [worker], _Child(worker))


def _quix(address: str, records: list[Record]) -> Run:
    """It times itself from its first record to its last, so that starting up is not held against it."""
    python, script = installed(QUIX.replace("==", "-"), QUIX), Path(__file__).with_name("quix_peer.py")
    with rig(address) as job:
        topic, sender = _new_topic(job), Sender(job.kafka)
        for key, value in records:
            sender.send(topic, key, value)
        sender.flush()
        command = [str(python), str(script), address, topic, str(len(records)), "--group-by"]
        output = subprocess.run(command, cwd=job.folder, stdout=subprocess.PIPE, check=True, timeout=PATIENCE).stdout
        return Run(len(records), *map(float, output.split()[-2:]))
