"""Packed records over 100 networks: throughput against the first release, and one worker against two."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import released
from benchmarks.figures import Figure
from benchmarks.stream.rig import Run, in_turns, packed_records, rig, scaled
from harness.broker import any_broker

NETWORK_COUNT = 100
RECORD_EVENTS = 1000


def measure() -> Iterator[Figure]:
    with any_broker() as address:
        run = partial(throughput, address, 60_000_000)
        one, first = in_turns(run, partial(run, python=released.python()))
        yield Figure("one worker, CUSUM, 1,000 events a record", one.rate / 1e6, "M events/s")
        yield Figure("  against the first release", one.rate / first.rate, "times", at_least=1.7)
        for name, other in {
            "100 events a record": throughput(address, 20_000_000, record_events=100),
            "10,000 events a record": run(record_events=10_000),
            "100-node networks": run(size="large"),
            "scan in place of CUSUM": throughput(address, 20_000_000, kind="scan"),
        }.items():
            yield Figure(f"  with {name}", other.rate / 1e6, "M events/s")
        two = run(workers=2)
        yield Figure("two workers against one", two.rate / one.rate, "times")
        yield Figure("  for each second of processor time", two.cpu_rate / one.cpu_rate, "times")


def throughput(
    address: str,
    events: int,
    *,
    record_events: int = RECORD_EVENTS,
    size: str = "small",
    kind: str = "cusum",
    workers: int = 1,
    python: Path | None = None,
) -> Run:
    records = packed_records(size, NETWORK_COUNT, scaled(events // NETWORK_COUNT // record_events), record_events)
    with rig(address, size, [kind]) as job:
        started = job.start_workers(workers, python)
        return job.drain(job.kafka.events_topic, records, len(records) * record_events, started)
