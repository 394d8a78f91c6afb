"""What a worker remembers of one network for its scrapes."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice

from app.metrics.catalogue import Metric
from app.metrics.exposition import Scrape
from app.monitor.status import DetectorStatus, NetworkStatus
from app.monitor.tape import Tapes
from app.records import Alarm
from app.sharding import network_of

MAX_CAUSES = 5
MAX_SENDERS = 8
# Of a tape. Each expects about 20 events, or two steps' worth if that is more.
RECENT_BINS = 5


@dataclass(slots=True)
class Ledger:
    """What all the networks of a worker share. Its totals outlive them."""

    hold: float
    clock: Callable[[], float]
    events: int = 0
    repeats: int = 0
    alarms: dict[str, int] = field(default_factory=lambda: {"firing": 0, "resolved": 0})


@dataclass(slots=True)
class _Recent:
    """A detector's peaks in two successive periods, and its latest alarm.

    Time alone ages them. Were a scrape to reset them, one Prometheus server would hide a spike from another.
    """

    period: float = -math.inf
    peak: float = -math.inf
    earlier_peak: float = -math.inf
    alarm: Alarm | None = None
    raised: float = -math.inf
    raised_unix: float | None = None

    def move_to(self, period: float) -> None:
        if period != self.period:
            self.earlier_peak = self.peak if period == self.period + 1 else -math.inf
            self.period, self.peak = period, -math.inf


class NetworkMetrics:
    """Fed once a batch. The worker sets `state_bytes`, `silent`, `clock_offsets` and `tapes` directly."""

    __slots__ = (
        "_ledger",
        "_recent",
        "_watermark_moved",
        "clock_offsets",
        "is_shard",
        "silent",
        "state_bytes",
        "status",
        "tapes",
    )

    def __init__(self, ledger: Ledger, status: NetworkStatus, state_bytes: int) -> None:
        self.status = status
        self.state_bytes = state_bytes
        self.silent = False
        self.clock_offsets: dict[str, float] = {}
        self.tapes: Tapes | None = None
        self.is_shard = network_of(status.network) != status.network
        self._ledger = ledger
        self._recent: dict[str, _Recent] = {}
        self._watermark_moved = ledger.clock()

    def saw_steps(self, detector: str, peak: float) -> None:
        """Note the greatest statistic of every run of steps, before any thinning."""
        recent = self._recent_of(detector, self._ledger.clock())
        recent.peak = max(recent.peak, peak)

    def saw_alarm(self, alarm: Alarm) -> None:
        """Note an alarm record that was sent, firing or resolved."""
        self._ledger.alarms[alarm.status] += 1
        # A silence is no detector's alarm, though one may have its name.
        if alarm.status == "firing" and alarm.kind != "silence":
            now = self._ledger.clock()
            recent = self._recent_of(alarm.detector, now)
            recent.alarm, recent.raised, recent.raised_unix = alarm, now, time.time()

    def saw_repeat(self) -> None:
        """Note a record that was dropped before it reached the monitor."""
        self._ledger.repeats += 1

    def update(self, status: NetworkStatus) -> None:
        """Take the status after a batch."""
        # A reset starts a network's own totals again.
        self._ledger.events += max(status.events - self.status.events, 0)
        self._ledger.repeats += max(status.repeats - self.status.repeats, 0)
        if status.watermark != self.status.watermark:
            self._watermark_moved = self._ledger.clock()
        self.status = status

    def urgency(self, now: float) -> tuple[bool, float]:
        """Whether it is firing; and then for how long, or else its greatest recent share of a threshold.

        The longest firing ranks first, because a network that lost its place in the scrape would look resolved.
        """
        urgency = False, -math.inf
        for detector in self.status.detectors:
            recent = self._recent_of(detector.name, now)
            if self._firing(detector, recent, now):
                urgency = max(urgency, (True, now - recent.raised))
            elif detector.threshold:
                urgency = max(urgency, (False, _peak(detector, recent) / detector.threshold))
        return urgency

    def add_to(self, scrape: Scrape, now: float) -> None:
        status, name = self.status, self.status.network
        scrape.add(Metric.NETWORK_EVENTS_TOTAL, status.events, name)
        scrape.add(Metric.NETWORK_STATE_BYTES, self.state_bytes, name)
        scrape.add(Metric.WATERMARK, status.watermark, name)
        scrape.add(Metric.WATERMARK_AGE_SECONDS, now - self._watermark_moved, name)
        scrape.add(Metric.WARM_UP_RATIO, None if status.phase == "monitoring" else status.warm_up, name)
        scrape.add(Metric.SILENT, self.silent, name)
        for sender, offset in islice(self.clock_offsets.items(), MAX_SENDERS):
            scrape.add(Metric.CLOCK_OFFSET_SECONDS, offset, name, sender)
        tapes = (self.tapes and self.tapes.by_detector.get(detector.name) for detector in status.detectors)
        if rates := next(filter(None, (tape and tape.rates(RECENT_BINS) for tape in tapes)), None):
            for metric, rate in zip((Metric.OBSERVED_RATE, Metric.EXPECTED_RATE), rates, strict=True):
                scrape.add(metric, rate, name)
        for detector in status.detectors:
            recent, labels = self._recent_of(detector.name, now), (name, detector.name)
            scrape.add(Metric.STATISTIC, detector.statistic, *labels)
            scrape.add(Metric.STATISTIC_PEAK, _peak(detector, recent), *labels)
            scrape.add(Metric.THRESHOLD, detector.threshold, *labels)
            scrape.add(Metric.FIRING, self._firing(detector, recent, now), *labels)
            scrape.add(Metric.LAST_ALARM_TIMESTAMP_SECONDS, recent.raised_unix, *labels)
            for incident in detector.firing:
                scrape.add(Metric.INCIDENT_INFO, 1, *labels, incident.id)
            if alarm := detector.alarm or recent.alarm:
                # A detector may blame one node twice, and a scrape may hold each series only once.
                causes = {(cause.node, cause.source or ""): cause for cause in reversed(alarm.explanation[:MAX_CAUSES])}
                for edge, cause in causes.items():
                    scrape.add(Metric.EVIDENCE, cause.score, *labels, *edge)
                    scrape.add(Metric.EVIDENCE_CHANGE, cause.change, *labels, *edge)

    def _firing(self, detector: DetectorStatus, recent: _Recent, now: float) -> bool:
        return detector.alarm is not None or now - recent.raised <= self._ledger.hold

    def _recent_of(self, detector: str, now: float) -> _Recent:
        if (recent := self._recent.get(detector)) is None:
            recent = self._recent[detector] = _Recent()
        recent.move_to(now // self._ledger.hold)
        return recent


def _peak(detector: DetectorStatus, recent: _Recent) -> float:
    # In this order, a statistic that is NaN never wins.
    return max(recent.peak, recent.earlier_peak, detector.statistic)
