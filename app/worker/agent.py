"""The agent: a fetch in, and the alarms and statistics of its networks out.

`watch` gets each fetch from Faust, grouped by key. `Agent.take` finds the networks, `Network.take` gives each one's
records to its monitor, and `Network.advance` sends what comes of them. Networks that come and go are the `Roster`'s,
sources that fall silent the `Vigil`'s, and people's actions the `Desk`'s.
"""

import logging
import time
from collections import OrderedDict
from collections.abc import AsyncIterable, Callable
from typing import TYPE_CHECKING

from app.monitor import Fit, Forward, Monitor, Notice, Rejection, Steps
from app.monitor.clocks import Clocks
from app.records import Alarm, Reason, actions
from app.records.fetched import decode_all
from app.records.origin import origin_in
from app.sharding import network_of
from app.worker import idle
from app.worker.columns import KafkaRecord, Run, Runs, join
from app.worker.desk import Desk
from app.worker.home import Home
from app.worker.origins import unseen_part
from app.worker.services import Services
from app.worker.stored import StoredNetwork, TriagedNetwork, UnsettledNetwork
from app.worker.vigil import Vigil

if TYPE_CHECKING:
    from app.worker.fetches import Fetch
    from app.worker.roster import Roster

log = logging.getLogger(__name__)

# Starting a network's monitor costs as much as a thousand events. So in a backlog records wait for more of their key,
# in up to this much memory for the whole worker, and this much for each key on average.
WAITING_BYTES, KEY_BYTES = 128 << 20, 256 << 10
# Networks take this many bytes before any advances, since code runs faster while it is in the processor's cache.
LOT_BYTES = 256 << 10


async def watch(fetches: AsyncIterable["Fetch"], fail: Callable[[Exception], None]) -> None:
    async for fetch in fetches:
        try:
            # Its partition checks that no record is skipped or repeated, and calls `Agent.take`.
            fetch.reader.take(fetch)
        except Exception as error:
            # Faust would log it, restart the agent and go on with the next fetch.
            fail(error)


class Agent:
    """The agent's work on one partition."""

    def __init__(self, roster: "Roster", services: Services) -> None:
        self._roster, self._services = roster, services
        # The key that has waited longest is first.
        self.waiting: OrderedDict[bytes | None, Run] = OrderedDict()
        self._waiting_bytes = 0

    def take(self, runs: Runs, *, is_backlog: bool = False) -> None:
        """`is_backlog` says that the partition already holds more."""
        self._waiting_bytes += sum([run.size for run in runs.values()])
        join(self.waiting, runs)
        room = min(WAITING_BYTES // self._services.partition_count, KEY_BYTES * len(self.waiting))
        self.catch_up(room if is_backlog else 0)

    def catch_up(self, room: int = 0) -> None:
        """Leave no more bytes waiting than `room`. None may be left at a checkpoint."""
        while self._waiting_bytes > room:
            for network in self._hand_out(max(room, self._waiting_bytes - LOT_BYTES)):
                network.advance()

    def _hand_out(self, room: int) -> list["Network"]:
        """Give the oldest records to their networks until only `room` is left, and return those networks."""
        networks = []
        while self._waiting_bytes > room:
            _, run = self.waiting.popitem(last=False)
            self._waiting_bytes -= run.size
            # Records that follow a network's expiry go to a new network of the same name.
            while run and (network := self._roster.network_for(run)):
                if network.take(run):
                    networks.append(network)
                    break
                self._roster.expire(network.name)
        return networks


class Network:
    """What the table holds for each name."""

    def __init__(self, home: Home, name: str, monitor: Monitor, stored: StoredNetwork) -> None:
        self.name, self.home, self.monitor = name, home, monitor
        self.is_shard = network_of(name) != name
        self.series = home.services.metrics.track(home.partition, name, monitor.status(), len(stored.snapshot or b""))
        self.clocks = Clocks(monitor, stored.clocks if isinstance(stored, UnsettledNetwork) else None)
        self.vigil = Vigil(self, stored)
        self.desk = Desk(self, stored)
        self._origins = dict(stored.origins)
        self.is_fitting = self._is_too_large = self._is_closed = False

    def take(self, run: Run) -> bool:
        """Give records to the monitor. If one makes the network expire, return False and leave the rest in the run."""
        vigil, offset_before = self.vigil, self.vigil.offset
        decoded, position = decode_all(run.plain_values()), 0
        while position < len(decoded):
            is_calm = vigil.is_calm and self.clocks.agree and not self.is_shard
            if is_calm and (end := self.monitor.take_ordinary(decoded, position)) > position:
                vigil.offset, position = run.offsets[end - 1], end
            elif self._take_unusual(run[position]):
                position += 1
            else:
                run.drop(position + 1)
                return False
        vigil.note_fetch(time.time(), offset_before)
        self.home.touch(self.name)
        return True

    def advance(self) -> None:
        """Close the steps that can be closed, send what comes of it, and start a fit if the monitor waits for one."""
        home, services = self.home, self.home.services
        self._report_refused()
        for output in self.monitor.advance():
            match output:
                case Steps():
                    self.series.saw_steps(output.detector, peak := output.peak)
                    home.statistics.add(self.name, output, peak)
                case Alarm() if not self.vigil.confirms(output):
                    self.desk.send(output)
                case Forward():
                    services.outputs.event(output.key, output.payload, output.partition, [idle.FORWARDED])
                case Rejection():
                    home.reject(self.name, output, self.vigil.offset)
                case Notice():
                    log.info("%s: %s", self.name, output.text, extra={"network": self.name})
        self.vigil.note_steps()
        self.series.update(self.desk.review(self.monitor.status()))
        self._show_offsets()
        if not self.is_fitting and (fit := self.monitor.pending_fit()):
            self.is_fitting = True
            services.tasks.compute(lambda: None if self._is_closed else fit(), self._adopt)

    def stored(self) -> StoredNetwork:
        vigil, snapshot = self.vigil, self.monitor.snapshot()
        self.series.state_bytes, limit = len(snapshot), self.home.services.settings.worker.max_snapshot_bytes
        was_too_large, self._is_too_large = self._is_too_large, len(snapshot) > limit
        if self._is_too_large and not was_too_large:
            detail = (
                f"its state has {len(snapshot):,} bytes, above worker.max_snapshot_bytes ({limit:,}); "
                "it is still watched, but would start afresh after a restart or a rebalance"
            )
            self.home.reject(self.name, Rejection(Reason.OVER_LIMIT, detail), vigil.offset)
        kept = None if self._is_too_large else snapshot
        fields = (vigil.offset, vigil.seen_at, vigil.alarm, kept, dict(self._origins), vigil.live.pace)
        clocks, early = self.clocks.stored(), vigil.live.early
        if triage := self.desk.stored():
            return TriagedNetwork(*fields, clocks=clocks, early=early, triage=triage)
        return UnsettledNetwork(*fields, clocks=clocks, early=early) if clocks or early else StoredNetwork(*fields)

    def close(self) -> None:
        """Give up a fit that is waiting or running. The next owner starts it again."""
        self._is_closed = True
        self.vigil.close()

    def _take_unusual(self, record: KafkaRecord) -> bool:
        """Return whether the network is still there."""
        payload: bytes | None = record.value or b""
        if actions.HEADER in record.headers:
            self.desk.take(record)
            return True
        if marker := idle.marker_in(record.headers):
            return self.vigil.obey(marker, record)
        if origin := origin_in(record.headers):
            payload = unseen_part(self._origins, origin, record.value or b"")
        if payload is None:
            self.series.saw_repeat()
            return True
        is_own = idle.FORWARDED not in record.headers
        if is_own and not self.is_shard:
            partition = self.home.partition_of(record)
            rejection = self.clocks.take(payload, partition, record.offset)
            self._report_refused()
        else:
            rejection = self.monitor.take(payload)
        if rejection:
            self.home.reject(self.name, rejection, record)
        if is_own:
            self.vigil.note_record(record.offset)
        return True

    def _report_refused(self) -> None:
        while self.clocks.refused:
            arrival, rejection = self.clocks.refused.pop(0)
            self.home.reject(self.name, rejection, arrival)

    def _show_offsets(self) -> None:
        if self.clocks.agree and not self.series.clock_offsets:
            return
        offsets = self.clocks.offsets()
        for sender in offsets.keys() - self.series.clock_offsets.keys():
            what = (self.name, sender, offsets[sender])
            log.warning(
                "%s: the clock of %s is off by %+.1f; its times are corrected", *what, extra={"network": self.name}
            )
        self.series.clock_offsets = offsets

    def _adopt(self, fit: Fit | None) -> None:
        self.is_fitting = False
        if fit and not self._is_closed:
            self.monitor.adopt(fit)
            self.advance()
            self.home.touch(self.name)
