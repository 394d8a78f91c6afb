"""Learning in the stream: which events a network learns from, and what it keeps of the result.

A warm-up ends at a point fixed by the events alone, and the monitor stops there until the fit is adopted. So the
outcome is the same however long the fit takes, and again on replay.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np

import detectors
from app.monitor.buffer import NO_EVENTS, Batch, EventBuffer, merged
from app.monitor.plan import Setup, build_setup
from app.monitor.timeline import Timeline, can_count_steps
from app.records import Alarm
from app.records.limits import MAX_BUFFERED_EVENTS, MAX_LEARNED_NODES
from app.settings import LearnSettings, NetworkRule
from app.settings.detectors import ScanSettings
from detectors import HawkesModel, InputError
from detectors.parts import steps_until

# Nodes that the model lacks start a new warm-up once they have this many events between them.
NEWCOMER_EVENTS = 20
# A model with a cycle that is relearned on request takes this many of them, so that the next has the cycle too.
CYCLES = 2


class Lesson(msgspec.Struct, frozen=True):
    """What a warm-up yields."""

    # As JSON.
    model: bytes
    grid: float
    detector: ScanSettings

    @property
    def resolution(self) -> float:
        windows = self.detector.tuning.windows
        return self.grid / (windows.substeps if windows else 1)

    def setup(self, rule: NetworkRule) -> Setup:
        model = HawkesModel.from_dict(msgspec.json.decode(self.model))
        detector = msgspec.structs.replace(
            self.detector, resolve_after=rule.resolve_after or self.detector.resolve_after
        )
        return build_setup(rule, model, self.grid, [(detector, detector.recipe())])


class Fit(NamedTuple):
    """The lesson from the warm-up that ended at `until`, or the reason why there is none."""

    until: float
    outcome: Lesson | str


class LearnerState(msgspec.Struct, gc=False):
    lesson: Lesson | None = None
    # When the warm-up under way began, and once it is complete, when it ended.
    since: float | None = -math.inf
    until: float | None = None
    follows_alarm: bool = False
    # More than the settings ask for, after a warm-up that was too short to learn from.
    extended_to: int = 0
    newcomer_events: int = 0
    # For a network whose model was given: the detectors that the lesson stands in for, until they change.
    replaces: str | msgspec.UnsetType = msgspec.UNSET


def relearning(
    state: LearnerState | None, given: Setup | None, rule: NetworkRule, now: float, is_firing: bool
) -> LearnerState:
    """The state in which what comes from `now` on is to be the normal. `given` is the setup in use."""
    if state is not None:
        is_under_way = state.since is not None
        return state if is_under_way else msgspec.structs.replace(state, since=now, follows_alarm=is_firing)
    assert given is not None
    if rule.shards > 1 or len(given.model.nodes) > MAX_LEARNED_NODES:
        raise InputError(
            f"a network with shards, or with over {MAX_LEARNED_NODES:,} nodes, cannot relearn in the stream: "
            "fit a model, and send it with `hawkeswatch publish`"
        )
    return LearnerState(since=now, follows_alarm=is_firing, replaces=_signature(given))


def learning_of(rule: NetworkRule, given: Setup | None, state: LearnerState | None) -> LearnSettings | None:
    """How a network learns: as its rule says, or on request if the setup that it is `given` is still the same."""
    if given is None or state is None or state.replaces != _signature(given):
        return rule.learn
    return LearnSettings(duration=CYCLES * float(given.model.baseline_table.period), relearn=False)


def _signature(setup: Setup) -> str:
    return " ".join(blueprint.signature for blueprint in setup.blueprints)


class Learner:
    __slots__ = ("_grid", "_settings", "_stop", "collected", "state")

    def __init__(
        self, settings: LearnSettings, state: LearnerState, collected: Batch = NO_EVENTS, grid: float | None = None
    ) -> None:
        """A warm-up ends on the `grid`, or the next detector would lack the first events of its first step."""
        self._settings, self._grid, self._stop = settings, grid, -math.inf
        self.state = state
        self.collected = EventBuffer(collected)

    @property
    def progress(self) -> float:
        return 1.0 if self.state.since is None else min(self.collected.size / self._needed, 1.0)

    @property
    def _needed(self) -> int:
        return max(self._settings.events, self.state.extended_to)

    def next_stop(self, timeline: Timeline, after: float) -> float:
        """The soonest that a warm-up could be complete, counting one that has yet to begin."""
        times = timeline.buffer.ordered().times

        def after_events(total: int) -> float:
            count = total - self.collected.size
            if count > len(times):
                return math.inf
            return timeline.boundary_after(times[count - 1]) if count > 0 else -math.inf

        stop = after_events(self._needed)
        if self.state.since is not None and self._settings.duration and stop < math.inf:
            since = self.state.since if self.state.since > -math.inf else times[0]
            long_enough = math.nextafter(since + self._settings.duration, -math.inf)
            stop = max(stop, min(timeline.boundary_after(long_enough), after_events(MAX_BUFFERED_EVENTS)))
        stop, origin = max(stop, timeline.boundary_after(after)), timeline.state.origin
        if self._grid and self._grid != timeline.state.grid and origin is not None and stop < math.inf:
            before = steps_until(origin, self._grid, math.nextafter(stop, -math.inf))
            stop = self._stop = origin + (before + 1) * self._grid
        return stop

    def collect(
        self, events: Batch, until: float, newcomers: Batch, alarms: Sequence[Alarm], is_evidence: bool
    ) -> None:
        """Take closed events, of which `newcomers` are on nodes that the model lacks, and the alarms among them.

        With `is_evidence`, each alarm is a change and each resolution a recovery. A timer says neither.
        """
        state = self.state
        for alarm in alarms:
            (before, events), (new_before, newcomers) = events.split(alarm.time), newcomers.split(alarm.time)
            self._gather(before, new_before)
            if alarm.status == "resolved":
                if is_evidence and state.follows_alarm:
                    # The change has passed, and must not become the normal.
                    state.since, state.follows_alarm, self.collected = None, False, EventBuffer()
            # A warm-up should not straddle a change. But on a timer a lasting one alarms again and again.
            elif (self._settings.relearn or state.since is not None) and (is_evidence or not state.follows_alarm):
                state.since, state.follows_alarm, self.collected = alarm.time, True, EventBuffer()
        self._gather(events, newcomers)
        if state.since is None:
            return
        is_long_enough = until >= state.since + self._settings.duration or self.collected.size >= MAX_BUFFERED_EVENTS
        if self.collected.size >= self._needed and is_long_enough and until >= self._stop:
            state.until = until

    def _gather(self, events: Batch, newcomers: Batch) -> None:
        state = self.state
        if state.since == -math.inf and events.size:
            state.since = float(events.times[0])
        # A model that was given is replaced only on request.
        if state.since is None and state.lesson and state.newcomer_events + newcomers.size >= NEWCOMER_EVENTS:
            state.since = float(newcomers.times[NEWCOMER_EVENTS - state.newcomer_events - 1])
        state.newcomer_events = 0 if state.since is not None else state.newcomer_events + newcomers.size
        if state.since is not None:
            self.collected.extend(events.split(state.since)[1])

    def pending_fit(self, names: Sequence[str], kept: Sequence[str], rule: NetworkRule) -> Callable[[], Fit] | None:
        """The fit of a complete warm-up, which shares nothing that changes. Nodes in `kept` stay, even if silent."""
        if self.state.until is None:
            return None
        return partial(_fit, self.collected.ordered(), tuple(names), kept, self.state.until, rule)

    def conclude(self, fit: Fit) -> None:
        replaces = self.state.replaces
        if isinstance(fit.outcome, Lesson):
            self.state, self.collected = LearnerState(fit.outcome, since=None, replaces=replaces), EventBuffer()
        elif self.collected.size < MAX_BUFFERED_EVENTS:
            self.state.until, self.state.extended_to = None, min(2 * self.collected.size, MAX_BUFFERED_EVENTS)
        else:
            self.state, self.collected = LearnerState(self.state.lesson, fit.until, replaces=replaces), EventBuffer()


def _fit(events: Batch, names: Sequence[str], kept: Sequence[str], until: float, rule: NetworkRule) -> Fit:
    # `names` may already hold nodes from after the warm-up, depending on how records were batched.
    nodes = sorted({*kept, *(names[node] for node in np.unique(events.nodes))}, key=lambda name: (len(name), name))
    position = {name: index for index, name in enumerate(nodes)}
    renumbered = np.array([position.get(name, -1) for name in names], np.int32)[events.nodes]
    try:
        learned = detectors.learn(
            *merged(Batch(events.times, renumbered)), nodes, until=until, **rule.learning_options()
        )
    except (ValueError, ArithmeticError) as error:
        return Fit(until, str(error))
    detector = ScanSettings(name="scan", threshold=learned.threshold, tuning=learned.tuning)
    lesson = Lesson(msgspec.json.encode(learned.model.to_dict()), learned.grid, detector)
    if not can_count_steps(until, lesson.resolution):
        return Fit(until, f"times near {until:g} are too large for steps of {learned.grid:g}")
    return Fit(until, lesson)
