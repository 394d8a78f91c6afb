"""The silence of a live network: one whose times are those of the wall clock.

Its watermark is not moved, since a backlog may yet come. The detectors are asked what they would say if none did, and
such an alarm is sent early. If the silence was real they raise that very alarm later; if not, it is resolved.
"""

import math

import msgspec

from app.monitor import Monitor
from app.records import Alarm

# A network is live if its time was this near the worker's. It stays so through a backlog that is up to this old.
NEAR, OLDEST_BACKLOG = 300.0, 7 * 86_400.0
# The least silence that is looked into, in seconds, and in the longest recent waits between batches.
PATIENCE, PATIENT_WAITS = 30.0, 3
# A silence that raises no alarm is looked into again when it is this many times as long.
BACKOFF = 1.25
# Where no detector can see a silence, it is reported after this many of the model's gaps, or of the warm-up's.
MODEL_GAPS, WARM_UP_GAPS = 100, 1000
_SHORTEST_WAIT = 5.0
_PACE_HALF_LIFE = 600.0


class Silence:
    """`pace` is the longest recent wait for a batch, or None if the network is not live."""

    def __init__(self, monitor: Monitor, pace: float | None, early: tuple[Alarm, ...]) -> None:
        self._monitor, self.pace, self.early = monitor, pace, early
        self._events: int | None = None
        # The length of silence at which to look again.
        self.next_look = 0.0

    @property
    def patience(self) -> float:
        return max(PATIENCE, PATIENT_WAITS * (self.pace or 0.0))

    @property
    def wait_for_clocks(self) -> float:
        """For how many seconds the other senders may take to show that a jump in time was no pause."""
        return min(max(_SHORTEST_WAIT, PATIENT_WAITS * (self.pace or 0.0)), PATIENCE)

    def hear(self, now: float, waited: float) -> None:
        """The source has sent something, after this many seconds."""
        timeline, pace = self._monitor.timeline, self.pace or 0.0
        before, self._events, self.next_look = self._events, timeline.state.events, 0.0
        if not -NEAR <= now - timeline.now <= (NEAR if self.pace is None else OLDEST_BACKLOG):
            self.pace = None
            return
        # The wait was the producer's doing, and not the network's, if it ended with the events that it should have had.
        was_batch = before is not None and (self._events - before) * self._usual_gap >= waited / 2
        longest = min(waited, 4 * self.patience) if was_batch else 0.0
        self.pace = max(pace * 0.5 ** (max(waited, 0.0) / _PACE_HALF_LIFE), longest)

    def is_worth_a_look(self, seconds: float) -> bool:
        return self.pace is not None and seconds >= max(self.patience, self.next_look) and seconds >= self._usual_gap

    def horizon(self, seconds: float) -> float:
        """The event time before which all should have come, after a silence of this length."""
        return self._monitor.timeline.now + seconds - self.patience / PATIENT_WAITS

    def foreseen(self, until: float) -> list[Alarm]:
        """Each detector's first alarm, if nothing comes before `until`, unless it has been sent already."""
        firsts: dict[str, Alarm] = {}
        for output in self._monitor.foresee(until):
            if isinstance(output, Alarm) and output.status == "firing":
                firsts.setdefault(output.detector, output)
        sent = {alarm.id for alarm in self.early}
        return [alarm for alarm in firsts.values() if alarm.id not in sent]

    def limit(self) -> float:
        """After how many seconds the silence itself is reported. Never, if a scan is there to judge it."""
        detectors, model = self._monitor.status().detectors, self._monitor.model
        if self.early or any(each.kind == "scan" and each.threshold is not None for each in detectors):
            return math.inf
        gap = self._usual_gap * (WARM_UP_GAPS if model is None else MODEL_GAPS)
        return max(gap, self.patience) if gap else math.inf

    def confirms(self, alarm: Alarm) -> bool:
        """Whether the monitor has now raised an alarm that was sent early. It is the monitor's from then on."""
        if not any(each.id == alarm.id for each in self.early):
            return False
        self.early = tuple(each for each in self.early if each.id != alarm.id)
        return True

    def withdrawn(self) -> list[Alarm]:
        """The resolutions of the early alarms that the detectors have gone past, or that a reset has left behind."""
        times = {each.name: each.time for each in self._monitor.status().detectors}
        past = [alarm for alarm in self.early if times.get(alarm.detector, math.inf) >= alarm.time]
        self.early = tuple(alarm for alarm in self.early if alarm not in past)
        return [msgspec.structs.replace(a, status="resolved", time=times.get(a.detector, a.time)) for a in past]

    @property
    def _usual_gap(self) -> float:
        model = self._monitor.model
        return self._monitor.timeline.mean_gap if model is None else 1 / float(model.mean_baseline().sum())
