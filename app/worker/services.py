"""What all the partitions of one worker share."""

import asyncio
from contextlib import AbstractAsyncContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property

from app.metrics import Metrics
from app.monitor import Plans
from app.settings import Settings
from app.sharding.monitors import Monitors
from app.worker.outputs import Outputs
from app.worker.pipeline import Pipeline
from app.worker.tasks import Tasks

MANY_NETWORKS = 1000


@dataclass
class Services:
    settings: Settings
    plans: Plans
    metrics: Metrics
    outputs: Outputs
    tasks: Tasks
    partition_count: int = 0
    network_count: int = 0
    # The partitions that hold more than their latest fetch.
    backlogged: set[int] = field(default_factory=set)
    pipeline: Pipeline = field(default_factory=Pipeline)
    _checkpointing: asyncio.Lock = field(default_factory=asyncio.Lock)

    def checkpoint_turn(self) -> AbstractAsyncContextManager[None]:
        """A checkpoint holds several copies of its networks' state, so where there are many, partitions take turns."""
        return self._checkpointing if self.network_count >= MANY_NETWORKS else nullcontext()

    @cached_property
    def monitors(self) -> Monitors:
        return Monitors(self.plans, self.settings.kafka.partitions)
