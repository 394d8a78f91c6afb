"""The metrics of one worker."""

import heapq
import time
from collections.abc import Callable, Iterable
from importlib.metadata import version

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from app.kafka.backlog import Backlog
from app.metrics.catalogue import Metric
from app.metrics.exposition import Durations, Scrape
from app.metrics.network import Ledger, NetworkMetrics
from app.monitor.status import NetworkStatus
from app.records import Reason
from app.settings.metrics import MetricsSettings

# A silent or skewed network is near no threshold, yet its name is needed, so each kind may take one place in this many.
_SILENT_SHARE = 10


class Metrics:
    """Feeding it only adds numbers; the work is done in `render`. Use it from one thread."""

    def __init__(self, settings: MetricsSettings, clock: Callable[[], float] = time.monotonic) -> None:
        self._cap = settings.max_networks
        self._clock = clock
        self._ledger = Ledger(settings.hold, clock)
        self._networks: dict[int, dict[str, NetworkMetrics]] = {}
        self._lag: dict[int, int] = {}
        self._backlogs: list[Backlog] = []
        self._records = self.networks_cut_off = 0
        self.paging_failures: Callable[[], dict[str, float]] = dict
        # Prometheus sees an increase only in a counter that it has already seen at zero.
        self._dead_letters = dict.fromkeys(map(str, Reason), 0)
        self._batches, self._checkpoints = Durations(), Durations()
        self._recovery_began: float | None = clock()
        self._recovery_took = 0.0
        self._version = version("hawkeswatch")
        self._process = CollectorRegistry()
        ProcessCollector(registry=self._process)

    def track(self, partition: int, network: str, status: NetworkStatus, state_bytes: int = 0) -> NetworkMetrics:
        """Start to follow a new or restored network. Its earlier events are not counted as this worker's."""
        tracked = self._networks.setdefault(partition, {})[network] = NetworkMetrics(self._ledger, status, state_bytes)
        return tracked

    def forget(self, partition: int, network: str) -> None:
        self._networks.get(partition, {}).pop(network, None)

    def revoke(self, partitions: Iterable[int]) -> None:
        """Drop the series of partitions that have gone to another worker."""
        for partition in partitions:
            self._networks.pop(partition, None)
            self._lag.pop(partition, None)

    def count_batch(self, records: int, seconds: float) -> None:
        self._records += records
        self._batches.add(seconds)

    def count_checkpoint(self, seconds: float) -> None:
        self._checkpoints.add(seconds)

    def count_dead_letter(self, reason: str, count: int = 1) -> None:
        self._dead_letters[reason] += count

    def set_lag(self, partition: int, records: int) -> None:
        self._lag[partition] = records

    def set_backlogs(self, backlogs: list[Backlog]) -> None:
        self._backlogs = backlogs

    def begin_recovery(self) -> None:
        if self._recovery_began is None:
            self._recovery_began = self._clock()

    def end_recovery(self) -> None:
        if self._recovery_began is not None:
            self._recovery_took = self._clock() - self._recovery_began
            self._recovery_began = None

    def render(self) -> bytes:
        """A scrape, in Prometheus's text format. It has no effect on later ones."""
        scrape, now = Scrape(), self._clock()
        tracked = [each for partition in self._networks.values() for each in partition.values()]
        networks = [each for each in tracked if not each.is_shard]
        urgency = {network: network.urgency(now) for network in networks}
        shown = self._choose(urgency)
        for network in shown:
            network.add_to(scrape, now)
        scrape.add(Metric.NETWORKS, len(networks))
        scrape.add(Metric.NETWORKS_FIRING, sum(is_firing for is_firing, _ in urgency.values()))
        scrape.add(Metric.NETWORKS_SILENT, sum(network.silent for network in networks))
        scrape.add(Metric.NETWORKS_CUT_OFF, self.networks_cut_off)
        scrape.add(Metric.NETWORKS_SKEWED, sum(bool(network.clock_offsets) for network in networks))
        scrape.add(Metric.NETWORKS_WARMING_UP, sum(network.status.phase == "warming_up" for network in networks))
        scrape.add(Metric.NETWORKS_OMITTED, len(networks) - len(shown))
        scrape.add(Metric.STATE_BYTES, sum(each.state_bytes for each in tracked))
        self._add_totals(scrape, now)
        return generate_latest(scrape) + generate_latest(self._process)

    def _choose(self, urgency: dict[NetworkMetrics, tuple[bool, float]]) -> list[NetworkMetrics]:
        """The firing networks, then some silent and skewed ones, then those nearest a threshold, up to the cap."""
        leaders = heapq.nlargest(self._cap, urgency, key=urgency.__getitem__)
        firing = [network for network in leaders if urgency[network][0]]
        silent = [network for network in urgency if network.silent][: self._cap // _SILENT_SHARE]
        skewed = [network for network in urgency if network.clock_offsets][: self._cap // _SILENT_SHARE]
        # A producer with another partitioner can put one name on two partitions.
        by_name: dict[str, NetworkMetrics] = {}
        for network in firing + silent + skewed + leaders:
            by_name.setdefault(network.status.network, network)
        return list(by_name.values())[: self._cap]

    def _add_totals(self, scrape: Scrape, now: float) -> None:
        scrape.add(Metric.RECORDS_TOTAL, self._records)
        scrape.add(Metric.REPEATS_TOTAL, self._ledger.repeats)
        scrape.add(Metric.EVENTS_TOTAL, self._ledger.events)
        for status, count in self._ledger.alarms.items():
            scrape.add(Metric.ALARMS_TOTAL, count, status)
        for reason, count in self._dead_letters.items():
            scrape.add(Metric.DEAD_LETTERS_TOTAL, count, reason)
        for partition, records in self._lag.items():
            scrape.add(Metric.CONSUMER_LAG_RECORDS, records, str(partition))
        for destination, seconds in self.paging_failures().items():
            scrape.add(Metric.PAGING_FAILING_SECONDS, seconds, destination)
        scrape.add_backlogs(self._backlogs)
        scrape.add_durations(Metric.BATCH_DURATION_SECONDS, self._batches)
        scrape.add_durations(Metric.CHECKPOINT_DURATION_SECONDS, self._checkpoints)
        began = self._recovery_began
        scrape.add(Metric.RECOVERING, began is not None)
        scrape.add(Metric.RECOVERY_DURATION_SECONDS, self._recovery_took if began is None else now - began)
        scrape.add(Metric.BUILD_INFO, 1, self._version)
