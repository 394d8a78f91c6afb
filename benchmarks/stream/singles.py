"""One event in each record: the worker against the first release, Quix Streams and an idle Faust agent."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from app.kafka.sender import Sender
from benchmarks import released
from benchmarks.figures import Figure
from benchmarks.stream.rig import Record, Run, in_turns, rig, scaled, single_records
from harness.broker import any_broker
from harness.workers import PATIENCE, Process, wait_for

NETWORK_COUNT = 100
QUIX = "quixstreams==3.28.1"


def measure() -> Iterator[Figure]:
    records = single_records("small", NETWORK_COUNT, scaled(40_000))
    some = records[: len(records) // 4]
    with any_broker() as address:
        worker, first = in_turns(lambda: _direct(address, records), lambda: _direct(address, some, released.python()))
        quix = _peer(address, _quix_python(), "quix_peer.py", some)
        faust = _peer(address, Path(sys.executable), "faust_peer.py", some[: len(some) // 10])
        packed = _through_pack(address, some)
    yield Figure("worker", worker.rate, "events/s")
    yield Figure("  against the first release", worker.rate / first.rate, "times", at_least=3)
    yield Figure("  against Quix Streams with one counter for each key", worker.rate / quix.rate, "times", at_least=5)
    yield Figure("  against a Faust agent that does nothing", worker.rate / faust.rate, "times")
    yield Figure("pack and a worker, end to end, against Quix Streams", packed.rate / quix.rate, "times", at_least=1)


def _direct(address: str, records: list[Record], python: Path | None = None) -> Run:
    with rig(address) as job:
        return job.drain(job.kafka.events_topic, records, len(records), job.start_workers(1, python))


def _through_pack(address: str, records: list[Record]) -> Run:
    with rig(address) as job, Process(job.folder / "pack", "pack", "--config", job.config) as pack:
        workers = job.start_workers(1)
        wait_for(lambda: "packing partitions" in pack.log, "pack to start")
        return job.drain(job.kafka.unpacked_topic, records, len(records), workers, pack)


def _peer(address: str, python: Path, script: str, records: list[Record]) -> Run:
    """A peer times itself from its first record to its last, so that starting up is not held against it."""
    with rig(address) as job:
        sender = Sender(job.kafka)
        for key, value in records:
            sender.send(job.kafka.events_topic, key, value)
        sender.flush()
        command: list[str | Path] = [
            python,
            Path(__file__).with_name(script),
            address,
            job.kafka.events_topic,
            str(len(records)),
        ]
        output = subprocess.run(command, cwd=job.folder, stdout=subprocess.PIPE, check=True, timeout=PATIENCE).stdout
        return Run(len(records), *map(float, output.split()[-2:]))


def _quix_python() -> Path:
    """Quix Streams needs an older confluent-kafka than hawkeswatch does, so it has an environment of its own."""
    return released.installed(QUIX.replace("==", "-"), QUIX)
