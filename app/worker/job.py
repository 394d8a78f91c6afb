"""The worker: a Faust app with one agent on the events topic and one RocksDB table."""

import asyncio
import logging
import signal
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

import faust
from aiokafka.errors import InvalidSessionTimeoutError, KafkaError
from faust.types import TP

from app.kafka.backlog import IntakeSurvey, Survey
from app.kafka.cluster import ClusterError, connect, ensure_topics
from app.kafka.config import faust_options
from app.metrics import Metrics
from app.monitor import Plans
from app.paging.pager import Pager
from app.settings import Settings
from app.settings.kafka import KafkaSettings
from app.sources.beside import read_beside
from app.worker.agent import watch
from app.worker.carrying import Carrier
from app.worker.faust_parts import FetchingApp, FetchSchema
from app.worker.layout import Layout, read_layout, require_policies, warn_of_surprises
from app.worker.memory import calm_collector, tune_allocator
from app.worker.outputs import Outputs
from app.worker.partition import Partition
from app.worker.services import Services
from app.worker.table import NetworkTable
from app.worker.tasks import Tasks
from app.worker.web import serve

log = logging.getLogger(__name__)

TICK = 0.1
# From one partition. The more a fetch holds, the more events share the cost of starting each network's detectors.
FETCH_BYTES = 2 << 20
SURVEY_INTERVAL = 5.0
# A rebalance stops the poll loop too, for at most REBALANCE_TIMEOUT.
STALL_TIMEOUT = 180.0
REBALANCE_TIMEOUT = 60.0
LAST_CHECKPOINT_TIMEOUT = 20.0
LEAVE_TIMEOUT = 5.0


class Worker:
    def __init__(self, settings: Settings, plans: Plans, folder: Path) -> None:
        """Call it with the event loop running. `folder` must be this process's alone."""
        tune_allocator()
        self._settings, self._tasks, self._metrics = settings, Tasks(), Metrics(settings.metrics)
        self._pager = Pager(settings)
        self._metrics.paging_failures = self._pager.failing_for
        self._outputs = Outputs(settings.kafka, self._metrics, has_views=settings.ui.refresh is not None)
        self._services = Services(settings, plans, self._metrics, self._outputs, self._tasks)
        self._threads: dict[int, ThreadPoolExecutor] = defaultdict(lambda: ThreadPoolExecutor(1, "checkpoint"))
        self._partitions: dict[int, Partition] = {}
        self._fitted: Layout | None = None
        self._started_at: float | None = None
        self._is_assigned, self._has_topic = False, True

        self._app = app = _faust_app(settings, folder)
        changelog = app.topic(settings.kafka.state_topic, acks=False)
        self.table = cast(NetworkTable, app.Table("networks", changelog_topic=changelog))
        events = app.topic(settings.kafka.events_topic, schema=FetchSchema(), acks=False)
        app.agent(events, name="watch")(lambda fetches: watch(fetches, self._tasks.fail))
        app.on_partitions_assigned.connect(cast(Any, self._on_assigned))
        app.on_partitions_revoked.connect(cast(Any, self._on_revoked))

    async def run(self, *, with_sources: bool = True) -> None:
        """Work until SIGTERM or SIGINT, or raise what went wrong."""
        loop = asyncio.get_running_loop()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self._tasks.ended.set)
        await serve(self._settings.worker, self._metrics, self._is_live, self._is_ready)
        work = self._tasks.spawn(self._work(with_sources))
        await self._tasks.ended.wait()
        work.cancel()
        if not self._tasks.failure:
            log.info("stopping")
            await self._finish_partitions()
        for partition in self._partitions.values():
            partition.task.cancel()
        if self._started_at is not None:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._app.fetcher.leave(), LEAVE_TIMEOUT)
        await asyncio.to_thread(self._pager.stop)
        if self._tasks.failure:
            raise self._tasks.failure

    async def _work(self, with_sources: bool) -> None:
        if with_sources and self._settings.sources:
            self._tasks.spawn(read_beside(self._settings, self._metrics.count_dead_letter))
        await asyncio.to_thread(self._prepare)
        self._tasks.spawn(self._watch_backlogs())
        self._tasks.spawn(self._watch_policies())
        self._tasks.spawn(asyncio.to_thread(self._pager.run))
        await self._app.start()
        self._started_at, was_ready = time.monotonic(), False
        while not self._app.should_stop:
            self._outputs.poll()
            if refusal := self._app.fetcher.refusal:
                raise _refused(self._settings.kafka, refusal)
            if self._is_ready() != was_ready:
                was_ready = not was_ready
                (self._metrics.end_recovery if was_ready else self._metrics.begin_recovery)()
                if was_ready:
                    log.info("ready, with %d partitions", len(self._partitions))
            await asyncio.sleep(TICK)
        raise self._app.crash_reason or RuntimeError("Faust has stopped")

    def _prepare(self) -> None:
        """Compile before joining the group, so that no record and no other member waits for it."""
        kafka = self._settings.kafka
        ensure_topics(kafka)
        self._admin = connect(kafka)
        require_policies(self._admin, kafka)
        warn_of_surprises(self._admin, kafka)
        self._carrier = Carrier(self._admin, kafka, self._settings.worker.repartition_wait)
        self._events_survey = Survey(kafka, kafka.events_topic, kafka.topic_prefix)
        self._pack_survey = IntakeSurvey(self._settings)
        self._outputs.connect()
        self._services.plans.warm_up()
        calm_collector()

    async def _watch_backlogs(self) -> None:
        """Every worker reports every partition, so that a stall shows even if the owner is stuck, or there is none."""
        while True:
            unpacked = await asyncio.to_thread(self._pack_survey.backlogs)
            events = await asyncio.to_thread(self._events_survey.backlogs)
            self._has_topic = bool(events)
            events = [own.correct(each) if (own := self._partitions.get(each.partition)) else each for each in events]
            self._metrics.set_backlogs(events + unpacked)
            self._services.pipeline.see_unpacked(unpacked)
            self._metrics.networks_cut_off = self._services.pipeline.cut_off
            await asyncio.sleep(SURVEY_INTERVAL)

    async def _watch_policies(self) -> None:
        while True:
            await asyncio.sleep(SURVEY_INTERVAL)
            await asyncio.to_thread(require_policies, self._admin, self._settings.kafka)

    async def _read_layout(self, partition: int) -> Layout:
        layout = await asyncio.to_thread(read_layout, self._admin, self._settings.kafka)
        if layout != self._fitted:
            await asyncio.to_thread(self._carrier.fit_state, layout, partition)
            await asyncio.to_thread(self._outputs.connect)  # or it would place keys among the old partitions
            self._fitted = layout
        return layout

    async def _on_assigned(self, _: faust.App, assigned: set[TP], **__: Any) -> None:
        if self._tasks.ended.is_set():
            return
        for tp in sorted(tp for tp in assigned if tp.topic == self._settings.kafka.events_topic):
            table, thread = self.table.data.open_partition(tp.partition), self._threads[tp.partition]
            layout = partial(self._read_layout, tp.partition)
            self._partitions[tp.partition] = Partition(tp, self._services, self._app.fetcher, layout, table, thread)
        self._is_assigned = True

    async def _on_revoked(self, _: faust.App, revoked: set[TP], **__: Any) -> None:
        """Faust's rebalances are eager: every partition is revoked, also those that will come back."""
        await self._finish_partitions()

    async def _finish_partitions(self) -> None:
        self._is_assigned = False
        if tasks := [partition.task for partition in self._partitions.values()]:
            for partition in self._partitions.values():
                partition.finish()
            _, late = await asyncio.wait(tasks, timeout=LAST_CHECKPOINT_TIMEOUT)
            for task in late:
                log.warning("gave up waiting for a last checkpoint; its records will be read again")
                task.cancel()
            await asyncio.wait(tasks)
        self._partitions = {}

    def _is_ready(self) -> bool:
        is_open = self._is_assigned and all(partition.is_open for partition in self._partitions.values())
        return is_open and self._has_topic and self._app.fetcher.is_connected

    def _is_live(self) -> bool:
        if self._started_at is None:
            return True
        return time.monotonic() - max(self._started_at, self._app.fetcher.polled_at) < STALL_TIMEOUT


def _refused(kafka: KafkaSettings, error: KafkaError) -> ClusterError:
    cause = str(error)
    if isinstance(error, InvalidSessionTimeoutError):
        cause = "worker.session_timeout is outside the brokers' group.min.session.timeout.ms and its maximum"
    return ClusterError(f"cannot read {kafka.events_topic} in the group {kafka.topic_prefix}: {cause}")


def _faust_app(settings: Settings, folder: Path) -> FetchingApp:
    session_timeout = settings.worker.session_timeout
    return FetchingApp(
        settings.kafka.topic_prefix,
        **faust_options(settings.kafka),
        Table=NetworkTable,
        datadir=folder,
        broker_client_id="hawkeswatch",
        broker_session_timeout=session_timeout,
        broker_heartbeat_interval=min(session_timeout / 8, 1.0),
        broker_rebalance_timeout=REBALANCE_TIMEOUT,
        broker_request_timeout=max(session_timeout, REBALANCE_TIMEOUT + 10),
        consumer_max_fetch_size=FETCH_BYTES,
        consumer_metadata_max_age_ms=10_000,
        stream_wait_empty=False,
        table_standby_replicas=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
    )
