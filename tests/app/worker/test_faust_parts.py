"""An upgrade of Faust or aiokafka that moves something the worker relies on fails here, by name."""

import ast
import asyncio
import inspect
import re
from types import SimpleNamespace
from unittest.mock import AsyncMock

import faust
import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.conn import create_conn
from aiokafka.consumer.fetcher import Fetcher
from aiokafka.consumer.group_coordinator import GroupCoordinator
from aiokafka.protocol.metadata import MetadataRequest
from faust.tables.manager import TableManager
from faust.transport.consumer import Consumer
from faust.transport.drivers.aiokafka import AIOKafkaConsumerThread

from app.worker import faust_parts
from tests.support import ROOT

# Each name, and the library's code that must still mention it for our use to have any effect.
PRIVATE_PARTS = {
    "_create_worker_consumer": AIOKafkaConsumerThread._create_consumer,
    "_ensure_consumer": AIOKafkaConsumerThread.getmany,
    "_isolation_level": AIOKafkaConsumer.start,
    "_fetch_max_wait_ms": AIOKafkaConsumer.start,
    "_coordinator": AIOKafkaConsumer.start,
    "_proc_fetch_request": Fetcher._fetch_requests_routine,
    "_subscription": AIOKafkaConsumer.position,
    "_new_consumer_thread": faust.transport.consumer.ThreadDelegateConsumer.__init__,
    "_thread": faust.transport.consumer.ThreadDelegateConsumer.__init__,
    "_read_offset": Consumer._drain_messages,
    "_update_channels": TableManager.on_start,
    "_fetcher": TableManager.on_stop,
    "_new_transport": faust.App.transport.fget,
    "_init_fixups": faust.App.__init__,
    "_allow_auto_topic_creation": MetadataRequest.build,
    "_request_timeout": faust_parts.Connection.__base__.send,
    "_buffer": faust_parts._LenientBatch.__base__._read_msg,
    "_unpack_records": faust_parts.WholeBatches.__base__.__init__,
    "_consume_aborted_up_to": faust_parts.WholeBatches.__base__._unpack_records,
    "_contains_abort_marker": faust_parts.WholeBatches.__base__._unpack_records,
    "_aborted_producers": faust_parts.WholeBatches.__base__._unpack_records,
    "_records": faust_parts.WholeBatches.__base__._unpack_records,
}
OUR_OWN = {
    "_call",
    "_announced",
    "_assignment_of",
    "_retires_at",
    "_note_lifetime",
    "_data",
    "_fast",
    "_records_from",
    "_shelf",
    "_polling",
    "_keep_polling",
    "_is_committed",
}


def private_names(source):
    for node in ast.walk(ast.parse(source)):
        name = getattr(node, "attr", None) or (isinstance(node, ast.FunctionDef) and node.name)
        if name and name.startswith("_") and not name.startswith("__"):
            yield name, node


@pytest.mark.parametrize("name", PRIVATE_PARTS)
def test_the_library_still_uses(name):
    assert f".{name}" in inspect.getsource(PRIVATE_PARTS[name])


def test_aiokafka_keeps_a_fetcher_that_sends_each_request_by_itself():
    assert "self._fetcher = Fetcher(" in inspect.getsource(AIOKafkaConsumer.start)
    assert [*inspect.signature(Fetcher._proc_fetch_request).parameters] == ["self", "assignment", "node_id", "request"]


def test_every_private_part_in_use_is_listed():
    assert {name for name, _ in private_names(inspect.getsource(faust_parts))} - OUR_OWN == PRIVATE_PARTS.keys()


def test_no_other_module_reaches_into_another_object():
    for path in set((ROOT / "app" / "worker").glob("*.py")) - {ROOT / "app" / "worker" / "faust_parts.py"}:
        for name, node in private_names(path.read_text()):
            owner = ast.unparse(node.value) if isinstance(node, ast.Attribute) else "self"
            assert owner in ("self", "KafkaError"), f"{path.name} uses {owner}.{name}"


@pytest.mark.parametrize(
    ("name", "user", "ours"),
    [
        ("AIOKafkaConnection", create_conn, faust_parts.Connection),
        ("MemoryRecords", Fetcher._proc_fetch_request, faust_parts.Batches),
        ("PartitionRecords", Fetcher._proc_fetch_request, faust_parts.WholeBatches),
    ],
)
def test_aiokafka_builds_our_classes(name, user, ours):
    assert name in user.__code__.co_names
    assert user.__globals__[name] is ours


def test_no_other_module_imports_a_private_name_from_them():
    for path in set((ROOT / "app").rglob("*.py")) - {ROOT / "app" / "worker" / "faust_parts.py"}:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not re.search(r"\b(faust|aiokafka|mode)\b.*[ .]_", ast.unparse(node)), path.name


def test_the_coordinator_can_still_rejoin_and_leave():
    assert not inspect.iscoroutinefunction(GroupCoordinator.request_rejoin)
    assert "_maybe_leave_group" in inspect.getsource(GroupCoordinator.close)


def test_each_broker_s_requests_are_spaced_from_start_to_start(monkeypatch):
    clock, sent = SimpleNamespace(now=100.0), []

    async def sleep(seconds):
        clock.now += max(seconds, 0.0)

    async def send(assignment, broker, duration):
        sent.append(clock.now)
        clock.now += duration
        return broker

    async def ask(requests):
        fetcher = SimpleNamespace(_proc_fetch_request=send)
        faust_parts.space_requests(fetcher, SimpleNamespace(spacing=10.0))
        return [await fetcher._proc_fetch_request(None, *request) for request in requests]

    monkeypatch.setattr(faust_parts, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(faust_parts, "asyncio", SimpleNamespace(sleep=sleep, CancelledError=asyncio.CancelledError))
    assert asyncio.run(ask([("a", 1.0), ("b", 1.0), ("a", 50.0), ("a", 1.0)])) == ["a", "b", "a", "a"]
    assert sent == [100.0, 101.0, 110.0, 160.0]


def test_a_request_that_is_cancelled_while_it_waits_is_not_sent_and_has_no_records():
    async def cancel_second():
        fetcher = SimpleNamespace(_proc_fetch_request=(send := AsyncMock(return_value=True)))
        faust_parts.space_requests(fetcher, SimpleNamespace(spacing=3600.0))
        await fetcher._proc_fetch_request(None, 1, None)
        second = asyncio.create_task(fetcher._proc_fetch_request(None, 1, None))
        await asyncio.sleep(0)
        second.cancel()
        return bool(await second), send.await_count

    assert asyncio.run(cancel_second()) == (False, 1)


def test_faust_builds_our_classes(tmp_path):
    async def build():
        app = faust_parts.FetchingApp("test", datadir=tmp_path)
        app.consumer._thread.thread_loop.close()
        return app.consumer, app.tables

    consumer, tables = asyncio.run(build())
    assert isinstance(consumer._thread, faust_parts.FetchingThread)
    assert isinstance(tables, faust_parts.UnrecoveredTables)


@pytest.mark.parametrize("next_partitions", [[0], [1]], ids=["kept", "lost"])
def test_nothing_is_fetched_between_a_new_assignment_and_its_announcement(next_partitions):
    async def poll_twice():
        client, tp = AIOKafkaConsumer("events"), TopicPartition("events", 0)
        client.getmany = AsyncMock(return_value={})
        client._subscription.assign_from_subscribed([tp])
        client._subscription.seek(tp, 7)
        thread = SimpleNamespace(reading={tp: ("reader", 5)}, _announced=faust_parts._assignment_of(client))
        before = await faust_parts.FetchingThread.poll(thread, client)
        client._subscription.assign_from_subscribed([TopicPartition("events", number) for number in next_partitions])
        after = await faust_parts.FetchingThread.poll(thread, client)
        await client.stop()
        return before, after

    [fetch], after = asyncio.run(poll_twice())
    assert (fetch.start, fetch.end, after) == (5, 7, [])
