"""The metrics of one `pack` stage."""

from collections import Counter
from collections.abc import Callable, Iterable

import prometheus_client

from app.kafka.backlog import Backlog
from app.metrics.catalogue import Metric
from app.metrics.exposition import Scrape, cannot_listen
from app.records import Reason


class PackMetrics:
    def __init__(self) -> None:
        self.records_read = self.records_sent = 0
        self.dead_letters = Counter({Reason.OVER_LIMIT: 0, Reason.LOST_RECORDS: 0, Reason.UNMAPPABLE: 0})
        self._backlogs: Callable[[], list[Backlog]] = list

    def serve(self, host: str, port: int, backlogs: Callable[[], list[Backlog]]) -> None:
        """Answer scrapes from another thread, so that they go on while the stage waits for Kafka."""
        self._backlogs = backlogs
        registry = prometheus_client.CollectorRegistry()
        registry.register(self)
        prometheus_client.ProcessCollector(registry=registry)
        try:
            prometheus_client.start_http_server(port, host, registry)
        except OSError as error:
            raise cannot_listen(host, port, error, "set worker.host or --port") from None

    def collect(self) -> Iterable[prometheus_client.Metric]:
        scrape = Scrape()
        scrape.add(Metric.PACK_RECORDS_READ_TOTAL, self.records_read)
        scrape.add(Metric.PACK_RECORDS_SENT_TOTAL, self.records_sent)
        for reason, count in self.dead_letters.items():
            scrape.add(Metric.DEAD_LETTERS_TOTAL, count, reason.value)
        scrape.add_backlogs(self._backlogs())
        return scrape.collect()
