"""Keeps a minority of senders from carrying a network's time away. It stands before the monitor of a stream.

A time far from the network's own is on another clock. From then on every record waits, until one of these is clear:

- The other clock keeps pace with the network's. It is wrong, and its events are moved by the difference. If most
  senders are on it, it is the network that was wrong, and it starts again.
- Only the other clock goes on, and is ahead. That was a pause.
- Only the network's goes on. Events from ahead are refused, and those from behind are left to be late.

Records that are in order come out as they went in, so a file, which is in order, needs none of this.
"""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from app.monitor.disorder import is_unix_time
from app.monitor.monitor import Monitor
from app.monitor.outputs import Rejection
from app.monitor.skew import Clock
from app.monitor.stretches import Stretch, as_events, corrected, senders_of, stretches_of
from app.monitor.timeline import LEAST_TOLERANCE
from app.records import Event, Events, Record, Refusal, Reset, Watermark, decode_record

# Turns that show a clock to keep pace, and the fewer that do once the wait is over.
ENOUGH_TURNS, FEWEST_TURNS = 8, 3
# Records that show a clock to go on alone, if they also span the tolerance.
ENOUGH_RECORDS = 8
MAX_CLOCKS, MAX_WAITING_RECORDS, MAX_WAITING_BYTES = 8, 20_000, 16 << 20
# A clock is forgotten when the network has gone on without it for this many times the tolerance.
_MEMORY = 10


class Arrival(msgspec.Struct, array_like=True, gc=False):
    partition: int
    offset: int
    value: bytes
    # Its stretches that are on other clocks, each with the clock's number.
    strays: list[tuple[Stretch, int]] = []


class ClocksState(msgspec.Struct, gc=False):
    clocks: list[Clock] = []
    waiting: list[Arrival] = []
    waiting_bytes: int = 0
    # The network's time, counting the records that wait.
    now: float = -math.inf
    # Whether no waiting record goes back behind an earlier one, and how far they have got.
    is_in_order: bool = True
    furthest: float = -math.inf


class Refused(NamedTuple):
    arrival: Arrival
    rejection: Rejection


class Clocks:
    """Deterministic, like the monitor. The caller takes what it finds in `refused`."""

    def __init__(self, monitor: Monitor, state: ClocksState | None = None) -> None:
        self._monitor, self._state = monitor, state or ClocksState()
        self.refused: list[Refused] = []

    @property
    def agree(self) -> bool:
        """Whether all senders are on the network's clock. An ordinary record can then go straight to the monitor."""
        return not self._state.clocks

    @property
    def waiting_since(self) -> int | None:
        """The offset of the first record that waits."""
        return self._state.waiting[0].offset if self._state.waiting else None

    def offsets(self) -> dict[str, float]:
        """By how much each sender is ahead, for those that are being set right."""
        clocks = self._state.clocks
        return {sender: clock.offset for clock in clocks if clock.offset is not None for sender in clock.own.senders}

    def stored(self) -> ClocksState | None:
        """A copy, or None if there is nothing to keep."""
        return msgspec.convert(msgspec.to_builtins(self._state), ClocksState) if self._state.clocks else None

    def take(self, payload: bytes, partition: int, offset: int) -> Rejection | None:
        try:
            record = decode_record(payload)
        except Refusal:
            return self._monitor.take(payload)
        if self.agree and self._is_near(record):
            return self._monitor.take_record(record)
        self._consider(Arrival(partition, offset, payload), record)
        self._tidy()
        return None

    def stop_waiting(self, wall: float) -> None:
        """Decide on what there is. `wall` is the Unix time at which the wait was found to be over."""
        while (since := len(self._state.waiting)) and not self._is_impossible(wall):
            self._decide(wall)
            if len(self._state.waiting) >= since:
                break
        self._tidy()

    def conclude(self) -> None:
        """Leave nothing waiting."""
        if self._state.waiting:
            self._decide()
        self._release()

    @property
    def _tolerance(self) -> float:
        return self._monitor.timeline.tolerance + self._monitor.timeline.lateness

    def _is_near(self, record: Record) -> bool:
        timeline = self._monitor.timeline
        low, now = timeline.state.watermark - LEAST_TOLERANCE, timeline.now
        if isinstance(record, Watermark):
            return record.watermark <= now + LEAST_TOLERANCE or not is_unix_time(now)
        if isinstance(record, Event):
            return low <= record.time <= now + LEAST_TOLERANCE or now == -math.inf
        if not isinstance(record, Events) or not len(times := record.times):
            return True
        if not (low <= times[0] <= now + LEAST_TOLERANCE or now == -math.inf):
            return False
        return bool(np.abs(times[1:] - times[:-1]).max(initial=0.0) <= LEAST_TOLERANCE)

    def _consider(self, arrival: Arrival, record: Record) -> None:
        state, timeline = self._state, self._monitor.timeline
        if not isinstance(record, Event | Events | Watermark):
            self.conclude()
            if isinstance(record, Reset):
                self._state = ClocksState()
            self._pass(arrival, record)
            return
        events, tolerance = as_events(record), self._tolerance
        stretches = stretches_of(events, tolerance, timeline.greatest_time)
        state.now = max(state.now, timeline.now)
        if state.now == -math.inf and stretches:
            state.now = stretches[0].earliest
        if not len(events.times):
            # A watermark that lags says nothing.
            stretches = [stretch for stretch in stretches if stretch.latest > state.now]
        if not state.waiting:
            state.is_in_order, state.furthest = True, -math.inf
        if stretches:
            state.is_in_order &= stretches[0].earliest >= state.furthest
            state.furthest = max(state.furthest, stretches[-1].latest)
        homes = [(stretch, self._clock_of(stretch, tolerance)) for stretch in stretches]
        for stretch, clock in sorted(homes, key=lambda home: home[1] is not None):
            self._hear(events, stretch, clock, tolerance)
        arrival.strays = [(stretch, clock.number) for stretch, clock in homes if clock]
        # A watermark that is sent twice is meant, however far it jumps.
        is_repeated = isinstance(record, Watermark) and any(each.value == arrival.value for each in state.waiting[-1:])
        state.waiting.append(arrival)
        state.waiting_bytes += len(arrival.value)

        doubtful = self._doubtful()
        is_full = len(state.waiting) >= MAX_WAITING_RECORDS or state.waiting_bytes >= MAX_WAITING_BYTES
        if is_full or is_repeated or len(doubtful) > MAX_CLOCKS:
            self.conclude()
        elif (
            all(state.now - clock.heard_at > tolerance for clock in doubtful)
            or any(each.alone >= ENOUGH_RECORDS and each.latest - each.alone_since > tolerance for each in doubtful)
            or any(self._outvotes(clock) for clock in state.clocks)
        ):
            self._decide()

    def _clock_of(self, stretch: Stretch, tolerance: float) -> Clock | None:
        """None stands for the network's own."""
        state, (earliest, latest) = self._state, stretch
        if earliest <= state.now + tolerance and latest >= state.now - tolerance:
            return None
        near = [clock for clock in state.clocks if clock.distance(earliest, latest, state.now) <= tolerance]
        if known := [clock for clock in near if clock.offset is not None]:
            return known[0]
        timeline = self._monitor.timeline.state
        if timeline.origin is not None and timeline.watermark - tolerance <= latest < state.now:
            return None
        if near:
            return near[0]
        number = max((clock.number for clock in state.clocks), default=0) + 1
        state.clocks.append(Clock(number, earliest, latest, state.now))
        return state.clocks[-1]

    def _hear(self, events: Events, stretch: Stretch, clock: Clock | None, tolerance: float) -> None:
        state = self._state
        if clock is None:
            state.now = max(state.now, stretch.latest)
            if state.clocks:
                senders, count = senders_of(events, stretch)
                for each in state.clocks:
                    each.rivals.add(senders, count, state.now)
            return
        is_turn = clock.hear(*stretch, state.now)
        clock.own.add(*senders_of(events, stretch), state.now)
        if is_turn and clock.keeps_pace(ENOUGH_TURNS):
            clock.measure()
            # A producer that restarts has a new name, and must not gain a vote by it.
            clock.own.forget(before=state.now - _MEMORY / 2 * tolerance)

    def _doubtful(self) -> list[Clock]:
        """The clocks that the records are waiting for."""
        return [clock for clock in self._state.clocks if clock.is_undecided and clock.first < math.inf]

    def _outvotes(self, clock: Clock) -> bool:
        is_tested = clock.offset is not None and clock.alone == 1 and clock.first < math.inf
        return is_tested and clock.own.outnumbers(clock.rivals)

    def _alone(self) -> list[Clock]:
        """The clocks that go on while the network's own has stopped."""
        return [
            clock
            for clock in self._doubtful()
            if clock.heard_at == self._state.now and clock.goes_alone(FEWEST_TURNS, ENOUGH_RECORDS)
        ]

    def _is_impossible(self, wall: float) -> bool:
        """No pause ends in the future, so the clock alone must not settle it. Enough records still can."""
        limit, alone = wall + self._tolerance, self._alone()
        is_present = is_unix_time(self._state.now) and self._state.now <= limit
        return is_present and bool(alone) and all(clock.first > limit and clock.own.events for clock in alone)

    def _decide(self, wall: float | None = None) -> None:
        state, alone, doubtful = self._state, self._alone(), self._doubtful()
        right = [clock for clock in state.clocks if self._outvotes(clock)]
        for clock in doubtful:
            if clock not in alone and clock.keeps_pace(FEWEST_TURNS):
                clock.measure()
        if right := right or [clock for clock in doubtful if self._wins_early(clock, wall)]:
            why = f"its time was off by {state.now - right[0].latest:+.0f} from that of most of its senders"
            self._monitor.start_again(right[0].first, why)
            self._go_on_from(right[0].first, [])
        elif ahead := [clock for clock in alone if clock.is_ahead]:
            self._end_pause(ahead)
        else:
            self._release()

    def _wins_early(self, clock: Clock, wall: float | None) -> bool:
        """Without enough turns, a majority needs more to show that it is no second replay, and no end of a pause."""
        timeline, now, tolerance = self._monitor.timeline.state, self._state.now, self._tolerance
        if clock.own.events < ENOUGH_RECORDS or not clock.own.outnumbers(clock.rivals):
            return False
        if wall is not None and now > wall + tolerance and abs(clock.latest - wall) <= tolerance:
            return True
        is_young = timeline.records < ENOUGH_RECORDS and not timeline.is_pinned
        if clock.offset is not None:
            return is_young or clock.own.events > 2 * clock.rivals.events
        # The events before a pause are no rivals of those after it, though one record holds both.
        is_contested = not clock.is_ahead or (clock.rivals.events > 0 and not self._state.is_in_order)
        return is_young and is_contested and clock.own.events > 2 * timeline.events

    def _end_pause(self, ahead: list[Clock]) -> None:
        state, numbers = self._state, {clock.number for clock in ahead}
        known = [clock for clock in state.clocks if clock.offset is not None]
        if state.is_in_order and not known:
            for arrival in state.waiting:
                arrival.strays = []
            state.clocks = []
            self._release()
            return
        now = max(ahead, key=lambda clock: (len(clock.own.senders), clock.own.events)).first
        first = next(at for at, each in enumerate(state.waiting) if any(clock in numbers for _, clock in each.strays))
        state.waiting, after = state.waiting[:first], state.waiting[first:]
        self._release()
        state.waiting = after
        self._go_on_from(now, known)

    def _go_on_from(self, now: float, known: list[Clock]) -> None:
        """Judge the waiting records again, with this as the network's time."""
        for clock in known:
            clock.turns, clock.heard_at = [], now
        waiting, self._state = self._state.waiting, ClocksState(known, now=now)
        for arrival in waiting:
            self._consider(arrival, decode_record(arrival.value))

    def _release(self) -> None:
        state = self._state
        waiting, state.waiting, state.waiting_bytes = state.waiting, [], 0
        clocks, slack = {clock.number: clock for clock in state.clocks}, self._tolerance / 2
        for arrival in waiting:
            record, reach = decode_record(arrival.value), math.inf
            if arrival.strays:
                assert isinstance(record, Event | Events | Watermark)
                strays = [(stretch, clocks[number]) for stretch, number in arrival.strays]
                record, reach, rejections = corrected(as_events(record), strays, slack)
                self.refused += [Refused(arrival, rejection) for rejection in rejections]
            self._pass(arrival, record, reach)
        for clock in state.clocks:
            clock.first = math.inf

    def _pass(self, arrival: Arrival, record: Record, reach: float = math.inf) -> None:
        if rejection := self._monitor.take_record(record, reach):
            self.refused.append(Refused(arrival, rejection))

    def _tidy(self) -> None:
        state = self._state
        if not state.waiting:
            state.now, oldest = -math.inf, self._monitor.timeline.now - _MEMORY * self._tolerance
            recent = sorted((clock for clock in state.clocks if clock.heard_at >= oldest), key=_worth)
            state.clocks = recent[-MAX_CLOCKS:]


def _worth(clock: Clock) -> tuple[bool, float, int]:
    return clock.offset is not None, clock.heard_at, clock.number
