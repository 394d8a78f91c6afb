"""One network on a worker: its monitor, and where the monitor's outputs go."""

import logging
import math
from collections.abc import Sequence

import msgspec

from app.monitor import Fit, Forward, Monitor, Notice, Rejection, Steps
from app.monitor.clocks import Clocks
from app.records import Alarm, Reason, Watermark, encode_record
from app.records.origin import origin_in
from app.sharding import network_of
from app.worker import idle
from app.worker.home import Home, Record
from app.worker.origins import unseen_part
from app.worker.silence import BACKOFF, PATIENCE, Silence
from app.worker.stored import NO_SOURCE, StoredNetwork, UnsettledNetwork

log = logging.getLogger(__name__)

# No source's last record has this offset, so no release takes a marker with it for a silence.
NO_RECORD = -2


class Network:
    def __init__(self, home: Home, name: str, monitor: Monitor, stored: StoredNetwork) -> None:
        self.name, self._home, self._monitor = name, home, monitor
        self._settings = home.services.settings.worker
        self._offset, self._seen_at, self._silence = stored.offset, stored.seen_at, stored.silence
        self._origins = dict(stored.origins)
        clocks, early = (stored.clocks, stored.early) if isinstance(stored, UnsettledNetwork) else (None, ())
        self._clocks, self._live = Clocks(monitor, clocks), Silence(monitor, stored.pace, early)
        self._is_shard = network_of(name) != name
        self._marked_at: float | None = None
        # The offset of the first record that waits for a verdict on a clock, since when, and when a marker is due.
        self._wait: tuple[int, float, float] | None = None
        self._is_stopped = False
        self._fitting = self._too_large = self._closed = False
        self._series = home.services.metrics.track(home.partition, name, monitor.status(), len(stored.snapshot or b""))
        self._series.silent = self._silence is not None or bool(early)

    @property
    def monitor(self) -> Monitor:
        return self._monitor

    def take(self, records: Sequence[Record], now: float) -> Sequence[Record] | None:
        """Apply records. If one of them makes the network expire, stop there and return those after it."""
        clocks, offset_before = self._clocks, self._offset
        for index, record in enumerate(records):
            payload = record.value or b""
            if record.headers:
                if marker := idle.marker_in(record.headers):
                    if self._obey(marker, record):
                        return records[index + 1 :]
                    continue
                if origin := origin_in(record.headers):
                    if (unseen := unseen_part(self._origins, origin, payload)) is None:
                        self._series.saw_repeat()
                        continue
                    payload = unseen
            is_own = idle.FORWARDED not in record.headers
            if is_own and not self._is_shard:
                rejection = clocks.take(payload, record.partition, record.offset)
            else:
                rejection = self._monitor.take(payload)
            if clocks.refused:
                self._report_refused()
            if rejection:
                self._home.reject(self.name, rejection, record)
            if is_own:
                self._offset = record.offset
                if self._silence:
                    self._resolve([self._silence])
                elif self._live.early:
                    # Where an early alarm is withdrawn must not depend on where a fetch ends.
                    self.advance()
        if self._offset != offset_before or self._offset == NO_SOURCE:
            self._hear(now)
        self._time_wait(now)
        self.advance()
        self._home.touch(self.name)
        return None

    def advance(self) -> None:
        """Close the steps that can be closed, send what comes of it, and start a fit if the monitor waits for one."""
        home, services = self._home, self._home.services
        self._report_refused()
        for output in self._monitor.advance():
            match output:
                case Steps():
                    self._series.saw_steps(output.detector, output.trace)
                    home.statistics.add(self.name, output)
                case Alarm() if not self._live.confirms(output):
                    self._send(output)
                case Forward():
                    services.outputs.event(output.key, output.payload, output.partition, [idle.FORWARDED])
                case Rejection():
                    home.reject(self.name, output, self._offset)
                case Notice():
                    log.info("%s: %s", self.name, output.text, extra={"network": self.name})
        for alarm in self._live.withdrawn() if self._live.early else ():
            self._send(alarm)
        self._series.update(self._monitor.status())
        self._show_offsets()
        if not self._fitting and (fit := self._monitor.pending_fit()):
            self._fitting = True
            services.tasks.compute(lambda: None if self._closed else fit(), self._adopt)

    def mark_if_waiting(self, now: float) -> None:
        """End a wait for a verdict on a clock. Every record that the partition held at `now` must have been taken."""
        self._time_wait(now)
        if self._wait and now >= self._wait[2]:
            since, began, _ = self._wait
            self._wait = (since, began, now + (now - began))
            self._mark(idle.Marker(NO_RECORD, 0.0, waiting=since, wall=now))

    def overdue(self, now: float) -> float | None:
        """For how long `look_into_silence` has been called for, if it is."""
        seconds, live = now - self._seen_at, self._live
        if self._silence or self._fitting or self._settings.idle_advance or not live.is_worth_a_look(seconds):
            return None
        return seconds - live.next_look

    def look_into_silence(self, now: float) -> None:
        """It takes two calls to write a marker, so that networks which stopped together are known by then."""
        pipeline, live, seconds = self._home.services.pipeline, self._live, now - self._seen_at
        if self._is_stopped and pipeline.explains(self):
            # When the pipeline comes back, the last of its networks must not seem to have stopped alone.
            live.next_look = seconds + PATIENCE
            return
        until, limit = live.horizon(seconds), math.inf if self._settings.idle_timeout else live.limit()
        is_foreseen = bool(live.foreseen(until))
        if not self._is_stopped and (is_foreseen or seconds >= limit):
            self._is_stopped, live.next_look = True, seconds
            pipeline.add(self, self._seen_at)
            return
        if is_foreseen:
            self._mark(idle.Marker(self._offset, round(seconds, 3), until=until))
        elif seconds >= limit:
            self._mark(idle.Marker(self._offset, round(seconds, 3), limit=round(limit, 3)))
        live.next_look = min(seconds * BACKOFF, limit if limit > seconds else math.inf)
        self._forget_stop()

    def mark_if_idle(self, now: float) -> None:
        """Write a marker if one is due. Every record that the partition held at `now` must have been taken."""
        settings, seconds = self._settings, now - self._seen_at
        expire = settings.expire_after is not None and seconds >= settings.expire_after
        is_silent = settings.idle_timeout is not None and seconds >= settings.idle_timeout and self._offset != NO_SOURCE
        if not (is_silent or expire):
            return
        watermark = None
        if self._silence and not expire:
            if settings.idle_advance is None or settings.idle_timeout is None:
                return
            self._marked_at = self._marked_at or now
            status, elapsed = self._monitor.status(), now - self._marked_at
            if elapsed < min(settings.idle_timeout, idle.LONGEST_ADVANCE) or status.watermark is None:
                return
            watermark = encode_record(Watermark(status.watermark + elapsed * settings.idle_advance))
        self._marked_at = now
        self._mark(idle.Marker(self._offset, round(seconds, 3), expire), watermark)

    def stored(self) -> StoredNetwork:
        snapshot, limit = self._monitor.snapshot(), self._settings.max_snapshot_bytes
        self._series.state_bytes = len(snapshot)
        was_too_large, self._too_large = self._too_large, len(snapshot) > limit
        if self._too_large and not was_too_large:
            detail = (
                f"its state has {len(snapshot):,} bytes, above worker.max_snapshot_bytes ({limit:,}); "
                "it is still watched, but would start afresh after a restart or a rebalance"
            )
            self._home.reject(self.name, Rejection(Reason.OVER_LIMIT, detail), self._offset)
        kept = None if self._too_large else snapshot
        fields = (self._offset, self._seen_at, self._silence, kept, dict(self._origins), self._live.pace)
        clocks, early = self._clocks.stored(), self._live.early
        return UnsettledNetwork(*fields, clocks=clocks, early=early) if clocks or early else StoredNetwork(*fields)

    def close(self) -> None:
        """Give up a fit that is waiting or running. The next owner starts it again."""
        self._closed = True
        self._forget_stop()

    def _hear(self, now: float) -> None:
        if not self._is_shard:
            self._live.hear(now, now - self._seen_at)
        self._seen_at, self._marked_at, self._series.silent = now, None, False
        self._forget_stop()
        if self._live.pace is not None:
            self._home.services.pipeline.heard_at = now

    def _report_refused(self) -> None:
        for arrival, rejection in self._clocks.refused:
            self._home.reject(self.name, rejection, arrival)
        self._clocks.refused.clear()

    def _time_wait(self, now: float) -> None:
        if (since := self._clocks.waiting_since) is None:
            self._wait = None
        elif self._wait is None or self._wait[0] != since:
            self._wait = (since, now, now + self._live.wait_for_clocks)

    def _forget_stop(self) -> None:
        if self._is_stopped:
            self._is_stopped = False
            self._home.services.pipeline.remove(self)

    def _mark(self, marker: idle.Marker, value: bytes | None = None) -> None:
        header = (idle.HEADER, msgspec.json.encode(marker))
        self._home.services.outputs.event(self.name, value, self._home.partition, [header])

    def _show_offsets(self) -> None:
        offsets = self._clocks.offsets()
        for sender in offsets.keys() - self._series.clock_offsets.keys():
            what = (self.name, sender, offsets[sender])
            log.warning(
                "%s: the clock of %s is off by %+.1f; its times are corrected", *what, extra={"network": self.name}
            )
        self._series.clock_offsets = offsets

    def _adopt(self, fit: Fit | None) -> None:
        self._fitting = False
        if fit and not self._closed:
            self._monitor.adopt(fit)
            self.advance()
            self._home.touch(self.name)

    def _obey(self, marker: idle.Marker, record: Record) -> bool:
        """Return whether the network has expired."""
        if marker.waiting is not None and marker.waiting == self._clocks.waiting_since:
            self._clocks.stop_waiting(marker.wall)
            self.advance()
        if marker.after != self._offset or (self._is_shard and not marker.expire):
            return False
        if marker.expire:
            self._clocks.conclude()
        self.advance()
        status = self._monitor.status()
        if marker.expire:
            firing = [self._silence, *(alarm for each in status.detectors for alarm in (*each.earlier, each.alarm))]
            self._resolve([alarm for alarm in (*firing, *self._live.early) if alarm])
            return True
        if marker.until is not None:
            for alarm in self._live.foreseen(marker.until):
                self._live.early, self._series.silent = (*self._live.early, alarm), True
                self._send(alarm)
        elif self._silence is None:
            self._silence = idle.silence_alarm(
                status, marker, marker.limit or self._settings.idle_timeout or marker.seconds
            )
            self._series.silent = True
            self._send(self._silence)
        if record.value is not None and (rejection := self._monitor.take(record.value)):
            self._home.reject(self.name, rejection, record)
        return False

    def _resolve(self, alarms: list[Alarm]) -> None:
        self.advance()
        time = idle.event_time(self._monitor.status())
        for alarm in alarms:
            self._send(msgspec.structs.replace(alarm, status="resolved", time=time))
        self._silence, self._series.silent = None, False

    def _send(self, alarm: Alarm) -> None:
        self._series.saw_alarm(alarm)
        self._home.services.outputs.alarm(alarm)
