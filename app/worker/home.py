"""What the networks of one partition share."""

from collections.abc import Callable

from app.monitor import Rejection
from app.monitor.clocks import Arrival
from app.records import DeadLetter
from app.worker.columns import KafkaRecord
from app.worker.services import Services
from app.worker.statistics import Statistics
from app.worker.views import Views


class Home:
    """`changed` names the networks that the next checkpoint must write."""

    def __init__(self, services: Services, partition: int, on_change: Callable[[], None], views: Views) -> None:
        self.services, self.partition, self._on_change, self.views = services, partition, on_change, views
        self.statistics = Statistics(services.settings.worker.statistics_interval, services.outputs.statistic)
        self.changed: set[str] = set()

    def touch(self, network: str) -> None:
        self.changed.add(network)
        self.views.changed[network] = None
        self._on_change()

    def partition_of(self, record: KafkaRecord | Arrival) -> int:
        """Only a record that may have been handed over from another partition says which it is from."""
        return getattr(record, "partition", self.partition)

    def reject(self, network: str | None, rejection: Rejection, source: KafkaRecord | Arrival | int) -> None:
        """Send a dead letter about a record, or else about what had happened by an offset."""
        key = network.encode() if network else None
        if isinstance(source, int):
            partition, offset, value = self.partition, source, rejection.remainder
        else:
            partition, offset, value = self.partition_of(source), source.offset, source.value
            key = key if isinstance(source, Arrival) else source.key
        letter = DeadLetter(
            reason=rejection.reason,
            detail=rejection.detail,
            network=network,
            count=rejection.events,
            topic=self.services.settings.kafka.events_topic,
            partition=partition,
            offset=offset,
            key=key,
            value=value,
            remainder=rejection.remainder,
        )
        self.services.outputs.dead_letter(letter)
        self.views.saw_dead_letter(letter)
