"""The monitor: one network's records in, its statistics and alarms out."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from operator import attrgetter

import msgspec
import numpy as np

from app.monitor.buffer import NO_EVENTS, Batch
from app.monitor.learner import Fit
from app.monitor.nodes import UNKNOWN
from app.monitor.outputs import Notice, Output, Rejection
from app.monitor.plan import Published
from app.monitor.repeats import is_repeat
from app.monitor.screening import combined, in_a_row, rejection_of, screen
from app.monitor.snapshot import Snapshot
from app.monitor.state import MonitorState
from app.monitor.timeline import Refused, TimelineState, can_count_steps
from app.monitor.watch import Newcomers
from app.records import Alarm, Event, Events, NewModel, Reason, Record, Refusal, Watermark, decode_record
from app.records.fetched import Single
from app.records.limits import MAX_BUFFERED_EVENTS
from app.records.packed import Packed, arrays_of, decode_packed
from detectors import InputError
from detectors.parts import Floats, Indices

# These are joined before they are judged, so an unusual one wastes the work on those after it.
PACKED_AT_ONCE = 32


class Monitor(MonitorState):
    """Deterministic: it reads no clock and does no I/O, and its output depends only on the sequence of records.

    `take` any number of records, then drain `advance`. A snapshot is complete only when that has been drained.
    With `every_step`, even a very long silence yields a statistic for each grid time.
    """

    def take_ordinary(self, records: Sequence[Record | Packed | None], start: int) -> int:
        """Take records from `start` on for as long as they are ordinary, and return the position of the next.

        Such a record has known nodes, and times that are neither late nor far ahead. Its events are only appended.
        """
        while start < len(records) and self._timeline.state.records:
            record = records[start]
            if isinstance(record, Single):
                end = self._timeline.admit_singles(records, start, self._nodes.index)
            elif isinstance(record, Packed):
                alike = _leading_alike(records[start : start + PACKED_AT_ONCE], record.names)
                end = start + self._take_batches(alike, *arrays_of(alike), [each.count for each in alike])
            elif isinstance(record, Events):
                end = start + self._take_batches([record], record.nodes, record.times, [len(record.times)])
            else:
                break
            if end == start:
                break
            start = end
        return start

    def take(self, payload: bytes) -> Rejection | None:
        """Take in one record of the events topic, and return what could not be used of it."""
        try:
            record = decode_record(payload)
        except Refusal as refusal:
            return Rejection(refusal.reason, refusal.detail)
        return self.take_record(record)

    def take_record(self, record: Record, reach: float = math.inf) -> Rejection | None:
        """`reach` is for a batch with corrected times: the greatest time that it vouches for."""
        if isinstance(record, Event):
            if record.sequence is not None and self._is_repeat(record, record.time):
                return None
            if self.take_ordinary([Single(record.node, record.time)], 0):
                return None
            return self._take_events(Events((record.node,), np.zeros(1, np.int32), np.array([record.time])))
        if isinstance(record, Events):
            if reach == math.inf and self.take_ordinary([record], 0):
                return None
            if record.sequence is not None and self._is_repeat(record, float(record.times.max(initial=-math.inf))):
                return None
            return self._take_events(record, reach)
        if isinstance(record, Watermark):
            return self._take_events(Events((), NO_EVENTS.nodes, NO_EVENTS.times, record.watermark))
        if isinstance(record, NewModel):
            return self._take_model(record)
        self._reset("reset on request")
        return None

    def advance(self) -> Iterator[Output]:
        """Run the detectors over the steps that have closed. It stops early where a fit is pending."""
        while True:
            outbox, self._outbox = self._outbox, []
            yield from outbox
            if fit := self.pending_fit():
                # Only a backlog that has grown too large is worth stalling the caller for.
                if self._timeline.buffer.size <= 2 * MAX_BUFFERED_EVENTS:
                    return
                self.adopt(fit())
            elif self._processed < (closed := self._timeline.state.closed):
                stop = self._learner.next_stop(self._timeline, self._processed) if self._learner else closed
                yield from self._run_until(min(stop, closed))
            else:
                return

    def catch_up(self) -> Iterator[Output]:
        """`advance`, running any pending fit on the spot."""
        yield from self.advance()
        while fit := self.pending_fit():
            self.adopt(fit())
            yield from self.advance()

    def settle(self) -> None:
        """Finish all closed steps, so that a change takes effect at the same point however records were batched."""
        self._outbox = list(self.catch_up())

    def pending_fit(self) -> Callable[[], Fit] | None:
        """The slow work that the monitor waits for, if any. Run it on any thread and `adopt` the result."""
        if self._learner is None:
            return None
        return self._learner.pending_fit(self._nodes.names, self.model.nodes if self.model else (), self._plan.rule)

    def adopt(self, fit: Fit) -> None:
        if self._learner is None or fit.until != self._learner.state.until:
            return
        count = self._learner.collected.size
        self._learner.conclude(fit)
        if isinstance(fit.outcome, str):
            self._outbox.append(Notice(f"could not learn from {count:,} events, so the warm-up goes on: {fit.outcome}"))
            return
        self._setup = fit.outcome.setup(self._plan.rule)
        self._outbox.append(Notice(f"learned model {self._setup.model.fingerprint} from {count:,} events"))
        self._outbox += [alarm for watch in self._watches for alarm in watch.state.resolve(self._processed)]
        self._start_watches()

    def start_again(self, time: float, why: str) -> None:
        """Give up a time that was wrong, with all that was concluded in it, and go on from an event at `time`."""
        self._abandon(why)
        self._timeline.anchor(time)

    def foresee(self, until: float) -> Iterator[Output]:
        """What would come out if no event before `until` were still to come. Only a pending fit is finished."""
        if self.pending_fit():
            self.settle()
        copy = Monitor(self.network, self._plan, self.snapshot())
        # The second confirms the first, however far it jumps.
        for _ in range(2):
            copy.take_record(Watermark(until))
        return copy.advance()

    def _take_batches(self, records: Sequence[Events | Packed], nodes: Indices, times: Floats, sizes: list[int]) -> int:
        """Take records with the same names while they are ordinary, and return how many. A repeat is the last."""
        timeline = self._timeline
        events, spans = in_a_row(records[0].names, nodes, times, sizes, self._nodes)
        leap = timeline.leap(len(times))
        are_bare = all(record.watermark is None and record.sequence is None for record in records)
        taken = timeline.count_steady(spans, sizes, leap) if are_bare else 0
        count = sum(sizes[:taken])
        for record, size, (first, last, widest_gap) in islice(zip(records, sizes, spans, strict=True), taken, None):
            if not (widest_gap <= leap and timeline.is_ordinary(first, last, record.watermark, leap)):
                break
            taken += 1
            if record.sequence is not None and self._is_repeat(record, last):
                break
            timeline.count_ordinary(size, first, last, record.watermark)
            count += size
        timeline.buffer.extend(events if count == len(times) else events.where(np.arange(len(times)) < count))
        return taken

    def _is_repeat(self, record: Event | Events | Packed, latest_event: float) -> bool:
        assert record.source is not None and record.sequence is not None
        # A NaN must not pass for a newer event.
        latest_event = latest_event if math.isfinite(latest_event) else -math.inf
        self._timeline.disorder.note_source(self._sources, record.source, latest_event)
        found = is_repeat(self._sources, record.source, record.sequence, latest_event)
        self._repeats += found
        return found

    def _take_events(self, record: Events, reach: float = math.inf) -> Rejection | None:
        greatest_time = self._timeline.greatest_time
        events, rejections = screen(record, self._nodes, greatest_time)
        watermark = -math.inf if record.watermark is None else record.watermark
        if record.watermark is not None and not abs(watermark) <= greatest_time:
            rejections.append(Rejection(Reason.WILD_TIME, f"a watermark must be a time within ±{greatest_time:.3g}"))
            watermark = -math.inf
        if self._timeline.began_wildly(events):
            second = self._nodes.pack(self._timeline.held)
            self._abandon("the network's first record was far from the two that followed it")
            self._take_events(decode_packed(second))
            return self._take_events(record, reach)
        is_unwatched = self._is_unwatched(self._timeline.state.events + events.size)
        refusals = self._timeline.admit(events, watermark, reach, is_unwatched=is_unwatched)
        rejections += [rejection_of(refused, self._nodes) for refused in refusals]
        while self._timeline.refuted:
            self._outbox.append(rejection_of(self._timeline.refuted.pop(0), self._nodes))
        return combined(rejections)

    def _is_unwatched(self, events: int) -> bool:
        """Whether the first warm-up is sure to go on with this many events, however records were batched."""
        learn, learner = self._plan.rule.learn, self._learner
        return bool(learn and learner and not self._setup and learner.state.until is None and events < learn.events)

    def _abandon(self, why: str) -> None:
        self.settle()
        if (waiting := self._timeline.buffer.ordered()).size:
            self._outbox.append(rejection_of(Refused(Reason.WILD_TIME, why, waiting), self._nodes))
        self._reset(why, self._published)

    def _take_model(self, record: NewModel) -> Rejection | None:
        try:
            published = self._plan.publish(record, self._published)
        except InputError as error:
            return Rejection(Reason.INVALID_MODEL, str(error))
        self.settle()
        self._load(msgspec.structs.replace(self._stored(), published=published))
        return None

    def _reset(self, why: str, published: Published | None = None) -> None:
        self.settle()
        self._outbox += [alarm for watch in self._watches for alarm in watch.state.resolve(self._processed)]
        self._outbox.append(Notice(f"starting again from the next event: {why}"))
        timeline = TimelineState.starting(self._plan.resolution, None)
        self._load(Snapshot(timeline, -math.inf, sources=self._sources, repeats=self._repeats, published=published))

    def _run_until(self, until: float) -> Iterator[Output]:
        if self._processed == -math.inf:
            self._processed = self._timeline.state.origin or 0.0
            self._start_watches()
        lesson = self._learner.state.lesson if self._learner else None
        if lesson and not can_count_steps(until, lesson.resolution):
            self._outbox.append(Notice(f"learning again: time {until:g} is too large for the learned grid"))
            self._load(msgspec.structs.replace(self._stored(), learner=None))
            return
        events = self._timeline.buffer.pop_before(until)
        numbered, newcomers = self._by_model(events)
        alarms, named = [], Newcomers(newcomers, self._nodes.names)
        for watch in self._watches:
            for output in watch.run(numbered, named, until, self._every_step, self.tapes):
                if isinstance(output, Alarm):
                    alarms.append(output)
                else:
                    yield output
        self._processed = until
        if self._learner:
            is_evidence = any(watch.holds_incidents for watch in self._watches)
            self._learner.collect(events, until, newcomers, alarms, is_evidence)
        yield from sorted(alarms, key=attrgetter("time"))

    def _by_model(self, events: Batch) -> tuple[Batch, Batch]:
        """The events as the model numbers them, with one more number for all other nodes; and those others."""
        if self._setup is None:
            return NO_EVENTS, NO_EVENTS
        if self._nodes is self._setup.nodes:
            return events, NO_EVENTS
        nodes = self._setup.nodes.translate(Events(tuple(self._nodes.names), events.nodes, events.times))
        is_new = nodes == UNKNOWN
        nodes[is_new] = len(self._setup.model.nodes)
        return Batch(events.times, nodes), events.where(is_new)


def _leading_alike(records: Sequence[object], names: tuple[str, ...]) -> list[Packed]:
    alike = []
    for record in records:
        if not (isinstance(record, Packed) and record.names == names):
            break
        alike.append(record)
    return alike
