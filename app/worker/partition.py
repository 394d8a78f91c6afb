"""One partition of the events topic, from when it is assigned to this worker until it is revoked."""

import asyncio
import logging
import math
import random
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from contextlib import closing, suppress
from functools import partial
from itertools import islice

import msgspec
from aiokafka.errors import KafkaError
from faust.types import TP

from app.kafka.backlog import Backlog, lost_records
from app.monitor.outputs import Rejection
from app.records import Reason
from app.worker.agent import Agent
from app.worker.changelog import Interrupted
from app.worker.checkpoints import Checkpoints
from app.worker.columns import Runs, by_key
from app.worker.faust_parts import FetchingConsumer
from app.worker.fetches import Fetch
from app.worker.handover import handed_records
from app.worker.layout import Layout, require_partitions
from app.worker.roster import Roster
from app.worker.services import Services
from app.worker.silence import PATIENCE
from app.worker.stored import Handover, Position, StoredPartition
from app.worker.table import TablePartition

log = logging.getLogger(__name__)

RETRY_INTERVAL = 1.0
# After an outage or a restart, sources get this long, or idle_timeout if that is less, to be heard again.
IDLE_GRACE = 60.0
LONGEST_IDLE_CHECK = 2.5
RESTORES_BETWEEN_YIELDS = 100
HANDED_AT_ONCE = 500
# Storing a network costs as much as a thousand of its events. So in a backlog a checkpoint waits this many more seconds
# for each of the worker's networks, up to a limit.
BACKLOG_WAIT, LONGEST_BACKLOG_WAIT = 0.002, 60.0


class Partition:
    _layout: Layout
    _roster: Roster
    _agent: Agent

    def __init__(
        self,
        tp: TP,
        services: Services,
        consumer: FetchingConsumer,
        read_layout: Callable[[], Awaitable[Layout]],
        table: TablePartition,
        thread: Executor,
    ) -> None:
        self._tp, self._services, self._consumer, self._read_layout = tp, services, consumer, read_layout
        self._settings, self._table = services.settings.worker, table
        kafka, commit_offset = services.settings.kafka, partial(consumer.commit_offset, tp)
        self._checkpoints = Checkpoints(kafka, tp.partition, table.copy, services.outputs, commit_offset, thread)
        self._changed, self._finishing = asyncio.Event(), asyncio.Event()
        self._offset = 0
        self._saved: Position | None = None
        self.is_open = False
        self.task = services.tasks.spawn(self._run())

    def take(self, fetch: Fetch) -> None:
        if not self.is_open:
            return
        if fetch.start != self._offset:
            raise RuntimeError(f"partition {self._tp.partition} was read from {fetch.start}, not from {self._offset}")
        self._take(fetch.runs, is_backlog=fetch.is_backlog)
        self._offset, backlogged = fetch.end, self._services.backlogged
        (backlogged.add if fetch.is_backlog else backlogged.discard)(self._tp.partition)
        self._changed.set()
        self._services.metrics.set_lag(self._tp.partition, fetch.lag)

    def correct(self, backlog: Backlog) -> Backlog:
        """The group's offset trails by a checkpoint, and a fetch tells the lag only if it has something to read."""
        if self.is_open:
            backlog = msgspec.structs.replace(backlog, offset=self._offset)
            if backlog.waiting is not None:
                self._services.metrics.set_lag(self._tp.partition, backlog.waiting)
        return backlog

    def finish(self) -> None:
        """Take no more records. `task` ends after a last checkpoint."""
        if not (self.is_open or self._finishing.is_set()):
            self.task.cancel()
        self.is_open = False
        self._finishing.set()
        self._changed.set()

    async def _run(self) -> None:
        try:
            stored = await self._recover()
            self._roster = Roster(
                self._services, self._tp.partition, self._layout.partitions, self._table.networks, self._changed.set
            )
            self._agent = Agent(self._roster, self._services)
            with closing(self._roster):
                await self._open(stored)
                del stored
                await self._keep_checkpoints()
        except (Interrupted, KafkaError) as error:
            self.is_open = False
            log.warning("partition %d goes back to its last checkpoint: %s", self._tp.partition, error)
            if not self._finishing.is_set():
                await self._consumer.rejoin()
        finally:
            self.is_open = False
            self._services.backlogged.discard(self._tp.partition)
            self._checkpoints.close()
            self._services.metrics.revoke([self._tp.partition])

    async def _recover(self) -> StoredPartition:
        cause = None
        while True:
            try:
                self._layout = await self._read_layout()
                return await self._checkpoints.recover(self._layout.state_id)
            except Interrupted as error:
                if str(error) != cause:
                    cause = str(error)
                    log.warning("partition %d is waiting for Kafka: %s", self._tp.partition, cause)
                await asyncio.sleep(RETRY_INTERVAL)

    async def _open(self, stored: StoredPartition) -> None:
        first, end = await self._consumer.span(self._tp)
        self._saved, self._offset = stored.position, await self._first_offset(stored.position, first, end)
        if stored.position is None:
            # Should the next checkpoint be undone, recovery must not fall back on the offset that it published.
            await self._checkpoint()
        for count, (name, network) in enumerate(stored.networks.items()):
            self._roster.restore(name, network)
            if count % RESTORES_BETWEEN_YIELDS == 0:
                await asyncio.sleep(0)
        if isinstance(stored.position, Handover) and stored.position.topic_id == self._layout.events_id:
            await self._take_handover(stored.position)
        log.info("partition %d: %d networks, from offset %d", self._tp.partition, len(self._roster), self._offset)
        self._services.metrics.set_lag(self._tp.partition, end - self._offset)
        self.is_open = True
        self._changed.set()
        if self._settings.statistics_interval:
            self._services.tasks.spawn(self._flush_statistics(self._settings.statistics_interval))
        self._services.tasks.spawn(self._flush_views())
        self._services.tasks.spawn(self._watch_for_silence())
        await self._consumer.read_from(self._tp, self._offset, self)

    async def _take_handover(self, handover: Handover) -> None:
        """No checkpoint is made meanwhile, so after a crash it starts again and sends the same outputs."""
        records = handed_records(self._services.settings.kafka, self._tp.partition, handover)
        while batch := await asyncio.to_thread(lambda: list(islice(records, HANDED_AT_ONCE))):
            self._take(by_key(batch, whole=True))
        self._offset = max(self._offset, handover.unread[self._tp.partition][1])

    def _take(self, runs: Runs, *, is_backlog: bool = False) -> None:
        started, count = time.perf_counter(), sum([len(run.offsets) for run in runs.values()])
        self._agent.take(runs, is_backlog=is_backlog)
        self._services.metrics.count_batch(count, time.perf_counter() - started)

    async def _first_offset(self, position: Position | None, first: int, end: int) -> int:
        """The replay guard: reading resumes where the state ends, whatever offset the group has committed."""
        if position is None:
            committed = await self._consumer.committed_offset(self._tp)
            return committed if committed is not None and first <= committed <= end else first
        require_partitions(self._services.settings.kafka, self._layout.partitions, position.partitions)
        is_cut = position.topic_id != self._layout.events_id or position.offset > end
        if not (detail := lost_records(*self._tp, position.offset, first, is_cut=is_cut)):
            return position.offset
        self._roster.report(Rejection(Reason.LOST_RECORDS, detail), position.offset)
        return first

    async def _keep_checkpoints(self) -> None:
        is_last = False
        while not is_last:
            await self._changed.wait()
            await self._sleep(_about(self._settings.checkpoint_interval))
            due = time.monotonic()
            while self._services.backlogged and (left := due + self._backlog_wait - time.monotonic()) > 0:
                if not await self._sleep(min(left, 1.0)):
                    break
            async with self._services.checkpoint_turn():
                self._changed.clear()
                self._agent.catch_up()
                if is_last := self._finishing.is_set():
                    self._roster.flush_statistics()
                await self._checkpoint()

    @property
    def _backlog_wait(self) -> float:
        networks = max(len(self._roster), len(self._agent.waiting)) * self._services.partition_count
        return min(BACKLOG_WAIT * networks, LONGEST_BACKLOG_WAIT)

    async def _checkpoint(self) -> None:
        """Only the snapshots hold up the loop. Records are taken while the rest is under way."""
        started = time.perf_counter()
        position = Position(self._offset, self._layout.events_id, self._layout.partitions)
        if not (changes := self._roster.changes()) and position == self._saved:
            return
        # In a topic that was made again, the old offset would have skipped records without a sign.
        if await self._read_layout() != self._layout:
            raise Interrupted("the events topic or the state topic was made again")
        if self._services.tasks.failure:
            # What raised it may have left a network half way through a record.
            raise asyncio.CancelledError
        await self._checkpoints.save(position, changes)
        self._saved = position
        self._services.metrics.count_checkpoint(time.perf_counter() - started)

    async def _flush_statistics(self, interval: float) -> None:
        while await self._sleep(interval):
            self._roster.flush_statistics()

    async def _flush_views(self) -> None:
        while await self._sleep(_about(self._roster.views.interval)):
            self._roster.views.flush(time.time())

    async def _watch_for_silence(self) -> None:
        """A source was silent at some moment only if all that the partition then held has been read."""
        patience = self._settings.idle_timeout or self._settings.expire_after or math.inf
        interval, grace = min(patience / 4, LONGEST_IDLE_CHECK), min(patience, IDLE_GRACE)
        reachable_since = time.time()
        while await self._sleep(interval):
            now = time.time()
            try:
                _, end = await asyncio.wait_for(self._consumer.span(self._tp), max(interval, RETRY_INTERVAL))
            except (KafkaError, TimeoutError):
                reachable_since = time.time()
                continue
            while self._offset < end and await self._sleep(0.05):
                pass
            if not self.is_open:
                return
            if self._services.pipeline.is_pack_stalled:
                reachable_since = now
            busy = self._agent.waiting
            self._roster.mark_waiting(now, busy)
            if now - reachable_since >= PATIENCE:
                self._roster.mark_silent(now, busy)
            if now - reachable_since >= grace:
                self._roster.mark_idle(now, busy)

    async def _sleep(self, seconds: float) -> bool:
        """Wake early if the partition is finishing. Return whether it is still open."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._finishing.wait(), seconds)
        return self.is_open


def _about(seconds: float) -> float:
    """Partitions open together. If they kept in step, an alarm would wait for all their chores in a row."""
    return seconds * random.uniform(0.8, 1.2)
