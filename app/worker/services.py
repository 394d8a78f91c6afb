"""What all the partitions of one worker share."""

from dataclasses import dataclass, field

from app.metrics import Metrics
from app.monitor import Plans
from app.settings import Settings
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
