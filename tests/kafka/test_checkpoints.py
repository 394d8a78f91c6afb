"""Recovery from the state topic when Kafka ends a transaction wrongly, with no worker around it."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import msgspec
import pytest

from app.kafka.cluster import ClusterError, ensure_topics
from app.worker import changelog
from app.worker.changelog import ChangelogReader, ChangelogWriter, Interrupted
from app.worker.checkpoints import Checkpoints
from app.worker.stored import Position, StoredNetwork
from harness.chaos import BELOW_A_CHECKPOINT, configure_topic
from tests.app.worker.test_disk_copy import copy_in


class Owner:
    """One worker's hold on partition 0. A network's state is just the offset at which it was saved."""

    def __init__(self, kafka, folder):
        async def done(*_):
            pass

        self._thread = ThreadPoolExecutor(1)
        outputs = SimpleNamespace(delivered=done)
        self.checkpoints = Checkpoints(kafka, 0, copy_in(folder), outputs, done, self._thread)

    def __enter__(self):
        stored = asyncio.run(self.checkpoints.recover("the topic's id"))
        self.recovered = {name: network.offset for name, network in stored.networks.items()}
        return self

    def __exit__(self, *_):
        self.checkpoints.close()
        self._thread.shutdown()

    def save(self, offset, *names, commit=True):
        if not commit:
            self.checkpoints._commit_changelog = lambda: asyncio.sleep(0)
        changes = {name: StoredNetwork(offset, 0.0, None, b"") for name in names}
        asyncio.run(self.checkpoints.save(Position(offset, "", 1), changes))


def one_partition(kafka):
    kafka = msgspec.structs.replace(kafka, partitions=1)
    ensure_topics(kafka)
    return kafka


def test_a_copy_is_read_on_from_its_last_checkpoint(kafka, tmp_path, monkeypatch):
    kafka = one_partition(kafka)
    for offset, (owner, name) in enumerate([("first", "a"), ("first", "b"), ("second", "c")]):
        with Owner(kafka, tmp_path / owner) as current:
            current.save(offset, name)
    read, keys = ChangelogReader.read, []
    monkeypatch.setattr(ChangelogReader, "read", lambda *args: (keys.append(e[1][0]) or e for e in read(*args)))
    with Owner(kafka, tmp_path / "first") as first:
        assert first.recovered == {"a": 0, "b": 1, "c": 2}
    assert keys == [b"position", b"network/0/c", b"position"]


def test_a_copy_of_a_checkpoint_that_was_undone_is_dropped(kafka, tmp_path):
    kafka = one_partition(kafka)
    with Owner(kafka, tmp_path / "first") as first:
        first.save(10, "a", "b")
        # As after a commit whose marker was lost: RocksDB has the checkpoint, and the topic an open transaction.
        first.save(30, "a", "b", commit=False)
    with Owner(kafka, tmp_path / "second") as second:
        second.save(20, "a")
    with Owner(kafka, tmp_path / "first") as first:
        assert first.recovered == {"a": 20, "b": 10}


def test_an_aborted_checkpoint_stays_unseen_though_its_marker_is_lost(own_broker, tmp_path, monkeypatch):
    kafka = one_partition(own_broker.settings())
    with monkeypatch.context() as patch:
        # Kafka 4.4.0 loses the marker of a transaction that times out while a killed broker waits to be let back in.
        patch.setattr(changelog, "TRANSACTION_TIMEOUT", 5.0)
        with Owner(kafka, tmp_path / "first") as first:
            first.save(10, "a", "b")
            first.save(30, "a", "b", commit=False)
            own_broker.restart(kill=True)
    with Owner(kafka, tmp_path / "second") as second:
        assert second.recovered == {"a": 10, "b": 10}
        second.save(20, "a")
    with Owner(kafka, tmp_path / "third") as third:
        assert third.recovered == {"a": 20, "b": 10}


@pytest.mark.parametrize("count", [1, 30, 3000, 300_000])
def test_a_former_writer_is_told_so_whenever_it_hears_of_it(kafka, count):
    kafka = one_partition(kafka)
    writers = [ChangelogWriter(kafka, 0) for _ in range(6)]
    for writer in writers:
        writer.fence()
    for former in writers[:-1]:
        with pytest.raises(Interrupted, match="taken the partition over"):
            former.begin([(b"key", b"value")] * count)


def test_a_rejection_that_is_heard_of_in_mid_write_is_told_by_its_cause(kafka):
    kafka = one_partition(kafka)
    configure_topic(kafka, kafka.state_topic, max_message_bytes=BELOW_A_CHECKPOINT)
    writer = ChangelogWriter(kafka, 0)
    writer.fence()
    with pytest.raises(ClusterError, match="too large"):
        writer.begin([(b"key", b"x" * BELOW_A_CHECKPOINT)] * 300_000)
