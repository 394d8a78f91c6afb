"""One detector on one network, and the life cycle of its alarms."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec

from app.monitor.buffer import Batch
from app.monitor.outputs import Steps
from app.monitor.status import DetectorStatus
from app.monitor.telling import causes_of, sentence
from app.records import Alarm, alarm_id
from detectors import Detector, Scan, Trace

if TYPE_CHECKING:
    from app.monitor.tape import Tapes

# Bounds on the state: the latest events that are kept to name new nodes by, and the alarms of one incident.
NEWCOMERS_KEPT, MOST_OPEN = 32, 8


class Blueprint(NamedTuple):
    """A configured detector, built once and shared by all the networks that use it."""

    name: str
    prototype: Detector
    signature: str
    resolve_after: float
    # The limit that a statistic crosses by falling, if it has one.
    lower: float | None
    timezone: str | None


class Newcomers(NamedTuple):
    """Events on nodes that the model lacks, and the names that they are numbered by."""

    events: Batch
    names: Sequence[str]

    def latest(self, before: float) -> list[str]:
        return [self.names[node] for node in self.events.split(before)[0].nodes[-NEWCOMERS_KEPT:].tolist()]


class WatchState(msgspec.Struct, gc=False, omit_defaults=True):
    name: str
    signature: str
    statistic: float = 0.0
    firing: Alarm | None = None
    last_crossing: float = -math.inf
    # Filled in for a snapshot only.
    detector: dict[str, Any] = {}
    # Alarms that were firing when a second change came, and still are.
    earlier: tuple[Alarm, ...] = ()
    newcomers: tuple[str, ...] = ()

    def resolve(self, time: float) -> list[Alarm]:
        """End the alarms that are firing."""
        alarms, self.earlier, self.firing = (*self.earlier, self.firing), (), None
        return [_resolved(alarm, time) for alarm in alarms if alarm]


class Watch:
    __slots__ = ("_blueprint", "_network", "detector", "state")

    def __init__(self, network: str, blueprint: Blueprint, detector: Detector, state: WatchState) -> None:
        self._network = network
        self._blueprint = blueprint
        self.detector = detector
        self.state = state

    @property
    def holds_incidents(self) -> bool:
        """Whether the detector says when an alarm is over. If not, a timer does."""
        return isinstance(self.detector, Scan) and self.detector.holds_incidents

    def run(
        self, events: Batch, newcomers: Newcomers, until: float, every_step: bool, tapes: "Tapes | None" = None
    ) -> Iterator[Steps | Alarm]:
        """In `events`, the node after the model's last stands for the `newcomers`."""
        state, detector = self.state, self.detector
        if newcomers.events.size and not detector.takes_newcomers:
            events = events.where(events.nodes < len(detector.model.nodes))
        tape, noted, end = tapes and tapes.of(state.name, detector, self._blueprint.lower), 0, -math.inf
        for trace in detector.run(*events, until, skip_silence=not every_step):
            state.statistic = trace.statistic.item(-1)
            if tape:
                noted = tape.note(events, noted, end := trace.times.item(-1), trace.times, trace.statistic)
            yield Steps(state.name, detector.threshold, trace)
            # Only the last step of a part can be a crossing.
            if state.firing or trace.crossed[-1]:
                for alarm in self._alarms(trace, newcomers):
                    if tapes:
                        tapes.keep(alarm)
                    yield alarm
        if tape and end < until:
            tape.note(events, noted, until)
        if newcomers.events.size and detector.takes_newcomers:
            state.newcomers = (*state.newcomers, *newcomers.latest(until))[-NEWCOMERS_KEPT:]

    def stored(self) -> WatchState:
        return msgspec.structs.replace(self.state, detector=self.detector.snapshot())

    def status(self) -> DetectorStatus:
        detector, state = self.detector, self.state
        return DetectorStatus(
            state.name, detector.kind, detector.now, state.statistic, detector.threshold, state.firing, state.earlier
        )

    def _alarms(self, trace: Trace, newcomers: Newcomers) -> Iterator[Alarm]:
        state = self.state
        if state.firing and (time := self._time_to_resolve(trace)) is not None:
            yield from state.resolve(time)
        if trace.crossed[-1]:
            state.last_crossing = float(trace.times[-1])
            if not state.firing or self.holds_incidents:
                yield from self._fire(self._alarm(trace, newcomers))

    def _time_to_resolve(self, trace: Trace) -> float | None:
        if isinstance(self.detector, Scan) and self.detector.holds_incidents:
            return None if self.detector.is_changed else float(trace.times[-1])
        due = trace.times.searchsorted(self.state.last_crossing + self._blueprint.resolve_after)
        return float(trace.times[due]) if due < len(trace.times) - trace.crossed[-1] else None

    def _fire(self, alarm: Alarm) -> Iterator[Alarm]:
        state = self.state
        state.earlier, state.firing = (*state.earlier, state.firing) if state.firing else (), alarm
        if len(state.earlier) == MOST_OPEN:
            oldest, state.earlier = state.earlier[0], state.earlier[1:]
            yield _resolved(oldest, alarm.time)
        yield alarm

    def _alarm(self, trace: Trace, newcomers: Newcomers) -> Alarm:
        detector, state, lower = self.detector, self.state, self._blueprint.lower
        departure = detector.departure() if isinstance(detector, Scan) else None
        names = (*state.newcomers, *newcomers.latest(state.last_crossing))[-NEWCOMERS_KEPT:]
        alarm = Alarm(
            id=alarm_id(self._network, state.name, state.last_crossing),
            status="firing",
            network=self._network,
            detector=state.name,
            kind=detector.kind,
            time=state.last_crossing,
            change_time=float(trace.change_time[-1]),
            statistic=state.statistic,
            threshold=lower if lower is not None and state.statistic < lower else detector.threshold or 0.0,
            model=detector.model.fingerprint,
            explanation=causes_of(detector, departure, names),
        )
        if departure is None:
            return alarm
        observed, expected = departure.of(slice(None))
        summary = sentence(alarm, observed, expected, self._blueprint.timezone)
        return msgspec.structs.replace(alarm, observed=observed, expected=expected, summary=summary)


def _resolved(alarm: Alarm, time: float) -> Alarm:
    return msgspec.structs.replace(alarm, status="resolved", time=time)
