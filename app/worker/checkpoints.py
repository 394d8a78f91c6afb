"""The order in which a partition's state is saved and recovered. docs/guarantees.md says what it ensures."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from contextlib import closing, suppress
from typing import TypeVar

from aiokafka.errors import KafkaError

from app.settings.kafka import KafkaSettings
from app.worker.changelog import ChangelogReader, ChangelogWriter
from app.worker.disk_copy import Bookmark, Damaged, DiskCopy
from app.worker.outputs import Outputs
from app.worker.stored import (
    POSITION_KEY,
    Entry,
    Position,
    StoredNetwork,
    StoredPartition,
    decode_partition,
    encode_partition,
)

log = logging.getLogger(__name__)

OFFSET_COMMIT_TIMEOUT = 5.0

Result = TypeVar("Result")


class Checkpoints:
    """`thread` runs one call at a time, for this partition and for any later owner of it in this process."""

    def __init__(
        self,
        kafka: KafkaSettings,
        partition: int,
        copy: DiskCopy,
        outputs: Outputs,
        commit_offset: Callable[[int], Awaitable[None]],
        thread: Executor,
    ) -> None:
        self._kafka, self._partition, self._copy, self._outputs = kafka, partition, copy, outputs
        self._commit_offset, self._thread = commit_offset, thread
        self._writer: ChangelogWriter | None = None
        self._parts: dict[str, int] = {}
        self._topic_id = ""
        self._closed = False

    async def recover(self, state_topic_id: str) -> StoredPartition:
        """Fence first and read afterwards: then nothing can be added to what was read, except by this object."""
        self._topic_id = state_topic_id
        end = await self._run(self._fence)
        stored = await self._run(self._restore, end)
        self._parts = stored.parts
        return stored

    async def save(self, position: Position, changes: dict[str, StoredNetwork | None]) -> None:
        """A crash between any two of these steps loses nothing. After an error, the object must not be used again."""
        entries = encode_partition(position, changes, self._parts)
        changes.clear()  # or the state would be in memory once more
        await self._deliver_outputs()
        offset = await self._write_changelog(entries)
        await self._commit_changelog()
        await self._write_table(entries, offset)
        await self._publish_offset(position.offset)

    def close(self) -> None:
        self._closed = True
        self._thread.submit(self._release)

    async def _deliver_outputs(self) -> None:
        await self._outputs.delivered()

    async def _write_changelog(self, entries: list[Entry]) -> int:
        assert self._writer
        return await self._run(self._writer.begin, entries)

    async def _commit_changelog(self) -> None:
        assert self._writer
        await self._run(self._writer.commit)

    async def _write_table(self, entries: list[Entry], offset: int) -> None:
        await self._run(self._copy.write, entries, self._topic_id, offset)

    async def _publish_offset(self, offset: int) -> None:
        """The group's offset is for lag monitors. Recovery goes by the checkpoint, so a failure does no harm."""
        with suppress(KafkaError, TimeoutError):
            await asyncio.wait_for(self._commit_offset(offset), OFFSET_COMMIT_TIMEOUT)

    def _run(self, function: Callable[..., Result], *arguments: object) -> Awaitable[Result]:
        return asyncio.get_running_loop().run_in_executor(self._thread, function, *arguments)

    def _fence(self) -> int:
        self._writer = ChangelogWriter(self._kafka, self._partition)
        return self._writer.fence()

    def _restore(self, end: int) -> StoredPartition:
        try:
            bookmark, copied = self._copy.read()
        except Damaged as damage:
            log.warning("%s is damaged (%s); rebuilding it from Kafka", self._copy.path, damage)
            bookmark, copied = None, {}
        with closing(ChangelogReader(self._kafka, self._partition)) as reader:
            first, _ = reader.span()
            if bookmark and self._still_holds(reader, bookmark, copied.get(POSITION_KEY), range(first, end)):
                first = bookmark.offset + 1
            else:
                self._copy.wipe()
                copied = {}
            return decode_partition((copied | self._catch_up(reader, first, end)).items())

    def _still_holds(self, reader: ChangelogReader, bookmark: Bookmark, position: bytes | None, span: range) -> bool:
        """Whether the topic has the copy's last checkpoint, so that reading on gives what reading it all would.

        A checkpoint whose marker was lost can be aborted after its commit. And compaction, which in time forgets
        deletions that the copy has missed, drops this entry first.
        """
        if bookmark.topic_id != self._topic_id or bookmark.offset not in span:
            return False
        return list(reader.read(bookmark.offset, bookmark.offset + 1)) == [(bookmark.offset, (POSITION_KEY, position))]

    def _catch_up(self, reader: ChangelogReader, first: int, end: int) -> dict[bytes, bytes | None]:
        latest, last_offset = {}, None
        for offset, (key, value) in reader.read(first, end):
            if self._closed:
                raise asyncio.CancelledError
            latest[key], last_offset = value, offset
        if last_offset is not None:
            self._copy.write(latest.items(), self._topic_id, last_offset)
        return latest

    def _release(self) -> None:
        self._copy.close()
        self._writer = None
