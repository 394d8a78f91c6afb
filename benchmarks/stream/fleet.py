"""Many networks on one worker, with the default detector: its speed and peak memory."""

import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from app.settings.worker import WorkerSettings
from benchmarks import released
from benchmarks.figures import Figure
from benchmarks.stream.rig import Record, Run, in_turns, packed_records, rig, scaled, single_records
from harness.broker import any_broker

NETWORK_COUNT, RECORD_EVENTS = 10_000, 200
SPARSE_COUNT, SPARSE_EVENTS = 100_000, 50


def measure() -> Iterator[Figure]:
    records = packed_records("small", NETWORK_COUNT, scaled(30), RECORD_EVENTS)
    peaks: dict[Path | None, list[int]] = defaultdict(list)

    def timed(address: str, python: Path | None) -> Run:
        run, peak = drain(address, records, RECORD_EVENTS, python)
        peaks[python].append(peak)
        return run

    with any_broker() as address:
        run, first = in_turns(lambda: timed(address, None), lambda: timed(address, released.python()))
        singles, _ = drain(address, single_records("small", NETWORK_COUNT, scaled(200)), 1)
        _, sparse_peak = drain(address, packed_records("small", scaled(SPARSE_COUNT), 1, SPARSE_EVENTS), SPARSE_EVENTS)
    peak, first_peak = max(peaks[None]), max(peaks[released.python()])
    yield Figure(f"{NETWORK_COUNT:,} networks, {RECORD_EVENTS} events a record", run.rate / 1e6, "M events/s")
    yield Figure("  against the first release", run.rate / first.rate, "times", at_least=4)
    yield Figure("  peak memory", peak / 2**20, "MiB")
    yield Figure("  against the first release", peak / first_peak, "times", at_most=1)
    yield Figure(f"{NETWORK_COUNT:,} networks, single events", singles.rate, "events/s")
    yield Figure(f"{scaled(SPARSE_COUNT):,} sparse networks, peak memory", sparse_peak / 2**20, "MiB", at_most=4096)


def drain(address: str, records: list[Record], record_events: int, python: Path | None = None) -> tuple[Run, int]:
    """The run, and the worker's peak memory."""
    with rig(address, "small", ["scan"]) as job:
        (worker,) = job.start_workers(1, python)
        run = job.drain(job.kafka.events_topic, records, len(records) * record_events, [worker])
        # The peak must include the checkpoint that follows the backlog.
        time.sleep(1.5 * WorkerSettings().checkpoint_interval)
        return run, worker.memory("VmHWM")
