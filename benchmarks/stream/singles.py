"""One event in each record: the worker against a Faust agent that does nothing, and `pack` against Quix Streams."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import msgspec

from app.kafka.sender import Sender
from benchmarks.figures import Figure, network
from benchmarks.released import installed
from benchmarks.stream.rig import Record, Run, interleaved, normal_events, rig, scaled
from harness.broker import any_broker
from harness.workers import PATIENCE, Process, wait_for

NETWORK_COUNT = 100
QUIX = "quixstreams==3.28.1"


def measure() -> Iterator[Figure]:
    names = network("small-pre").nodes
    sources = [
        [
            msgspec.json.encode({"node": names[node], "time": time})
            for node, time in zip(nodes, times.tolist(), strict=True)
        ]
        for times, nodes in normal_events("small", scaled(20_000))
    ]
    records = list(interleaved(sources, NETWORK_COUNT))
    with any_broker() as address:
        worker = _direct(address, records[: len(records) // 2])
        faust = _peer(address, Path(sys.executable), "faust_peer.py", records[: len(records) // 10])
        packed = _through_pack(address, records)
        quix = _peer(address, _quix_python(), "quix_peer.py", records[: len(records) // 2])
    yield Figure("worker", worker.rate, "events/s")
    yield Figure("Faust agent that does nothing", faust.rate, "events/s")
    yield Figure("worker against that agent", worker.rate / faust.rate, "times", at_least=0.7)
    yield Figure("pack and a worker, end to end", packed.rate, "events/s")
    yield Figure("Quix Streams with one counter for each key", quix.rate, "events/s")
    yield Figure("pack and a worker against Quix Streams", packed.rate / quix.rate, "times", at_least=1)
    yield Figure("  for each second of processor time", packed.cpu_rate / quix.cpu_rate, "times")


def _direct(address: str, records: list[Record]) -> Run:
    with rig(address) as job:
        return job.drain(job.kafka.events_topic, records, len(records), job.start_workers(1))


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
    return installed(QUIX.replace("==", "-"), QUIX)
