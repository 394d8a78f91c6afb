"""One network on a worker: its monitor, and where the monitor's outputs go."""

import logging
from collections.abc import Callable, Sequence
from typing import Protocol

import msgspec

from app.monitor import Fit, Forward, Monitor, Notice, Rejection, Steps
from app.records import Alarm, DeadLetter, Reason, Watermark, encode_record
from app.records.origin import origin_in
from app.worker import idle
from app.worker.origins import unseen_part
from app.worker.services import Services
from app.worker.statistics import Statistics
from app.worker.stored import NO_SOURCE, StoredNetwork

log = logging.getLogger(__name__)


class Record(Protocol):
    """A Kafka record."""

    partition: int
    offset: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]]


class Home:
    """What the networks of one partition share. `changed` names those that the next checkpoint must write."""

    def __init__(self, services: Services, partition: int, on_change: Callable[[], None]) -> None:
        self.services, self.partition, self._on_change = services, partition, on_change
        self.statistics = Statistics(services.settings.worker.statistics_interval, services.outputs.statistic)
        self.changed: set[str] = set()

    def touch(self, network: str) -> None:
        self.changed.add(network)
        self._on_change()

    def reject(self, network: str | None, rejection: Rejection, source: Record | int) -> None:
        """Send a dead letter about a record, or else about what had happened by an offset."""
        partition, offset, key, value = (
            (self.partition, source, network.encode() if network else None, rejection.remainder)
            if isinstance(source, int)
            else (source.partition, source.offset, source.key, source.value)
        )
        letter = DeadLetter(
            reason=rejection.reason,
            detail=rejection.detail,
            network=network,
            count=rejection.events,
            topic=self.services.settings.kafka.events_topic,
            partition=partition,
            offset=offset,
            key=key,
            value=value,
            remainder=rejection.remainder,
        )
        self.services.outputs.dead_letter(letter)


class Network:
    def __init__(self, home: Home, name: str, monitor: Monitor, stored: StoredNetwork) -> None:
        self.name, self._home, self._monitor = name, home, monitor
        self._settings = home.services.settings.worker
        self._offset, self._seen_at, self._silence = stored.offset, stored.seen_at, stored.silence
        self._origins = dict(stored.origins)
        self._marked_at: float | None = None
        self._fitting = self._too_large = self._closed = False
        self._series = home.services.metrics.track(home.partition, name, monitor.status(), len(stored.snapshot or b""))
        self._series.silent = self._silence is not None

    @property
    def monitor(self) -> Monitor:
        return self._monitor

    def take(self, records: Sequence[Record], now: float) -> Sequence[Record] | None:
        """Apply records. If one of them makes the network expire, stop there and return those after it."""
        take, offset_before = self._monitor.take, self._offset
        for index, record in enumerate(records):
            payload = record.value or b""
            if record.headers:
                if marker := idle.marker_in(record.headers):
                    if marker.after == self._offset and self._obey(marker, record):
                        return records[index + 1 :]
                    continue
                if origin := origin_in(record.headers):
                    if (unseen := unseen_part(self._origins, origin, payload)) is None:
                        self._series.saw_repeat()
                        continue
                    payload = unseen
            if rejection := take(payload):
                self._home.reject(self.name, rejection, record)
            if idle.FORWARDED not in record.headers:
                self._offset = record.offset
                if self._silence:
                    self._resolve([self._silence])
        if self._offset != offset_before or self._offset == NO_SOURCE:
            self._seen_at, self._marked_at = now, None
        self.advance()
        self._home.touch(self.name)
        return None

    def advance(self) -> None:
        """Close the steps that can be closed, send what comes of it, and start a fit if the monitor waits for one."""
        home, services = self._home, self._home.services
        for output in self._monitor.advance():
            match output:
                case Steps():
                    self._series.saw_steps(output.detector, output.trace)
                    home.statistics.add(self.name, output)
                case Alarm():
                    self._send(output)
                case Forward():
                    services.outputs.event(output.key, output.payload, output.partition, [idle.FORWARDED])
                case Rejection():
                    home.reject(self.name, output, self._offset)
                case Notice():
                    log.info("%s: %s", self.name, output.text, extra={"network": self.name})
        self._series.update(self._monitor.status())
        if not self._fitting and (fit := self._monitor.pending_fit()):
            self._fitting = True
            services.tasks.compute(lambda: None if self._closed else fit(), self._adopt)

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
        header = (idle.HEADER, msgspec.json.encode(idle.Marker(self._offset, round(seconds, 3), expire)))
        self._home.services.outputs.event(self.name, watermark, self._home.partition, [header])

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
        return StoredNetwork(self._offset, self._seen_at, self._silence, kept, dict(self._origins))

    def close(self) -> None:
        """Give up a fit that is waiting or running. The next owner starts it again."""
        self._closed = True

    def _adopt(self, fit: Fit | None) -> None:
        self._fitting = False
        if fit and not self._closed:
            self._monitor.adopt(fit)
            self.advance()
            self._home.touch(self.name)

    def _obey(self, marker: idle.Marker, record: Record) -> bool:
        """Return whether the network has expired."""
        self.advance()
        status = self._monitor.status()
        if marker.expire:
            firing = [self._silence, *(alarm for each in status.detectors for alarm in (*each.earlier, each.alarm))]
            self._resolve([alarm for alarm in firing if alarm])
            return True
        if self._silence is None:
            self._silence = idle.silence_alarm(status, marker, self._settings.idle_timeout or marker.seconds)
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
