"""The interface that every detector shares: events in, one statistic for each grid step out."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors.compiled import Counts, Floats, Indices
from detectors.errors import InputError, require_positive
from detectors.events import are_sound, in_order, ordered_events
from detectors.grid import MAX_STEPS, PATIENT_STEPS, fill_ends, plan_steps, steps_until
from detectors.model import HawkesModel

State = dict[str, NDArray[Any] | float | int]

STEPS_PER_TRACE = 1 << 16
# Unix times with a start of 0, or times in the wrong unit, would otherwise fill the memory.
MOST_STEPS_AT_ONCE = 1e8
_NO_EVENTS: tuple[Floats, Indices] = np.empty(0), np.empty(0, np.int32)


class Trace(NamedTuple):
    """One entry for each closed step. `change_time` is the estimate of τ; `crossed` marks threshold crossings."""

    times: Floats
    statistic: Floats
    change_time: Floats
    crossed: NDArray[np.bool_]

    @classmethod
    def join(cls, parts: Sequence["Trace"]) -> "Trace":
        if not parts:
            return cls(np.empty(0), np.empty(0), np.empty(0), np.empty(0, np.bool_))
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))


class Evidence(NamedTuple):
    """A node, or the edge into it from `source`, that accounts for part of a statistic.

    `score` is its share, on the statistic's scale. `change` is the estimated size, and its sign the direction:
    for a node the relative change in rate (0.5 is half as fast again, −1 is silent), for an edge the change in weight.
    """

    target: int
    source: int | None
    score: float
    change: float


class Detector(ABC):
    """Evaluates a statistic at the grid times `start` + n·`grid` (the paper's γ), from the events before each.

    When the statistic exceeds `threshold` (the paper's b) it starts again from zero. Results are the same to the last
    bit however the events are split into calls, and wherever a snapshot is taken and restored.

    A subclass names its state in `state_fields` and implements the abstract methods. All its other attributes must
    be constant, because `fresh` shares them between copies.
    """

    kind: ClassVar[str]
    state_fields: tuple[str, ...]
    # Steps are counted in this many parts of the grid. With more than one, `_plan` may end a step before its grid time.
    substeps = 1
    # Whether a node index one beyond the model's is taken, to stand for all the nodes that it lacks.
    takes_newcomers = False
    _own_fields = ("start", "_step", "_closed", "_last_event", "_open_times", "_open_nodes")

    def __init__(self, model: HawkesModel, *, grid: float, start: float, threshold: float | None) -> None:
        """Call this last in a subclass's constructor: it ends by calling `_clear`."""
        self.model = model
        self.grid = require_positive("grid", grid)
        self._substep = self.grid / self.substeps
        self.threshold = None if threshold is None else require_positive("threshold", threshold)
        self._begin(start, 0)

    @property
    @abstractmethod
    def memory(self) -> float:
        """How long after an event later steps may still read it."""

    @abstractmethod
    def explain(self) -> list[Evidence]:
        """The nodes and edges behind the latest statistic, strongest first. It must leave the state as it is."""

    @abstractmethod
    def _clear(self) -> None:
        """Give every state field a new value that says nothing has been seen."""

    @abstractmethod
    def _restart(self) -> None:
        """Drop the evidence gathered up to `now`, but keep the history that intensities need."""

    @abstractmethod
    def _is_sound(self) -> bool:
        """Whether restored state fields agree with the model and one another. Their types and fixed shapes are right.

        Compiled loops check no bounds, so this must cover every length and index that they rely on.
        """

    @abstractmethod
    def _close(
        self, times: Floats, nodes: Indices, ends: Floats, statistic: Floats, change_time: Floats
    ) -> tuple[int, bool]:
        """Close the steps from `now` to each of `ends` in turn, writing their results, but stop after a crossing.

        Return how many were closed and whether the last one crossed. The events are in order, and none is before
        `now`; those at or after the last end closed will be passed again. A step is one grid long, except in a silence
        longer than `memory`, where it holds no event and may have any length.
        """

    @property
    def now(self) -> float:
        """The grid time of the latest statistic."""
        return self.start + self._step * self._substep

    def update(self, times: ArrayLike, nodes: ArrayLike, until: float | None = None) -> Trace:
        """Take more events and close every step that ends by `until`, which defaults to the latest event's time.

        `nodes` are indices into the model's nodes. Events of steps that stay open are kept for the next call.
        """
        self._take(times, nodes, until, MOST_STEPS_AT_ONCE)
        return Trace.join(list(self._run(math.inf)))

    def run(
        self, times: ArrayLike, nodes: ArrayLike, until: float | None = None, *, skip_silence: bool = False
    ) -> Iterator[Trace]:
        """`update` in parts of bounded size. It pauses at each crossing, so that the caller can ask to `explain` it.

        Nothing is taken until the first part is asked for. With `skip_silence`, a silence of thousands of steps is
        crossed in growing strides.
        """
        self._take(times, nodes, until, MAX_STEPS)
        yield from self._run(self.memory + PATIENT_STEPS * self.grid if skip_silence else math.inf)

    def fresh(self, start: float, step: int = 0) -> Self:
        """A detector like this one that has seen nothing, and watches from `step` grid steps after `start`.

        It shares the constant tables, so it is cheap.
        """
        twin = copy.copy(self)
        twin._begin(start, step * self.substeps)
        return twin

    def snapshot(self) -> State:
        """A copy of the state, in arrays and numbers. It holds nothing of the models or the threshold."""
        state = {key: _copy(getattr(self, name)) for key, name in self._fields().items()}
        if not self._has_crossed:
            return state
        # `run` is paused at a crossing. Whoever restores this must not find the evidence again.
        twin = copy.copy(self)
        vars(twin).update({name: state[key] for key, name in self._fields().items()})
        twin._restart_if_crossed()
        return twin.snapshot()

    def restore(self, state: Mapping[str, Any]) -> None:
        """Continue from the snapshot of a detector that had the same models and grid.

        State that cannot be one is refused, but there is no checksum: a wrong number that is possible passes.
        """
        fields = self._fields()
        if fields.keys() != state.keys():
            raise InputError(f"the state is not that of a {self.kind} detector: it has {sorted(state)}")
        twin, fault = self.fresh(0.0), f"the state of the {self.kind} detector is damaged, or is that of another model"
        for key, name in fields.items():
            if not _has_form_of(getattr(twin, name), value := _copy(state[key])):
                raise InputError(f"{fault}: {key!r} has the wrong type, shape or value")
            setattr(twin, name, value)
        if not (
            -MAX_STEPS <= twin._step <= twin._closed <= MAX_STEPS
            and are_sound(twin._open_times, twin._open_nodes, self._node_count, twin.now, math.inf)
            and twin._is_sound()
        ):
            raise InputError(f"{fault}: its parts do not agree")
        vars(self).update(vars(twin))

    @property
    def _node_count(self) -> int:
        return len(self.model.nodes) + self.takes_newcomers

    def _fields(self) -> dict[str, str]:
        """The attribute for each key of a snapshot."""
        return {name.lstrip("_"): name for name in self._own_fields + self.state_fields}

    def _begin(self, start: float, step: int) -> None:
        if not math.isfinite(start) or abs(start) / self._substep > MAX_STEPS:
            raise InputError(f"start {start} is too large to count steps of {self.grid} from")
        self.start = float(start)
        self._step = self._closed = int(step)
        self._last_event, self._has_crossed = self.now, False
        self._open_times, self._open_nodes = _NO_EVENTS
        self._clear()

    def _take(self, times: ArrayLike, nodes: ArrayLike, until: float | None, most_steps: float) -> None:
        self._restart_if_crossed()
        times, nodes = ordered_events(times, nodes, self._node_count)
        if len(self._open_times):
            times, nodes = np.concatenate([self._open_times, times]), np.concatenate([self._open_nodes, nodes])
            times, nodes = in_order(times, nodes)
        if len(times) and times.item(0) < self.now:
            raise InputError(f"an event at {times[0]} is late: the steps up to {self.now} are closed")
        if until is None:
            until = times[-1] if len(times) else self.start
        if not (until - self.start) / self._substep < MAX_STEPS:
            raise InputError(f"until {until} is too far from the start to count steps of {self.grid}")
        closed = max(self._closed, steps_until(self.start, self._substep, float(until)))
        if closed - self._step > most_steps * self.substeps:
            raise InputError(
                f"from {self.now:.15g} to {until:.15g} is over {most_steps:.0g} steps of {self.grid:g}, too many to "
                "return at once; check the start, and that the times are in the model's unit"
            )
        self._closed, self._open_times, self._open_nodes = closed, times, nodes
        if len(times) and times.item(-1) >= self.start + self._closed * self._substep:
            # Some outlive this call, and the caller may reuse its arrays.
            self._open_times, self._open_nodes = times.copy(), nodes.copy()

    def _run(self, patience: float) -> Iterator[Trace]:
        try:
            while self._step < self._closed:
                if not len(steps := self._plan(patience)):
                    return
                yield from self._run_steps(steps)
        except GeneratorExit:
            # The caller has left early, and may reuse its arrays.
            self._open_times, self._open_nodes = self._open_times.copy(), self._open_nodes.copy()
            raise

    def _plan(self, patience: float) -> Counts:
        """The next steps to close, as the substeps at which they end."""
        position = (self.start, self.grid, self.substeps, self._step, self._closed)
        return plan_steps(self._open_times, self._last_event, *position, patience, STEPS_PER_TRACE)

    def _run_steps(self, steps: Counts) -> Iterator[Trace]:
        count = len(steps)
        rest = Trace(np.empty(count), np.empty(count), np.empty(count), np.zeros(count, np.bool_))
        fill_ends(steps, self.start, self._substep, rest.times)
        while True:
            count, self._has_crossed = self._close(self._open_times, self._open_nodes, *rest[:3])
            is_last = count == len(steps)
            part = rest if is_last else _part_of(rest, slice(count))
            self._step = step = steps.item(count - 1)
            part.crossed[-1] = self._has_crossed
            self._drop_closed_events()
            try:
                yield part
            finally:
                self._restart_if_crossed()
            # If another call moved the detector during the pause, the other steps are stale.
            if is_last or self._step != step:
                return
            steps, rest = steps[count:], _part_of(rest, slice(count, None))

    def _drop_closed_events(self) -> None:
        times, nodes, now = self._open_times, self._open_nodes, self.now
        if len(times) and (last := times.item(-1)) < now:
            self._last_event, (self._open_times, self._open_nodes) = last, _NO_EVENTS
        elif used := times.searchsorted(now):
            self._last_event, self._open_times, self._open_nodes = times.item(used - 1), times[used:], nodes[used:]

    def _restart_if_crossed(self) -> None:
        if self._has_crossed:
            self._has_crossed = False
            self._restart()


def _part_of(trace: Trace, steps: slice) -> Trace:
    return Trace(trace.times[steps], trace.statistic[steps], trace.change_time[steps], trace.crossed[steps])


def _copy(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.copy() if value.ndim else value.item()
    return value


def _has_form_of(blank: Any, value: Any) -> bool:
    """`blank` is the field of a detector that has seen nothing. Only a list that starts empty can change its shape."""
    if not isinstance(blank, np.ndarray):
        return type(value) is type(blank) and abs(value) < math.inf
    if not isinstance(value, np.ndarray) or value.dtype != blank.dtype:
        return False
    has_shape = value.ndim == 1 if blank.shape == (0,) else value.shape == blank.shape
    return has_shape and not np.count_nonzero(np.isnan(value))
