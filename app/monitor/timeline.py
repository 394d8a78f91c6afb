"""Event-time ordering for one network: its watermark, its open steps, and the guard against wild timestamps.

Every decision depends only on the sequence of records, never on when closed events are taken away.

A time more than `max_gap` ahead of all before it is either a wild timestamp or the end of a real pause, and only the
next record can tell which. So it is held. If that record is far ahead too, the pause was real; if it carries on from
the old time, the held events are refused.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from app.monitor.buffer import NO_EVENTS, Batch, EventBuffer, merged
from app.monitor.disorder import Disorder, is_unix_time
from app.records import Reason
from app.records.fetched import Single
from app.records.limits import MAX_BUFFERED_EVENTS
from app.settings import NetworkRule
from detectors.parts import MAX_STEPS, steps_until

# The default `max_gap`, in grid steps, or in mean gaps between events where the grid is to be learned.
GAP_STEPS = 1000
# A watermark is a deliberate statement, so it may jump this many times further than an event.
WATERMARK_TRUST = 1000
# Clocks agree within this many mean gaps between events. The upper limit is for Unix seconds, where a wrong hour must
# show however sparse the network is.
TOLERATED_GAPS, LEAST_TOLERANCE, GREATEST_TOLERANCE = 30, 60.0, 600.0
# In any other unit, only the grid says what is long.
TOLERATED_STEPS = 200
# Unix nanoseconds fit.
_GREATEST_TIME = 1e20
_GREATEST_STEPS = MAX_STEPS // 4


def can_count_steps(time: float, grid: float) -> bool:
    """Whether floats as large as `time` can still tell grid times apart."""
    return abs(time) <= grid * _GREATEST_STEPS


class Refused(NamedTuple):
    reason: Reason
    detail: str
    events: Batch


class TimelineState(msgspec.Struct, gc=False):
    # The rule's, or finer where steps can end early.
    # With no grid, which is for networks that learn theirs, everything before the watermark is closed.
    grid: float | None
    origin: float | None
    # Whether the origin is the `start` of the settings, and not a guess from the first event.
    is_pinned: bool = False
    closed: float = -math.inf
    watermark: float = -math.inf
    held_watermark: float = -math.inf
    first_event: float = math.inf
    latest_event: float = -math.inf
    events: int = 0
    records: int = 0

    @classmethod
    def starting(cls, grid: float | None, start: float | None) -> "TimelineState":
        return cls(grid, None) if start is None else cls(grid, start, True, closed=start, watermark=start)


class Timeline:
    __slots__ = ("_learns_lateness", "_next_close", "_rule", "buffer", "disorder", "held", "refuted", "state")

    def __init__(
        self, rule: NetworkRule, state: TimelineState, disorder: Disorder, buffered: Batch, held: Batch
    ) -> None:
        self._rule, self._learns_lateness = rule, rule.learn is not None and not rule.lateness
        self.state, self.disorder = state, disorder
        self.buffer = EventBuffer(buffered)
        self.held = merged(held)
        # What earlier records brought and a later one showed to be wrong, for the caller to take.
        self.refuted: list[Refused] = []
        self._next_close = -math.inf

    @property
    def greatest_time(self) -> float:
        return self.state.grid * _GREATEST_STEPS if self.state.grid else _GREATEST_TIME

    @property
    def now(self) -> float:
        return max(self.state.latest_event, self.state.watermark)

    @property
    def lateness(self) -> float:
        return self.disorder.allowance if self._learns_lateness else self._rule.lateness

    @property
    def mean_gap(self) -> float:
        """0 until there are two events."""
        state = self.state
        return max(state.latest_event - state.first_event, 0.0) / (state.events or 1)

    @property
    def tolerance(self) -> float:
        """How far apart two times may be and still be taken for readings of one clock."""
        tolerance = max(LEAST_TOLERANCE, TOLERATED_GAPS * self.mean_gap)
        if is_unix_time(self.now):
            return min(tolerance, GREATEST_TOLERANCE)
        return max(tolerance, TOLERATED_STEPS * (self._rule.grid or 0.0))

    def boundary_after(self, time: float) -> float:
        """The earliest time later than `time` up to which the timeline can be closed."""
        origin, grid = self.state.origin, self.state.grid
        if origin is None or grid is None:
            return math.nextafter(time, math.inf)
        return origin + (steps_until(origin, grid, time) + 1) * grid

    def admit_singles(self, records: Sequence[object], start: int, index: Mapping[str, int]) -> int:
        """Take the ordinary single events from `start` on, as `admit` would one by one. Return where they end."""
        leap, now = self.leap(len(records) - start), self.now
        steady_until, counted = self.disorder.steady_until(LEAST_TOLERANCE), 0
        times: list[float] = []
        nodes: list[int] = []
        for position in range(start, len(records)):
            event = records[position]
            if type(event) is not Single:
                break
            time, node = event.time, index.get(event.node)
            if node is None or not time <= now + leap:
                break
            if now < time <= steady_until:
                now = time
            else:
                self._count(len(times) - counted, now)
                counted = len(times)
                if not self._is_open(time, leap):
                    break
                self._note_lag(time)
                self._count(1, time)
                now, steady_until, counted = self.now, self.disorder.steady_until(LEAST_TOLERANCE), counted + 1
            times.append(time)
            nodes.append(node)
        self._count(len(times) - counted, now)
        self.buffer.append(times, nodes)
        return start + len(times)

    def count_steady(self, spans: Iterable[Sequence[float]], sizes: Sequence[int], leap: float) -> int:
        """`count_ordinary` for all the records that each follow the one before. Return how many there are.

        A span is a record's first time, last time and widest gap.
        """
        now, steady_until, count = self.now, self.disorder.steady_until(LEAST_TOLERANCE), 0
        for first, last, widest_gap in spans:
            if not (now < first <= now + leap and widest_gap <= leap and last <= steady_until):
                break
            now, count = last, count + 1
        self._count(count, now, sum(sizes[:count]))
        return count

    def is_ordinary(self, first: float, last: float, watermark: float | None, leap: float) -> bool:
        """Whether `admit` would only count and append a record that is in order, with no gap above `leap`."""
        if watermark is not None and not -self.greatest_time <= watermark <= last + leap:
            return False
        return first <= self.now + leap and self._is_open(first, leap)

    def count_ordinary(self, count: int, first: float, last: float, watermark: float | None) -> None:
        """The caller appends the record's events to the buffer."""
        self._note_lag(first)
        state = self.state
        state.events, state.records = state.events + count, state.records + 1
        if last > state.latest_event:
            state.latest_event = last
        self._move_watermark(self._reached() if watermark is None else max(watermark, self._reached()))

    def admit(
        self, events: Batch, watermark: float = -math.inf, reach: float = math.inf, *, is_unwatched: bool = False
    ) -> list[Refused]:
        """Take one record, whose events are in order, and return those of them that are refused.

        With `reach`, some times are estimates: they move the network on no further, and are not late by a little.
        Nor is any event while the network `is_unwatched`, since nothing has been concluded from its closed steps.
        """
        state = self.state
        if state.origin is None:
            if not events.size:
                return []
            first, rest = events.where(slice(1)), events.where(slice(1, None))
            if self._is_long_before(first.times[0], rest):
                detail = f"the first event, at time {first.times[0]}, is too long before the others to start from"
                return [Refused(Reason.WILD_TIME, detail, first), *self.admit(rest, watermark, reach)]
            self.anchor(float(events.times[0]))
        if self._is_far_behind(self.held):
            self.refuted.append(self._late(self.held))
            self.held = NO_EVENTS
        if self._is_far_behind(events):
            self._refute_held()
            self.held = events
            return []

        if events.size:
            self._note_lag(float(events.times[0]))
        late, events = events.split(state.closed)
        if late.size and (is_unwatched or reach < math.inf):
            late, saved = late.split(state.closed - self.tolerance)
            if is_unwatched:
                # A warm-up begins with the first event that came, so the earlier ones are only counted.
                self.buffer.extend(saved.split(state.first_event)[1])
                state.events += saved.size
            else:
                events = merged(Batch(np.full(saved.size, state.closed), saved.nodes), events)
        refused = [self._late(late)] if late.size else []
        events, watermark = self._hold_back_jumps(events, watermark)
        if events.size:
            state.first_event = min(state.first_event, float(events.times[0]))
            state.latest_event = max(state.latest_event, min(float(events.times[-1]), reach))
            state.records += 1
        # Even events with no room move the watermark, or a full buffer would never drain.
        self._move_watermark(max(watermark, self._reached()))
        closed, still_open = events.split(state.closed)
        if still_open.size and self.buffer.holds_more_than(MAX_BUFFERED_EVENTS - still_open.size, since=state.closed):
            detail = f"more than {MAX_BUFFERED_EVENTS:,} events are waiting in open steps; lower `grid` or `lateness`"
            refused.append(Refused(Reason.OVER_LIMIT, detail, still_open))
            events = closed
        self.buffer.extend(events)
        state.events += events.size
        return refused

    def began_wildly(self, events: Batch) -> bool:
        """Whether these events and the held ones outvote the only record before them, which set the origin."""
        state = self.state
        if not self.held.size or state.is_pinned:
            return False
        if state.events == 1 and self._is_long_before(state.first_event, merged(self.held, events)):
            return True
        return self._is_far_behind(self.held) and self._is_far_behind(events)

    def anchor(self, time: float) -> None:
        """Begin with an event at this time."""
        origin, grid = time - self._rule.lateness, self._rule.grid
        if grid is not None:
            phase = self._rule.start or 0.0
            steps = math.floor((time - phase) / grid)
            origin = max(t for n in (-1, 0, 1) if (t := phase + (steps + n) * grid) <= time)
        self.state.origin = self.state.closed = self.state.watermark = origin

    def leap(self, count: int) -> float:
        """How far each of the next `count` events may be ahead of all before it, and need no closer look.

        It is below both `max_gap` and the `tolerance`, whatever those events do to them. NaN if no event is ordinary.
        """
        state, rule = self.state, self._rule
        if len(self.held.times) or state.held_watermark > -math.inf or not state.records:
            return math.nan
        gap = (state.latest_event - state.first_event) / (state.events + count)
        max_gap = GAP_STEPS * (rule.grid or gap) + rule.lateness if rule.max_gap is None else rule.max_gap
        leap = min(max(LEAST_TOLERANCE, TOLERATED_GAPS * gap), GREATEST_TOLERANCE, max_gap)
        has_room = self.buffer.size + count <= MAX_BUFFERED_EVENTS
        return leap if has_room and abs(self.now) + (count + 1) * leap < self.greatest_time / 2 else math.nan

    def _is_open(self, time: float, leap: float) -> bool:
        state = self.state
        return time >= state.closed and time >= state.first_event and time >= state.watermark - leap

    def _count(self, records: int, time: float, events: int | None = None) -> None:
        if records:
            state = self.state
            state.events, state.records = state.events + (events or records), state.records + records
            state.latest_event = max(state.latest_event, time)
            self._move_watermark(self._reached())

    def _reached(self) -> float:
        latest = self.state.latest_event
        if not self.disorder.awaited:
            return latest - self.lateness
        return min(latest - self.lateness, self.disorder.slowest(latest, self._rule.max_gap or math.inf))

    def _note_lag(self, time: float) -> None:
        if self._learns_lateness and ((latest := self.state.latest_event) > time or self.disorder.lag):
            self.disorder.note_lag(latest - time, latest, self.tolerance)

    def _max_gap(self, events: Batch = NO_EVENTS) -> float:
        state, rule = self.state, self._rule
        if rule.max_gap is not None:
            return rule.max_gap
        scale = rule.grid or (state.latest_event - state.first_event) / (state.events or 1)
        if scale <= 0:
            gaps = np.diff(events.times)
            scale = float(np.median(gaps[gaps > 0])) if gaps.any() else 0.0
        # The first few gaps can be far shorter than the ordinary disorder of several producers.
        least = LEAST_TOLERANCE if rule.grid is None and is_unix_time(state.latest_event) else 0.0
        return max(GAP_STEPS * scale, least) + rule.lateness

    def _is_long_before(self, time: float, events: Batch) -> bool:
        """Whether a lone first event looks like a clock that was never set."""
        if events.size < 2 or not (max_gap := self._max_gap(events)):
            return False
        return bool(events.times[0] - time > WATERMARK_TRUST * max_gap and events.times[1] - events.times[0] <= max_gap)

    def _is_far_behind(self, events: Batch) -> bool:
        state = self.state
        if state.records != 1 or state.is_pinned or not events.size:
            return False
        return bool(events.times[-1] < state.first_event - self._max_gap())

    def _hold_back_jumps(self, events: Batch, watermark: float) -> tuple[Batch, float]:
        """The events and the watermark that can be believed now, whether they are this record's or were held."""
        state, held, max_gap = self.state, self.held, self._max_gap(events)
        trusted = max(state.latest_event, state.watermark)
        if watermark <= trusted + WATERMARK_TRUST * max_gap:
            trusted = max(trusted, watermark)
        nearest, furthest = (events.times[0], max(events.times[-1], watermark)) if events.size else (watermark,) * 2
        claimed = max(held.times[-1] if held.size else -math.inf, state.held_watermark)
        if claimed == -math.inf and furthest <= trusted + max_gap:
            return events, watermark
        if nearest > trusted + max_gap:
            trusted = max(trusted, min(claimed, furthest))

        times = merged(held, events).times
        chain = np.concatenate([[trusted], times[times > trusted]])
        trusted = chain[np.argmax(np.append(np.diff(chain) > max_gap, True))]
        end, watermark_end = math.nextafter(trusted, math.inf), trusted + WATERMARK_TRUST * max_gap
        (confirmed, self.held), (near, far) = held.split(end), events.split(end)
        believed = max(mark for mark in (-math.inf, watermark, state.held_watermark) if mark <= watermark_end)
        if state.held_watermark <= watermark_end:
            state.held_watermark = -math.inf
        # A straggler or a lagging watermark says nothing about what is held.
        if far.size or watermark > watermark_end or (near.size and near.times[-1] > state.latest_event):
            self._refute_held()
            self.held, state.held_watermark = far, watermark if watermark > watermark_end else -math.inf
        return merged(confirmed, near), believed

    def _refute_held(self) -> None:
        claimed = self.held.times[0] if self.held.size else self.state.held_watermark
        if claimed > -math.inf:
            detail = f"an earlier record jumped to time {claimed}, beyond `max_gap`, and the next one did not follow it"
            self.refuted.append(Refused(Reason.WILD_TIME, detail, self.held))
        self.held, self.state.held_watermark = NO_EVENTS, -math.inf

    def _late(self, events: Batch) -> Refused:
        detail = f"time {events.times[0]} is late: all before {self.state.closed} is closed; see `lateness`"
        return Refused(Reason.LATE, detail, events)

    def _move_watermark(self, time: float) -> None:
        state = self.state
        if time > state.watermark:
            state.watermark = time
        if state.watermark < self._next_close or state.origin is None:
            return
        if state.grid is None:
            state.closed = state.watermark
        else:
            steps = steps_until(state.origin, state.grid, state.watermark)
            state.closed = state.origin + steps * state.grid
            self._next_close = state.origin + (steps + 1) * state.grid
