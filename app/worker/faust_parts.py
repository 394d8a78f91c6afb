"""Every use of the private parts of Faust and aiokafka. tests/app/worker/test_faust_parts.py fails when one moves.

Two things differ from a plain Faust app:

- An agent gets one event for each fetch, not for each record, so Faust's cost for an event hardly counts.
- Faust's recovery is off. It cannot fence a former owner and it stalls on transaction markers, so `Checkpoints`
  restores the table. Each partition stays paused until `read_from` says where it starts.

Importing this module also mends aiokafka, with `Connection` and `WholeBatches`.
"""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, TypeVar, cast

import aiokafka.conn
import aiokafka.consumer.fetcher
import faust
import uvloop
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import CorruptRecordException, KafkaError, OffsetOutOfRangeError
from aiokafka.protocol.admin import SaslAuthenticateRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.memory_records import MemoryRecords
from faust.app.base import BootStrategy
from faust.assignor.client_assignment import ClientMetadata
from faust.assignor.partition_assignor import PartitionAssignor
from faust.tables.manager import TableManager
from faust.transport.drivers.aiokafka import AIOKafkaConsumerThread, Consumer
from faust.types import TP, Message

from app.worker.columns import KafkaRecord, by_key
from app.worker.fetches import Fetch, Shelf

# Faust fixes this at 1,500, and the embedded broker holds an empty fetch for all of it.
FETCH_WAIT_MS = 50
POLL_WAIT_MS = 250
FULL_PAUSE, REFUSAL_PAUSE = 0.005, 1.0
# The share of a login's lifetime for which its connection is used.
LOGIN_SHARE = 0.7

Result = TypeVar("Result")

# Faust's services log their comings and goings under the module of their class.
logging.getLogger(__name__).setLevel(logging.WARNING)


class Connection(aiokafka.conn.AIOKafkaConnection):  # type: ignore[misc]
    """It makes no topic by asking about it, and gives way to a new connection before its SASL login runs out."""

    _retires_at = math.inf

    def connected(self) -> bool:
        return super().connected() and time.monotonic() < self._retires_at

    def send(self, request: Any, expect_response: bool = True) -> Any:
        if isinstance(request, MetadataRequest):
            request._allow_auto_topic_creation = False
        answer = super().send(request, expect_response)
        return self._note_lifetime(answer) if isinstance(request, SaslAuthenticateRequest) else answer

    async def _note_lifetime(self, answer: Any) -> Any:
        response = await answer
        if lifetime := getattr(response, "session_lifetime_ms", 0) / 1000:
            self._retires_at = time.monotonic() + LOGIN_SHARE * lifetime
            # aiokafka only forgets a connection that is not `connected`. By then its last request has ended.
            asyncio.get_running_loop().call_later(lifetime + self._request_timeout, self.close)
        return response


class _LenientBytes(bytearray):
    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return _LenientBytes(part) if isinstance(index, slice) else part

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


class _LenientBatch(_DefaultRecordBatchPy):  # type: ignore[misc]
    _buffer: bytearray

    def __iter__(self) -> Any:
        super().__iter__()  # decompresses
        self._buffer = _LenientBytes(self._buffer)
        return self


class Batches:
    """The batches of a fetch. It keeps their bytes, which aiokafka's compiled reader does not give back."""

    def __init__(self, data: bytes) -> None:
        self._data, self._fast = data, MemoryRecords(data)
        self.has_next, self.size_in_bytes = self._fast.has_next, self._fast.size_in_bytes

    def __iter__(self) -> Iterator[tuple[Any, memoryview]]:
        rest = memoryview(self._data)
        while self.has_next():
            # A batch starts with its offset in 8 bytes and its length in 4.
            size = 12 + int.from_bytes(rest[8:12])
            yield self._fast.next_batch(), rest[:size]
            rest = rest[size:]


class WholeBatches(aiokafka.consumer.fetcher.PartitionRecords):  # type: ignore[misc]
    """Yields the records of each committed batch. aiokafka would spend more on each record than all the rest."""

    next_fetch_offset: int

    def _unpack_records(self) -> Iterator[list[KafkaRecord]]:
        for batch, data in self._records:
            if not batch.validate_crc():
                raise CorruptRecordException(f"a batch before offset {batch.next_offset} has a wrong checksum")
            first, self.next_fetch_offset = self.next_fetch_offset, batch.next_offset
            if self._is_committed(batch):
                yield _records_from(first, batch, data)

    def _is_committed(self, batch: Any) -> bool:
        """Call it once for each batch, in order. A marker that ends a transaction holds no records of its own."""
        if batch.producer_id is not None:
            self._consume_aborted_up_to(batch.base_offset)
        if batch.is_control_batch and self._contains_abort_marker(batch):
            self._aborted_producers.discard(batch.producer_id)
        return not (batch.is_control_batch or (batch.is_transactional and batch.producer_id in self._aborted_producers))


def _records_from(first: int, batch: Any, data: memoryview) -> list[KafkaRecord]:
    try:
        records = list(batch)
    except UnicodeDecodeError:
        # Brokers accept a header's name that is not UTF-8, and aiokafka could never read past it.
        records = list(_LenientBatch(data))
    return records if batch.base_offset >= first else [record for record in records if record.offset >= first]


aiokafka.conn.AIOKafkaConnection = Connection
aiokafka.consumer.fetcher.MemoryRecords = Batches
aiokafka.consumer.fetcher.PartitionRecords = WholeBatches


class FetchSchema(faust.Schema[Any, Any]):
    def loads_value(self, app: Any, message: Message, **_: Any) -> Any:
        return message.value


def _assignment_of(client: AIOKafkaConsumer) -> object:
    """A new object after every rebalance, even one that gives the same partitions."""
    subscription = client._subscription.subscription
    return subscription and subscription.assignment


def space_requests(fetcher: aiokafka.consumer.fetcher.Fetcher, shelf: Shelf) -> None:
    """A pause between polls would not do: aiokafka asks again at once, and its answer would grow old meanwhile."""
    send, sent_at = fetcher._proc_fetch_request, dict[int, float]()

    async def send_in_time(assignment: object, broker: int, request: object) -> Any:
        # aiokafka expects no error from a request that it cancels.
        with suppress(asyncio.CancelledError):
            await asyncio.sleep(sent_at.get(broker, -math.inf) + shelf.spacing - time.monotonic())
            sent_at[broker] = time.monotonic()
            return await send(assignment, broker, request)

    fetcher._proc_fetch_request = send_in_time


class FetchingThread(AIOKafkaConsumerThread):
    """Owns the aiokafka consumer. Its coroutines run on the consumer's own thread and loop."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.reading: dict[TopicPartition, tuple[Any, int]] = {}
        self._announced: object = None

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        consumer = super()._create_worker_consumer(transport)
        consumer._isolation_level = "read_committed"
        consumer._fetch_max_wait_ms = FETCH_WAIT_MS
        return consumer

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        self.reading.clear()
        client = self._ensure_consumer()
        self._announced = _assignment_of(client)
        for tp in client.assignment():
            client.pause(tp)
            client.seek(tp, 0)  # or aiokafka would look for a committed offset, and fail without one
        await super().on_partitions_assigned(assigned, generation_id)

    async def read_from(self, client: AIOKafkaConsumer, tp: TopicPartition, offset: int, reader: Any) -> None:
        if tp in client.assignment():
            self.reading[tp] = (reader, offset)
            client.seek(tp, offset)
            client.resume(tp)

    async def poll(self, client: AIOKafkaConsumer) -> list[Fetch]:
        try:
            batches = await client.getmany(timeout_ms=POLL_WAIT_MS)
        except OffsetOutOfRangeError as error:
            # Opening the partition again finds out what happened, and reports it.
            client.pause(*error.args[0])
            await self.rejoin(client)
            return []
        if _assignment_of(client) is not self._announced:
            # aiokafka takes a new assignment a moment before it says so, and `reading` belongs to the old one.
            return []
        fetches = []
        for tp, (reader, start) in self.reading.items():
            # Transaction markers move the position with no record. A position that is known is given at once.
            if (end := await client.position(tp)) != start:
                self.reading[tp] = (reader, end)
                lag = max(0, (client.highwater(tp) or 0) - end)
                is_backlog = end < (client.last_stable_offset(tp) or 0)
                runs = by_key(chain.from_iterable(batches.get(tp, ())))
                fetches.append(Fetch(reader, TP(*tp), start, end, lag, is_backlog, runs))
        return fetches

    async def rejoin(self, client: AIOKafkaConsumer) -> None:
        client._coordinator.request_rejoin()


class FetchingConsumer(Consumer):
    _thread: FetchingThread
    _shelf: Shelf
    _polling: asyncio.Future[None] | None = None
    polled_at = 0.0
    # What aiokafka will not retry, such as a missing permission.
    refusal: KafkaError | None = None

    def _new_consumer_thread(self) -> FetchingThread:
        return FetchingThread(self, loop=self.loop, thread_loop=uvloop.new_event_loop(), beacon=self.beacon)

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, Message]]:
        if self._polling is None:
            self._shelf = Shelf()
            self._polling = self._call(self._keep_polling)
            self._polling.add_done_callback(lambda _: self._shelf.put(()))
        if self._polling.done():
            await self._polling
        if fetch := await self._shelf.take():
            # Faust would drop a fetch that goes back, as a partition's first does when it is opened again.
            self._read_offset.pop(fetch.tp, None)
            generation = self.app.consumer_generation_id
            where = (fetch.tp.topic, fetch.tp.partition, fetch.end - 1)
            yield fetch.tp, Message(*where, 0.0, 0, None, None, cast(Any, fetch), None, 0, 1, generation_id=generation)

    async def _keep_polling(self, client: AIOKafkaConsumer) -> None:
        """It runs on the consumer's thread, and so goes on while the agent works."""
        space_requests(client._fetcher, self._shelf)
        while True:
            try:
                if self._shelf.wants_more:
                    self._shelf.put(await self._thread.poll(client))
                    self.polled_at = time.monotonic()
                else:
                    await asyncio.sleep(FULL_PAUSE)
            except KafkaError as error:
                # The embedded broker answers so when a member is slower to sync than the leader. aiokafka tries again.
                if "InvalidRequestError" not in repr(error):
                    self.refusal = error
                await asyncio.sleep(REFUSAL_PAUSE)

    @property
    def is_connected(self) -> bool:
        return self._thread._ensure_consumer()._coordinator.coordinator_id is not None

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust would log an error for every paused partition."""

    async def read_from(self, tp: TP, offset: int, reader: Any) -> None:
        await self._call(lambda client: self._thread.read_from(client, TopicPartition(*tp), offset, reader))

    async def span(self, tp: TP) -> tuple[int, int]:
        """The partition's first offset and the one after its last, counting records of open transactions."""

        async def ask(client: AIOKafkaConsumer) -> tuple[int, int]:
            key = TopicPartition(*tp)
            first, stable = await client.beginning_offsets([key]), await client.end_offsets([key])
            highwater = client.highwater(key) if key in client.assignment() else None
            return first[key], max(stable[key], highwater or 0)

        return await self._call(ask)

    async def committed_offset(self, tp: TP) -> int | None:
        offset: int | None = await self._call(lambda client: client.committed(TopicPartition(*tp)))
        return offset

    async def commit_offset(self, tp: TP, offset: int) -> None:
        await self._call(lambda client: client.commit({TopicPartition(*tp): offset}))

    async def rejoin(self) -> None:
        """Ask for a rebalance, which closes every partition and opens it again from its checkpoint."""
        await self._call(self._thread.rejoin)

    async def leave(self) -> None:
        """Leave the group, so that the others need not wait for the session to time out. Nothing works afterwards."""
        await self._call(lambda client: client._coordinator.close())

    def _call(self, request: Callable[[AIOKafkaConsumer], Coroutine[Any, Any, Result]]) -> asyncio.Future[Result]:
        """Start a request on the aiokafka consumer, in its thread."""
        coroutine = request(self._thread._ensure_consumer())
        return asyncio.wrap_future(asyncio.run_coroutine_threadsafe(coroutine, self._thread.thread_loop))


class UnrecoveredTables(TableManager):
    async def on_start(self) -> None:
        await self._update_channels()
        await cast(Any, self.app)._fetcher.maybe_start()

    async def on_rebalance(
        self, assigned: set[TP], revoked: set[TP], newly_assigned: set[TP], generation_id: int = 0
    ) -> None:
        self.app.flow_control.resume()
        self.app.consumer.resume_flow()
        self.app.rebalancing = False


class ShrinkingAssignor(PartitionAssignor):
    def assign(self, cluster: Any, member_metadata: Any) -> Any:
        """Faust tries to leave members their partitions, and fails if a topic was made again with fewer."""
        for member in member_metadata.values():
            held = cast(ClientMetadata, ClientMetadata.loads(member.user_data))
            for topic, partitions in held.assignment.actives.items():
                partitions[:] = set(partitions) & (cluster.partitions_for_topic(topic) or set())
            member.user_data = held.dumps()
        return super().assign(cluster, member_metadata)


class WithoutProducer(BootStrategy):
    enable_kafka_producer = False


class FetchingApp(faust.App):
    BootStrategy = WithoutProducer

    def __init__(self, group: str, **options: Any) -> None:
        options |= {"TableManager": UnrecoveredTables, "PartitionAssignor": ShrinkingAssignor}
        # Left to read the environment, Faust takes APP_VERSION, BROKER_URL and dozens more over these options.
        super().__init__(group, consumer_auto_offset_reset="none", env={}, **options)

    def _init_fixups(self) -> list[Any]:
        """Faust would load Django if DJANGO_SETTINGS_MODULE is set."""
        return []

    @property
    def fetcher(self) -> FetchingConsumer:
        assert isinstance(self.consumer, FetchingConsumer)
        return self.consumer

    def _new_transport(self) -> Any:
        transport: Any = super()._new_transport()
        transport.Consumer = FetchingConsumer
        return transport
