"""The time from a record to its alarm, at half of what one worker can take live."""

import threading
import time
from collections.abc import Iterator

import numpy as np

from app import AlarmConsumer
from app.kafka.sender import Sender
from app.records import encode_events
from benchmarks.figures import Figure, network
from benchmarks.stream.packed import NETWORK_COUNT, RECORD_EVENTS
from benchmarks.stream.rig import SCALE, packed_records, rig, scaled
from detectors import simulate
from harness.broker import any_broker
from harness.workers import PATIENCE

RUNS = 3
LIGHTER_LOADS = {"a quarter": 1 / 4, "a tenth": 1 / 10}
PROBE_SECONDS = 30 * SCALE
PROBES_PER_SECOND = 40


def measure() -> Iterator[Figure]:
    with any_broker() as address:
        capacity = live_capacity(address)
        loads, delays = zip(*(latencies(address, capacity / 2) for _ in range(RUNS)), strict=True)
        lighter = {name: latencies(address, capacity * share)[1] for name, share in LIGHTER_LOADS.items()}
    yield Figure("live capacity", capacity / 1e6, "M events/s")
    yield Figure("least load during a run", min(loads) / capacity, "of that", at_least=0.49)
    yield Figure("record to alarm, median", np.median(np.concatenate(delays)) * 1000, "ms")
    for number, run in enumerate(delays, 1):
        yield Figure(f"  p99 in run {number}", np.percentile(run, 99) * 1000, "ms", at_most=100)
    for name, run in lighter.items():
        yield Figure(f"at {name} of the capacity, median", np.median(run) * 1000, "ms")
        yield Figure("  p99", np.percentile(run, 99) * 1000, "ms")


def live_capacity(address: str) -> float:
    records = packed_records("small", NETWORK_COUNT, scaled(600), RECORD_EVENTS)
    with rig(address) as job:
        return job.flood(records, len(records) * RECORD_EVENTS, job.start_workers(1)).rate


def latencies(address: str, rate: float) -> tuple[float, list[float]]:
    """The load that the worker took, and each probe's time from being due to its alarm being read.

    A probe is one record of a changed network. Timing it from its schedule counts any delay in sending it too.
    """
    records_each = round(rate * PROBE_SECONDS / RECORD_EVENTS / NETWORK_COUNT)
    load = packed_records("small", NETWORK_COUNT, records_each, RECORD_EVENTS)
    changed = network("small-post")
    times, nodes = simulate(changed, 150.0, seed=0)
    probe = encode_events(changed.nodes, nodes, times)
    # At random moments, so that they cannot keep step with the checkpoints.
    moments = np.random.default_rng(0).uniform(0, PROBE_SECONDS, round(PROBE_SECONDS * PROBES_PER_SECOND))
    due = {f"probe-{number}": moment for number, moment in enumerate(moments.tolist())}
    schedule = [(PROBE_SECONDS * place / len(load), record) for place, record in enumerate(load)]
    schedule += [(moment, (name.encode(), probe)) for name, moment in due.items()]
    schedule.sort(key=lambda entry: entry[0])

    with rig(address) as job, AlarmConsumer(job.kafka) as alarms:
        (worker,), sender = job.start_workers(1), Sender(job.kafka)
        sender.send(job.kafka.events_topic, b"warm-up", probe)
        if alarms.poll(PATIENCE) is None:
            raise RuntimeError("the probe raises no alarm")
        began = time.monotonic()

        def send() -> None:
            for moment, (key, value) in schedule:
                if (wait := began + moment - time.monotonic()) > 0.001:
                    time.sleep(wait)
                sender.send(job.kafka.events_topic, key, value)
            sender.flush()

        feeder = threading.Thread(target=send)
        feeder.start()
        delays = []
        while due:
            if (alarm := alarms.poll(PATIENCE)) is None:
                raise TimeoutError(f"{len(due)} probes raised no alarm")
            if alarm.network in due:
                delays.append(time.monotonic() - began - due.pop(alarm.network))
        feeder.join()
        seconds = time.monotonic() - began
        return worker.metric("events_total") / seconds, delays
