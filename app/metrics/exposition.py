"""Values of the catalogue's metrics, turned into what prometheus-client writes out."""

import os
from bisect import bisect_left
from collections.abc import Iterable
from itertools import accumulate

import prometheus_client

from app.kafka.backlog import Backlog
from app.metrics.catalogue import Metric
from detectors import InputError

_BOUNDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0)


class Durations:
    """A histogram of seconds."""

    def __init__(self) -> None:
        self.counts = [0] * (len(_BOUNDS) + 1)
        self.total = 0.0

    def add(self, seconds: float) -> None:
        self.counts[bisect_left(_BOUNDS, seconds)] += 1
        self.total += seconds


class Scrape:
    """The samples of one scrape, as a collector."""

    def __init__(self) -> None:
        self._families: dict[Metric, prometheus_client.Metric] = {}

    def add(self, metric: Metric, value: float | None, *labels: str) -> None:
        """`labels` are values, in the catalogue's order. A value of None leaves the series out."""
        if value is not None:
            self._family(metric).add_sample(str(metric), dict(zip(metric.labels, labels, strict=True)), value)

    def add_durations(self, metric: Metric, durations: Durations) -> None:
        family = self._family(metric)
        for bound, count in zip((*map(str, _BOUNDS), "+Inf"), accumulate(durations.counts), strict=True):
            family.add_sample(f"{metric}_bucket", {"le": bound}, count)
        family.add_sample(f"{metric}_count", {}, sum(durations.counts))
        family.add_sample(f"{metric}_sum", {}, durations.total)

    def add_backlogs(self, backlogs: Iterable[Backlog]) -> None:
        for backlog in backlogs:
            labels = (backlog.topic, str(backlog.partition))
            self.add(Metric.PARTITION_OFFSET, backlog.offset, *labels)
            self.add(Metric.PARTITION_WAITING_RECORDS, backlog.waiting, *labels)
            self.add(Metric.PARTITION_HELD_RECORDS, backlog.held, *labels)

    def collect(self) -> Iterable[prometheus_client.Metric]:
        return self._families.values()

    def _family(self, metric: Metric) -> prometheus_client.Metric:
        if metric not in self._families:
            name = str(metric).removesuffix("_total")
            self._families[metric] = prometheus_client.Metric(name, metric.meaning, metric.kind)
        return self._families[metric]


def cannot_listen(host: str, port: int, error: OSError, remedy: str) -> InputError:
    cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
    return InputError(f"cannot listen on {host}:{port}: {cause}; {remedy}")
