"""What all the partitions of one worker share."""

from dataclasses import dataclass, field
from functools import cached_property

from app.metrics import Metrics
from app.monitor import Plans
from app.settings import Settings
from app.sharding.monitors import Monitors
from app.worker.outputs import Outputs
from app.worker.pipeline import Pipeline
from app.worker.tasks import Tasks


@dataclass
class Services:
    settings: Settings
    plans: Plans
    metrics: Metrics
    outputs: Outputs
    tasks: Tasks
    network_count: int = 0
    pipeline: Pipeline = field(default_factory=Pipeline)

    @cached_property
    def monitors(self) -> Monitors:
        return Monitors(self.plans, self.settings.kafka.partitions)
