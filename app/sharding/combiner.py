"""The monitor under a sharded network's own key.

It can always work out a step by itself, so a shard that is slow, lost or differently configured costs only speed.
"""

import math
from collections.abc import Iterator
from contextlib import ExitStack

import msgspec

from app.monitor.buffer import Batch, merged
from app.monitor.monitor import Monitor
from app.monitor.outputs import Notice, Output, Rejection
from app.monitor.plan import Plan, Published
from app.monitor.snapshot import Snapshot, decode_snapshot, encode_snapshot
from app.records import Refusal
from app.records.limits import MAX_NAME_LENGTH
from app.sharding import messages
from app.sharding.division import Division
from app.sharding.messages import Reply, Request, Span, Unfinished, decode_partial, encode_partial
from detectors import Cusum
from detectors.parts import Partial

# With more than this waiting for the slowest shard, the combiner catches up by itself.
MAX_WAITING_REQUESTS = 100
MAX_WAITING_EVENTS = 500_000
MAX_WAITING_BYTES = 32 << 20


class Answers(msgspec.Struct):
    """For one detector: the time up to which each shard has answered, and the sums not yet used."""

    until: list[float]
    entries: list[bytes] = []


class Exchange(msgspec.Struct):
    """Steps that end by `alone_until` need no shard. Those up to `asked_until` have been asked for."""

    signature: str = ""
    epoch: int = 0
    alone_until: float = -math.inf
    asked_until: float = -math.inf
    # Requests sent since the slowest shard last answered.
    unanswered: int = 0
    # After falling behind, nothing more is asked until the shards have worked off what was.
    is_behind: bool = False
    answers: dict[str, Answers] = {}
    unfinished: Unfinished = {}


class CombinerSnapshot(Snapshot, omit_defaults=True):
    """A plain monitor ignores the extra field, so the number of shards can change without losing evidence."""

    exchange: Exchange = msgspec.field(default_factory=Exchange)


class Combiner(Monitor):
    def __init__(self, network: str, plan: Plan, division: Division, snapshot: bytes | None = None) -> None:
        super().__init__(network, plan, snapshot)
        self._division, self._keys = division, division.keys(network)
        self._can_ask = bool(division.shards) and max(map(len, self._keys)) <= MAX_NAME_LENGTH
        self._exchange = Exchange() if snapshot is None else decode_snapshot(snapshot, CombinerSnapshot).exchange
        if self._exchange.signature != division.signature:
            self._start_exchange(self._exchange.epoch)

    def take(self, payload: bytes) -> Rejection | None:
        if not payload.startswith(messages.MAGIC):
            return super().take(payload)
        try:
            if reply := messages.receive(payload, self._exchange.unfinished, Reply):
                self._accept(reply)
        except Refusal as refusal:
            return Rejection(refusal.reason, refusal.detail)
        return None

    def advance(self) -> Iterator[Output]:
        outbox, self._outbox = self._outbox, []
        yield from outbox
        exchange, timeline = self._exchange, self._timeline.state
        if timeline.origin is None:
            return
        if self._processed == -math.inf:
            yield from self._run_until(timeline.origin)
        yield from self._run_answered()

        is_overloaded, is_waiting = self._is_overloaded(), self._answered_until() < exchange.asked_until
        if is_overloaded and not exchange.is_behind:
            yield Notice("too much is waiting for the shards, so this worker does their part until they catch up")
        exchange.is_behind = (exchange.is_behind or is_overloaded) and is_waiting
        # Shards know only the models of the settings, not published ones.
        if is_overloaded or exchange.is_behind or self._published or not self._can_ask:
            exchange.alone_until = timeline.closed
            yield from self._run_answered()
        if (since := max(exchange.asked_until, self._processed)) < timeline.closed:
            yield from self._ask(timeline.origin, since, timeline.closed)

    def snapshot(self) -> bytes:
        return encode_snapshot(CombinerSnapshot(**msgspec.structs.asdict(self._stored()), exchange=self._exchange))

    def settle(self) -> None:
        self._exchange.alone_until = self._timeline.state.closed
        super().settle()

    def _reset(self, why: str, published: Published | None = None) -> None:
        super()._reset(why, published)
        self._start_exchange(self._exchange.epoch + 1)

    def _start_exchange(self, epoch: int) -> None:
        answers = {name: Answers([-math.inf] * self._division.count) for name in self._division.shards}
        self._exchange = Exchange(self._division.signature, epoch, answers=answers)

    def _cusums(self) -> Iterator[tuple[str, Cusum]]:
        return ((watch.state.name, watch.detector) for watch in self._watches if isinstance(watch.detector, Cusum))

    def _ask(self, start: float, since: float, until: float) -> Iterator[Output]:
        exchange, waiting = self._exchange, self._timeline.buffer.ordered().split(until)[0]
        for name, cusum in self._cusums():
            # A little more than is within reach, so that rounding cannot leave an event out.
            oldest = math.nextafter(since - 1.001 * cusum.memory, -math.inf)
            events = merged(Batch(*cusum.history_for_shards()).split(oldest)[1], waiting.split(oldest)[1])
            for shard, part in enumerate(self._division.shards[name]):
                times, nodes = events.where(part.inputs[events.nodes])
                span = Span(exchange.signature, exchange.epoch, name, shard, since, until)
                request = Request(span, start, times.astype("<f8").tobytes(), nodes.astype("<i4").tobytes())
                yield from messages.forwards(self._keys[shard], request)
        exchange.asked_until, exchange.unanswered = until, exchange.unanswered + 1

    def _accept(self, reply: Reply) -> None:
        """After a crash the same steps are asked for again, cut differently, so a reply may overlap earlier ones."""
        exchange, span = self._exchange, reply.span
        answers = exchange.answers.get(span.detector)
        if (span.signature, span.epoch) != (exchange.signature, exchange.epoch) or answers is None:
            return
        if not 0 <= span.shard < len(answers.until):
            return
        answered = answers.until[span.shard]
        if not (span.since < span.until and answered < span.until <= self._timeline.state.closed):
            return
        if reply.entries is None:
            exchange.alone_until = max(exchange.alone_until, span.until)
            self._outbox.append(
                Notice(f"the worker of shard {span.shard} has other settings, so this one does its part")
            )
        else:
            partial = decode_partial(reply.entries)
            answers.entries.append(encode_partial(partial.where(partial.ends > answered)))
            if span.since > answered:
                exchange.alone_until = max(exchange.alone_until, span.since)
        slowest, answers.until[span.shard] = self._answered_until(), span.until
        if self._answered_until() > slowest:
            exchange.unanswered = 0

    def _answered_until(self) -> float:
        return min((min(answers.until) for answers in self._exchange.answers.values()), default=-math.inf)

    def _is_overloaded(self) -> bool:
        buffer, closed = self._timeline.buffer, self._timeline.state.closed
        if self._exchange.unanswered >= MAX_WAITING_REQUESTS:
            return True
        if buffer.size > MAX_WAITING_EVENTS and buffer.ordered().split(closed)[0].size > MAX_WAITING_EVENTS:
            return True
        sums = (entries for answers in self._exchange.answers.values() for entries in answers.entries)
        return sum(map(len, sums)) > MAX_WAITING_BYTES

    def _run_answered(self) -> Iterator[Output]:
        exchange = self._exchange
        until = max(exchange.alone_until, self._answered_until())
        if until <= self._processed:
            return
        if self._processed < exchange.alone_until:
            yield from self._run_until(exchange.alone_until)
        with ExitStack() as stack:
            for name, cusum in self._cusums():
                answers = exchange.answers[name]
                partial = Partial.join([decode_partial(entries) for entries in answers.entries])
                answers.entries = [encode_partial(partial.where(partial.ends > until))]
                stack.enter_context(cusum.combining([partial]))
            if self._processed < until:
                yield from self._run_until(until)
