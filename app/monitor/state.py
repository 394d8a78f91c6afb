"""What a monitor holds, and how that is stored and taken over again under settings that may have changed."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import msgspec

from app.monitor.buffer import NO_EVENTS, Batch
from app.monitor.disorder import Disorder
from app.monitor.learner import Learner, LearnerState, learning_of, relearning
from app.monitor.nodes import NodeTable
from app.monitor.outputs import Notice, Output
from app.monitor.plan import Plan, Published, Setup
from app.monitor.screening import screen
from app.monitor.snapshot import Snapshot, decode_snapshot, encode_snapshot
from app.monitor.status import NetworkStatus
from app.monitor.timeline import Timeline, TimelineState
from app.monitor.watch import Watch, WatchState
from app.records import Reason, Refusal
from app.records.limits import MAX_LEARNED_NODES
from app.records.packed import decode_packed
from detectors import HawkesModel, InputError, Scan
from detectors.parts import steps_until

if TYPE_CHECKING:
    from app.monitor.tape import Tapes


class MonitorState:
    # A worker sets it, for the live page.
    tapes: "Tapes | None" = None
    # All set by `_load`.
    _timeline: Timeline
    _nodes: NodeTable
    _setup: Setup | None
    _published: Published | None
    _learner: Learner | None
    _watches: list[Watch]
    _processed: float

    def __init__(self, network: str, plan: Plan, snapshot: bytes | None = None, *, every_step: bool = False) -> None:
        self.network = network
        self._plan = plan
        self._every_step = every_step
        self._outbox: list[Output] = []
        if snapshot is None:
            self._load(Snapshot(TimelineState.starting(plan.resolution, plan.rule.start), -math.inf))
            return
        stored = decode_snapshot(snapshot, Snapshot)
        try:
            self._load(stored)
        except (InputError, msgspec.DecodeError) as error:
            raise Refusal(Reason.UNREADABLE_STATE, f"the stored state cannot be used: {error}") from None

    @property
    def model(self) -> HawkesModel | None:
        """The model in use, whether from the settings, published or learned. None during the first warm-up."""
        return self._setup.model if self._setup else None

    @property
    def level(self) -> float:
        """The multiple of the model's rate that is normal now."""
        return next((watch.detector.level for watch in self._watches if isinstance(watch.detector, Scan)), 1.0)

    @property
    def timeline(self) -> Timeline:
        """Only to be read."""
        return self._timeline

    def status(self) -> NetworkStatus:
        timeline, learner = self._timeline.state, self._learner
        is_relearning = learner is not None and learner.state.since is not None
        return NetworkStatus(
            self.network,
            "warming_up" if self._setup is None else "relearning" if is_relearning else "monitoring",
            learner.progress if learner else 1.0,
            self._setup.model.fingerprint if self._setup else None,
            None if timeline.origin is None else timeline.watermark,
            timeline.latest_event if timeline.records else None,
            timeline.events,
            self._repeats,
            self._timeline.buffer.size + self._timeline.held.size,
            tuple([watch.status() for watch in self._watches]),
        )

    def snapshot(self) -> bytes:
        return encode_snapshot(self._stored())

    def relearn(self) -> None:
        """Learn what comes next as the normal. Call it when settled. Raises InputError if the network cannot learn."""
        stored, is_firing = self._stored(), any(watch.state.firing for watch in self._watches)
        stored.learner = relearning(stored.learner, self._setup, self._plan.rule, self._processed, is_firing)
        self._load(stored)

    def _start_watches(self, stored: Sequence[WatchState] = ()) -> None:
        """Continue each stored detector whose model and settings still stand, and start the others from now."""
        self._watches = []
        leftover = {state.name: state for state in stored}
        timeline = self._timeline.state
        for blueprint in self._setup.blueprints if self._setup and self._processed > -math.inf else ():
            start, step = self._processed, 0
            if timeline.grid and timeline.origin is not None:
                start, step = timeline.origin, steps_until(timeline.origin, blueprint.prototype.grid, start)
            detector = blueprint.prototype.fresh(start, step)
            state = WatchState(blueprint.name, blueprint.signature)
            if blueprint.name in leftover and leftover[blueprint.name].signature == blueprint.signature:
                state = leftover.pop(blueprint.name)
                detector.restore(state.detector)
                state.detector = {}
            self._watches.append(Watch(self.network, blueprint, detector, state))
        running = {watch.state.name for watch in self._watches}
        for name, state in leftover.items():
            fate = "starts again: its model or settings changed" if name in running else "is no longer configured"
            self._outbox += [*state.resolve(self._processed), Notice(f"detector {name!r} {fate}")]

    def _stored(self) -> Snapshot:
        timeline, learner, pack = self._timeline, self._learner, self._nodes.pack
        return Snapshot(
            timeline.state,
            self._processed,
            [watch.stored() for watch in self._watches],
            self._sources,
            self._repeats,
            pack(timeline.buffer.ordered()),
            pack(timeline.held),
            self._published,
            learner.state if learner else None,
            pack(learner.collected.ordered()) if learner else b"",
            self._nodes.names[0 if learner or not self.model else len(self.model.nodes) :],
            None if timeline.disorder == Disorder() else timeline.disorder,
        )

    def _load(self, stored: Snapshot) -> None:
        """Take over a stored state as far as it fits the plan, which may have changed since."""
        rule, timeline = self._plan.rule, stored.timeline
        self._processed, self._sources, self._repeats = stored.processed, stored.sources, stored.repeats
        if timeline.grid != self._plan.resolution:
            timeline.grid = self._plan.resolution
            if stored.processed > -math.inf:
                timeline.origin = timeline.closed = stored.processed

        self._setup = self._plan.setup
        self._published = None
        if stored.published:
            try:
                self._setup, self._published = self._plan.published_setup(stored.published), stored.published
            except InputError as error:
                self._outbox.append(Notice(f"dropping the published model: {error}"))
        learn = learning_of(rule, self._setup, stored.learner)
        if learn or self._setup is None or self._setup.takes_newcomers:
            known = self._setup.model.nodes if self._setup else ()
            self._nodes = NodeTable(dict.fromkeys([*known, *stored.learned_nodes]), len(known) + MAX_LEARNED_NODES)
        else:
            self._nodes = self._setup.nodes

        self._learner = None
        if learn:
            self._learner = Learner(learn, LearnerState())
            lesson = stored.learner.lesson if stored.learner else None
            if stored.learner and (lesson is None or rule.grid in (None, lesson.grid)):
                self._learner = Learner(learn, stored.learner, self._unpack(stored.collected), rule.grid)
                self._setup = lesson.setup(rule) if lesson else self._setup

        buffered, held = self._unpack(stored.buffered), self._unpack(stored.held)
        self._timeline = Timeline(rule, timeline, stored.disorder or Disorder(), buffered, held)
        self._start_watches(stored.watches)

    def _unpack(self, packed: bytes) -> Batch:
        if not packed:
            return NO_EVENTS
        events, rejections = screen(decode_packed(packed), self._nodes, math.inf)
        self._outbox += rejections
        return events
