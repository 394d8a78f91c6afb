"""Which networks a partition has: those restored, those admitted or refused, and those that expire."""

import heapq
import logging
import time
from collections.abc import Callable, Container, Iterable
from contextlib import suppress
from itertools import filterfalse, takewhile

from app.monitor.outputs import Rejection
from app.records import Reason, Refusal, Reset, decode_record
from app.records.limits import MAX_NAME_LENGTH
from app.worker import idle
from app.worker.agent import Network
from app.worker.columns import KafkaRecord, Run
from app.worker.home import Home
from app.worker.layout import partition_of
from app.worker.services import Services
from app.worker.stored import NO_SOURCE, StoredNetwork
from app.worker.views import Views
from app.worker.vigil import Vigil

log = logging.getLogger(__name__)

# Looking into a silence runs the detectors, and holds up the loop.
LOOKS_AT_ONCE = 25


class Roster:
    """`watched` is the table's part for this partition."""

    def __init__(
        self,
        services: Services,
        partition: int,
        partitions: int,
        watched: dict[str, Network],
        on_change: Callable[[], None],
    ) -> None:
        self._services, self._partitions = services, partitions
        self.views = Views(services, watched)
        self._home = Home(services, partition, on_change, self.views)
        self._watched = watched
        # State that these settings or this release cannot use is kept as it is, for those that can.
        self._unusable: dict[str, tuple[Refusal, float]] = {}
        self.flush_statistics = self._home.statistics.flush
        services.partition_count += 1

    def __len__(self) -> int:
        return len(self._watched)

    def restore(self, name: str, stored: StoredNetwork) -> None:
        if stored.snapshot is None:
            log.warning("%s starts afresh: its state was too large to keep", name, extra={"network": name})
        try:
            self._add(name, stored).advance()
        except Refusal as refusal:
            log.warning("%s is not watched: %s", name, refusal.detail, extra={"network": name})
            self._unusable[name] = (refusal, stored.seen_at)

    def network_for(self, run: Run) -> Network | None:
        """The network that takes a key's records, if any does. Those that it must not take leave the run."""
        try:
            name = _network_name(run.key)
        except Refusal as refusal:
            self._refuse(None, refusal, run)
            return None
        return self._watched.get(name) or self._admit(name, run)

    def expire(self, name: str) -> None:
        log.info("%s has expired, and its state is deleted", name, extra={"network": name})
        self._watched.pop(name).close()
        self._services.network_count -= 1
        self._services.metrics.forget(self._home.partition, name)
        self._home.touch(name)

    def mark_waiting(self, now: float, busy: Container[bytes | None] = ()) -> None:
        """Here and in the next two, all that the partition held at `now` must have been taken, but for `busy` keys."""
        for vigil in self._vigils(busy):
            vigil.mark_if_waiting(now)

    def mark_silent(self, now: float, busy: Container[bytes | None] = ()) -> None:
        overdue = {vigil: wait for vigil in self._vigils(busy) if (wait := vigil.overdue(now)) is not None}
        for vigil in heapq.nlargest(LOOKS_AT_ONCE, overdue, key=overdue.__getitem__):
            vigil.look_into_silence(now)

    def mark_idle(self, now: float, busy: Container[bytes | None] = ()) -> None:
        for vigil in self._vigils(busy):
            vigil.mark_if_idle(now)
        if (expire_after := self._services.settings.worker.expire_after) is not None:
            for name in [name for name, (_, seen_at) in self._unusable.items() if now - seen_at >= expire_after]:
                del self._unusable[name]
                self._home.touch(name)

    def report(self, rejection: Rejection, offset: int) -> None:
        self._home.reject(None, rejection, offset)

    def changes(self) -> dict[str, StoredNetwork | None]:
        """What has changed since the last call. None stands for a network that is gone."""
        names, self._home.changed = self._home.changed, set()
        return {name: network.stored() if (network := self._watched.get(name)) else None for name in names}

    def close(self) -> None:
        """Stop all work in the background, and take the networks out of the table."""
        self._services.partition_count -= 1
        self._services.network_count -= len(self._watched)
        for network in self._watched.values():
            network.close()
        self._watched.clear()

    def _vigils(self, busy: Container[bytes | None]) -> list[Vigil]:
        return [network.vigil for name, network in self._watched.items() if name.encode() not in busy]

    def _admit(self, name: str, run: Run) -> Network | None:
        # A marker must not bring back the network that it was about.
        run.drop(sum(1 for _ in takewhile(_is_marker, run)))
        if name in self._unusable:
            before_reset = list(takewhile(lambda record: not _is_reset(record), run))
            self._refuse(name, self._unusable[name][0], before_reset)
            run.drop(len(before_reset))
        if not run:
            return None
        try:
            if self._services.network_count >= (limit := self._services.settings.worker.max_networks):
                raise Refusal(Reason.OVER_LIMIT, f"the worker already has {limit:,} networks (worker.max_networks)")
            network = self._add(name, StoredNetwork(NO_SOURCE, time.time(), None, None))
        except Refusal as refusal:
            self._refuse(name, refusal, run)
            return None
        self._unusable.pop(name, None)
        self._check_partition(name, run.offsets[0])
        return network

    def _add(self, name: str, stored: StoredNetwork) -> Network:
        monitor = self._services.monitors.monitor(name, stored.snapshot)
        network = self._watched[name] = Network(self._home, name, monitor, stored)
        self._services.network_count += 1
        return network

    def _check_partition(self, name: str, offset: int) -> None:
        """A network that is on two partitions is on at least one wrong one, so this finds it on any worker."""
        expected = partition_of(name.encode(), self._partitions)
        if expected != self._home.partition:
            detail = (
                f"its records came on partition {self._home.partition}, but its key belongs on {expected}. They are "
                "used, apart from any on other partitions. Give every producer partitioner=murmur2_random"
            )
            self._home.reject(name, Rejection(Reason.WRONG_PARTITION, detail), offset)

    def _refuse(self, name: str | None, refusal: Refusal, records: Iterable[KafkaRecord]) -> None:
        for record in filterfalse(_is_marker, records):
            self._home.reject(name, Rejection(refusal.reason, refusal.detail), record)


def _network_name(key: bytes | None) -> str:
    if not key:
        raise Refusal(Reason.MISSING_KEY, "the record has no key; the key is the network's name")
    try:
        name = key.decode()
    except UnicodeDecodeError:
        raise Refusal(Reason.UNDECODABLE, "the key is not UTF-8 text; the key is the network's name") from None
    if len(name) > MAX_NAME_LENGTH:
        raise Refusal(Reason.OVER_LIMIT, f"the key has {len(name):,} characters; the limit is {MAX_NAME_LENGTH}")
    return name


def _is_marker(record: KafkaRecord) -> bool:
    return idle.marker_in(record.headers) is not None


def _is_reset(record: KafkaRecord) -> bool:
    with suppress(Refusal):
        return isinstance(decode_record(record.value or b""), Reset)
    return False
