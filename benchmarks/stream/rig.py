"""What the stream benchmarks share: topics, settings, records, and the timing of a backlog."""

import os
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import msgspec

from app.kafka.cluster import connect, ensure_topics, worker_topics
from app.kafka.sender import Sender
from app.records import encode_events
from app.settings import NetworkRule, Settings, save_settings
from app.settings.detectors import CusumSettings, DetectorSettings, ScanSettings
from benchmarks.figures import NETWORKS, network
from detectors import simulate
from detectors.compiled import Floats, Indices
from harness.broker import fresh_settings
from harness.transactions import AtomicSender
from harness.workers import PATIENCE, Process, Worker

SCALE = float(os.environ.get("STREAM_BENCH_SCALE", 1))
GRID = 5.0

# Networks take turns among this many simulations, which keeps the benchmark's own memory small.
_SIMULATIONS = 10
_LONGEST_TRANSACTION = 900.0

Record = tuple[bytes, bytes]


class Run(NamedTuple):
    events: int
    seconds: float
    cpu_seconds: float

    @property
    def rate(self) -> float:
        return self.events / self.seconds

    @property
    def cpu_rate(self) -> float:
        return self.events / self.cpu_seconds

    def followed_by(self, other: "Run") -> "Run":
        return Run(self.events + other.events, self.seconds + other.seconds, self.cpu_seconds + other.cpu_seconds)


class Rig:
    """Topics of its own, and settings that watch every network on them. Closing `stack` removes it all."""

    def __init__(self, stack: ExitStack, address: str, size: str, kinds: Sequence[str]) -> None:
        self.stack, self.kafka = stack, fresh_settings(address)
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.config = self.folder / "settings.yaml"
        known: dict[str, DetectorSettings] = {
            "cusum": CusumSettings(name="cusum", post=NETWORKS / f"{size}-post.json", threshold=20.0),
            "scan": ScanSettings(name="scan", threshold=30.0),
        }
        detectors = tuple(known[kind] for kind in kinds)
        rule = NetworkRule(match="*", model=NETWORKS / f"{size}-pre.json", grid=GRID, detectors=detectors)
        save_settings(Settings(version=1, kafka=self.kafka, networks=(rule,)), self.config)
        topics = [*ensure_topics(self.kafka, *worker_topics(self.kafka), self.kafka.unpacked_topic)]
        stack.callback(self._delete, topics)

    def start_workers(self, count: int, python: Path | None = None) -> list[Worker]:
        folders = (self.folder / f"worker-{n}" for n in range(count))
        workers = [self.stack.enter_context(Worker(self.config, folder, python=python)) for folder in folders]
        share = self.kafka.partitions // count
        workers[0].wait_for(lambda: all(w.ready and w.partitions == share for w in workers), "the partitions")
        return workers

    def drain(
        self, topic: str, records: Iterable[Record], events: int, workers: Sequence[Worker], *others: Process
    ) -> Run:
        """Time a backlog."""
        with self.backlog(topic, records):
            finish = _start_timing(events, workers, others)
        return finish()

    @contextmanager
    def backlog(self, topic: str, records: Iterable[Record]) -> Iterator[None]:
        """It is written in one transaction, so it appears at once at the end, with the producer's work done."""
        sender = AtomicSender(self.kafka, f"{self.kafka.topic_prefix}.bench", _LONGEST_TRANSACTION)
        with sender.transaction():
            for key, value in records:
                sender.send(topic, key, value)
            sender.flush()
            yield

    def flood(self, records: Iterable[Record], events: int, workers: Sequence[Worker]) -> Run:
        """Time live records, which are sent as fast as they can be while the workers take them."""
        sender, finish = Sender(self.kafka), _start_timing(events, workers, ())
        for key, value in records:
            sender.send(self.kafka.events_topic, key, value)
        sender.flush()
        return finish()

    def _delete(self, topics: list[str]) -> None:
        admin = connect(self.kafka)
        for deleted in admin.delete_topics(topics).values():
            deleted.result()


@contextmanager
def rig(address: str, size: str = "small", kinds: Sequence[str] = ("cusum",)) -> Iterator[Rig]:
    with ExitStack() as stack:
        yield Rig(stack, address, size, kinds)


def in_turns(first: Callable[[], Run], second: Callable[[], Run]) -> tuple[Run, Run]:
    """The totals of two runs each, in an order that shares out a drift in the machine's speed."""
    outer, inner, inner_again, outer_again = first(), second(), second(), first()
    return outer.followed_by(outer_again), inner.followed_by(inner_again)


def normal_events(size: str, count: int) -> list[tuple[Floats, Indices]]:
    """A few simulations with no change, of exactly `count` events each."""
    model = network(f"{size}-pre")
    horizon = (1.2 * count + 500) / model.mean_rates().sum()
    runs = (simulate(model, horizon, seed=seed) for seed in range(_SIMULATIONS))
    return [(times[:count], nodes[:count]) for times, nodes in runs]


def packed_records(size: str, networks: int, records_each: int, record_events: int) -> list[Record]:
    """The networks' records in turn, as live sources would interleave them."""
    names = network(f"{size}-pre").nodes
    parts = [slice(n * record_events, (n + 1) * record_events) for n in range(records_each)]
    runs = normal_events(size, records_each * record_events)
    return list(
        interleaved([[encode_events(names, nodes[p], times[p]) for p in parts] for times, nodes in runs], networks)
    )


def single_records(size: str, networks: int, events_each: int) -> list[Record]:
    names, encode = network(f"{size}-pre").nodes, msgspec.json.encode
    sources = [
        [encode({"node": names[node], "time": time}) for node, time in zip(nodes, times.tolist(), strict=True)]
        for times, nodes in normal_events(size, events_each)
    ]
    return list(interleaved(sources, networks))


def interleaved(sources: list[list[bytes]], networks: int) -> Iterator[Record]:
    keys = [b"network-%d" % number for number in range(networks)]
    for values in zip(*sources, strict=True):
        for number, key in enumerate(keys):
            yield key, values[number % len(values)]


def scaled(count: int) -> int:
    return max(round(count * SCALE), 1)


def _start_timing(events: int, workers: Sequence[Worker], others: Sequence[Process]) -> Callable[[], Run]:
    """The result waits until the workers have taken that many more events."""
    processes = [*workers, *others]
    before, cpu_before, began = _taken(workers), _cpu_seconds(processes), time.monotonic()

    def finish() -> Run:
        pause = 0.3
        while True:
            time.sleep(pause)
            done, seconds = _taken(workers) - before, time.monotonic() - began
            if done >= events:
                break
            if seconds > PATIENCE:
                raise TimeoutError(f"only {done:,} of {events:,} events were taken:\n{workers[0].log[-2000:]}")
            # A scrape costs the worker time, so look often only near the end.
            pause = min(max(seconds * (events - done) / max(done, 1) / 2, 0.05), 2.0)
        if done != events:
            raise RuntimeError(f"{done:,} events were counted, but {events:,} were sent")
        return Run(events, seconds, _cpu_seconds(processes) - cpu_before)

    return finish


def _taken(workers: Sequence[Worker]) -> int:
    return round(sum(worker.metric("events_total") for worker in workers))


def _cpu_seconds(processes: Sequence[Process]) -> float:
    return sum(process.processor_seconds() for process in processes)
