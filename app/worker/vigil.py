"""All that the wall clock has to do with one network: when to write a marker about it, and what one does when read."""

import math
from typing import TYPE_CHECKING

import msgspec

from app.records import Alarm, Watermark, encode_record
from app.worker import idle
from app.worker.columns import KafkaRecord
from app.worker.silence import BACKOFF, PATIENCE, Silence
from app.worker.stored import NO_SOURCE, StoredNetwork, UnsettledNetwork

if TYPE_CHECKING:
    from app.worker.agent import Network

# No source's last record has this offset, so no release takes a marker with it for a silence.
NO_RECORD = -2


class Vigil:
    """`offset` is that of the source's last record, and `alarm` the one about its silence, while that is firing.

    The methods that write markers need every record that the partition held at `now` to have been taken.
    """

    def __init__(self, network: "Network", stored: StoredNetwork) -> None:
        self._network, self._services = network, network.home.services
        self.offset, self.seen_at, self.alarm = stored.offset, stored.seen_at, stored.silence
        self.live = Silence(network.monitor, stored.pace, stored.early if isinstance(stored, UnsettledNetwork) else ())
        self._marked_at: float | None = None
        # The offset of the first record that waits for a verdict on a clock, since when, and when a marker is due.
        self._wait: tuple[int, float, float] | None = None
        self._is_stopped = False
        network.series.silent = not self.is_calm

    @property
    def is_calm(self) -> bool:
        """Whether no alarm about a silence is open, which the next record might end."""
        return self.alarm is None and not self.live.early

    @property
    def alarms(self) -> list[Alarm]:
        """The open alarms that the monitor knows nothing of."""
        return [alarm for alarm in (self.alarm, *self.live.early) if alarm]

    def note_record(self, offset: int) -> None:
        self.offset = offset
        if self.alarm:
            self._resolve([self.alarm])
        elif self.live.early:
            # Where an early alarm is withdrawn must not depend on where a fetch ends.
            self._network.advance()

    def note_fetch(self, now: float, offset_before: int) -> None:
        if self.offset != offset_before or self.offset == NO_SOURCE:
            if not self._network.is_shard:
                self.live.hear(now, now - self.seen_at)
            self.seen_at, self._marked_at, self._network.series.silent = now, None, False
            self._forget_stop()
            if self.live.pace is not None:
                self._services.pipeline.heard_at = now
        self._time_wait(now)

    def note_steps(self) -> None:
        for alarm in self.live.withdrawn() if self.live.early else ():
            self._network.desk.send(alarm)

    def confirms(self, alarm: Alarm) -> bool:
        return self.live.confirms(alarm)

    def obey(self, marker: idle.Marker, record: KafkaRecord) -> bool:
        """Return whether the network is still there."""
        network = self._network
        if marker.waiting is not None and marker.waiting == network.clocks.waiting_since:
            network.clocks.stop_waiting(marker.wall)
            network.advance()
        if marker.after != self.offset or (network.is_shard and not marker.expire):
            return True
        if marker.expire:
            network.clocks.conclude()
        network.advance()
        status = network.monitor.status()
        if marker.expire:
            firing = [self.alarm, *(alarm for each in status.detectors for alarm in each.firing)]
            self._resolve([alarm for alarm in (*firing, *self.live.early) if alarm])
            return False
        if marker.until is not None:
            for alarm in self.live.foreseen(marker.until):
                self.live.early, network.series.silent = (*self.live.early, alarm), True
                network.desk.send(alarm)
        elif self.alarm is None:
            timeout = marker.limit or self._services.settings.worker.idle_timeout or marker.seconds
            self.alarm, network.series.silent = idle.silence_alarm(status, marker, timeout), True
            network.desk.send(self.alarm)
        if record.value is not None and (rejection := network.monitor.take(record.value)):
            network.home.reject(network.name, rejection, record)
        return True

    def mark_if_waiting(self, now: float) -> None:
        """End a wait for a verdict on a clock."""
        self._time_wait(now)
        if self._wait and now >= self._wait[2]:
            since, began, _ = self._wait
            self._wait = (since, began, now + (now - began))
            self._mark(idle.Marker(NO_RECORD, 0.0, waiting=since, wall=now))

    def overdue(self, now: float) -> float | None:
        """For how long `look_into_silence` has been called for, if it is."""
        seconds, live = now - self.seen_at, self.live
        is_excused = self.alarm or self._network.is_fitting or self._services.settings.worker.idle_advance
        return None if is_excused or not live.is_worth_a_look(seconds) else seconds - live.next_look

    def look_into_silence(self, now: float) -> None:
        """It takes two calls to write a marker, so that networks which stopped together are known by then."""
        pipeline, live, seconds = self._services.pipeline, self.live, now - self.seen_at
        if self._is_stopped and pipeline.explains(self):
            # When the pipeline comes back, the last of its networks must not seem to have stopped alone.
            live.next_look = seconds + PATIENCE
            return
        until, limit = live.horizon(seconds), math.inf if self._services.settings.worker.idle_timeout else live.limit()
        is_foreseen = bool(live.foreseen(until))
        if not self._is_stopped and (is_foreseen or seconds >= limit):
            self._is_stopped, live.next_look = True, seconds
            pipeline.add(self, self.seen_at)
            return
        if is_foreseen:
            self._mark(idle.Marker(self.offset, round(seconds, 3), until=until))
        elif seconds >= limit:
            self._mark(idle.Marker(self.offset, round(seconds, 3), limit=round(limit, 3)))
        live.next_look = min(seconds * BACKOFF, limit if limit > seconds else math.inf)
        self._forget_stop()

    def mark_if_idle(self, now: float) -> None:
        settings, seconds = self._services.settings.worker, now - self.seen_at
        expire = settings.expire_after is not None and seconds >= settings.expire_after
        is_silent = settings.idle_timeout is not None and seconds >= settings.idle_timeout and self.offset != NO_SOURCE
        if not ((is_silent and not self.live.early) or expire):
            return
        watermark = None
        if self.alarm and not expire:
            if settings.idle_advance is None or settings.idle_timeout is None:
                return
            self._marked_at = self._marked_at or now
            status, elapsed = self._network.monitor.status(), now - self._marked_at
            if elapsed < min(settings.idle_timeout, idle.LONGEST_ADVANCE) or status.watermark is None:
                return
            watermark = encode_record(Watermark(status.watermark + elapsed * settings.idle_advance))
        self._marked_at = now
        self._mark(idle.Marker(self.offset, round(seconds, 3), expire), watermark)

    def close(self) -> None:
        self._forget_stop()

    def _time_wait(self, now: float) -> None:
        if (since := self._network.clocks.waiting_since) is None:
            self._wait = None
        elif self._wait is None or self._wait[0] != since:
            self._wait = (since, now, now + self.live.wait_for_clocks)

    def _forget_stop(self) -> None:
        if self._is_stopped:
            self._is_stopped = False
            self._services.pipeline.remove(self)

    def _mark(self, marker: idle.Marker, value: bytes | None = None) -> None:
        header = (idle.HEADER, msgspec.json.encode(marker))
        self._services.outputs.event(self._network.name, value, self._network.home.partition, [header])

    def _resolve(self, alarms: list[Alarm]) -> None:
        network = self._network
        network.advance()
        time = idle.event_time(network.monitor.status())
        for alarm in alarms:
            network.desk.send(msgspec.structs.replace(alarm, status="resolved", time=time))
        self.alarm, network.series.silent = None, False
