"""Scrapes of one real worker that holds 10,000 networks, some of which are firing."""

import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from app import EventProducer
from app.settings import NetworkRule, Settings, save_settings
from app.settings.detectors import CusumSettings, ScanSettings
from app.settings.metrics import MetricsSettings
from benchmarks.figures import GRID, NETWORKS, Figure, network
from detectors import simulate
from harness.broker import any_broker, fresh_settings
from harness.workers import Worker

COUNT = 10_000
CHANGED = frozenset(f"network-{number}" for number in range(0, COUNT, 100))
CAP = MetricsSettings().max_networks


def measure() -> Iterator[Figure]:
    with (
        any_broker() as address,
        tempfile.TemporaryDirectory() as folder,
        crowded_worker(address, Path(folder)) as worker,
    ):
        seconds, worked = [], []
        # They span two checkpoint intervals, so one may wait behind the last networks' snapshots.
        for _ in range(40):
            time.sleep(0.25)
            began, worked_before = time.perf_counter(), worker.processor_seconds()
            _, text = worker.get("/metrics")
            seconds.append(time.perf_counter() - began)
            worked.append(worker.processor_seconds() - worked_before)
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    named = {sample.labels["network"] for sample in samples if "network" in sample.labels}
    yield Figure("Median scrape, 10,000 networks", statistics.median(seconds), "s")
    yield Figure("Slowest of 40 scrapes", max(seconds), "s", at_most=1.0)
    yield Figure("Worker's processor time during a scrape, median", statistics.median(worked), "s")
    yield Figure("Worker's processor time during a scrape, greatest", max(worked), "s")
    yield Figure("Networks with series of their own", len(named), at_most=CAP)
    yield Figure("Series in a scrape", len(samples))
    yield Figure("Size of a scrape", len(text) / 1000, "kB")


@contextmanager
def crowded_worker(address: str, folder: Path) -> Iterator[Worker]:
    """A worker that has taken the events of every network. Those in `CHANGED` have changed, and the rest have not."""
    kafka, pre = fresh_settings(address), network("small-pre")
    detectors = (
        CusumSettings(name="known", post=NETWORKS / "small-post.json", threshold=12.0),
        ScanSettings(name="any", threshold=20.0),
    )
    rule = NetworkRule(match="*", model=NETWORKS / "small-pre.json", grid=GRID, detectors=detectors)
    save_settings(Settings(version=1, kafka=kafka, networks=(rule,)), folder / "settings.yaml")
    changed = simulate(pre, 200.0, seed=1, post=network("small-post"), change_at=0.0)
    steady = [simulate(pre, 12.0, seed=seed) for seed in range(50)]
    with Worker(folder / "settings.yaml", folder) as worker:
        sent = 0
        with EventProducer(kafka) as producer:
            for number in range(COUNT):
                name = f"network-{number}"
                times, nodes = changed if name in CHANGED else steady[number % len(steady)]
                producer.send(name, times, nodes, names=pre.nodes)
                sent += len(times)

        def has_taken_all() -> bool:
            # Scraping without a pause would take the worker's time.
            time.sleep(1)
            return worker.metric("events_total") == sent

        worker.wait_for(has_taken_all, "every event")
        yield worker
