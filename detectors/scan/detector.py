"""The scan detector: its state, and what it makes of it."""

import math
from typing import NamedTuple

import numpy as np

from detectors.compiled import Counts, Floats, Indices
from detectors.compiling.tables import unnamed
from detectors.detector import Detector, Evidence
from detectors.errors import require_positive
from detectors.events import are_sound
from detectors.model import HawkesModel
from detectors.scan.channels import COLUMNS, lay_out, tabulate_edges
from detectors.scan.explanation import explain_counts, explain_cusums, explain_shares
from detectors.scan.incident import (
    CAUSE,
    CUSUMS,
    EARLY,
    MARK,
    ONSET,
    OPENED,
    RESOLVED,
    SHORTFALLS,
    TURNED,
    no_incident,
)
from detectors.scan.ledger import (
    FIRST_MARK,
    FIRST_NODE,
    LEVEL,
    NOW,
    SETTLED,
    SHORTFALL,
    TIME,
    Ledger,
    forget,
    keep,
    open_ledger,
)
from detectors.scan.rules import rules_of
from detectors.scan.rush import add_early_steps
from detectors.scan.settled import against_incident
from detectors.scan.sizes import FALL, NEWCOMERS, RISE
from detectors.scan.steps import Cusums, close_steps
from detectors.scan.tuning import ScanTuning
from detectors.spans import Spans, merged_spans

# Each call copies its events behind the history, and a crossing wastes the rest of that copy.
STEPS_PER_CALL = 512

EXACT_MODEL = ScanTuning()


class Departure(NamedTuple):
    """Each node's events since the change time, and how many were normal. A last entry is for nodes the model lacks."""

    observed: Floats
    expected: Floats

    def of(self, nodes: int | slice) -> tuple[int, float]:
        return round(self.observed[nodes].sum()), float(self.expected[nodes].sum())


class Scan(Detector):
    """Detects any departure from `model`: an edge that appears or vanishes, or a rate that rises, falls or stops.

    It runs a CUSUM with carried history for each of these simple changes, and mixes their likelihood ratios.
    State and the cost of a step grow with the number of nodes and of the model's edges, not with the pairs of nodes.

    A `tuning` from `learn` has windows, whose counts are judged by size as well. Such a scan crosses its threshold once
    for each change, and `is_changed` until the events are normal again. Given `resolve_after`, it starts again at each
    crossing instead, as other detectors do. Steps that touch a span in `leave_out` say nothing.

    >>> from detectors import Exponential
    >>> scan = Scan(HawkesModel(["a", "b"], [1.0, 1.0], Exponential(1.0)), grid=1.0)
    >>> trace = scan.update(np.arange(0.5, 20), np.zeros(20, int), until=20.0)
    >>> leader = scan.explain()[0]
    >>> leader.target, leader.change
    (1, -1.0)
    """

    kind = "scan"
    state_fields: tuple[str, ...] = ("_tally", "_suspects", "_recent_times", "_recent_nodes", "_restarted")

    def __init__(
        self,
        model: HawkesModel,
        tuning: ScanTuning = EXACT_MODEL,
        *,
        grid: float,
        start: float = 0.0,
        threshold: float | None = None,
        leave_out: Spans = (),
        resolve_after: float | None = None,
    ) -> None:
        if resolve_after is not None:
            require_positive("resolve_after", resolve_after)
        self.tuning = tuning
        self._cusums = Cusums(lay_out(model, tuning), tabulate_edges(model), model.kernel_table, model.baseline_table)
        self._rules = rules_of(model, tuning, threshold, merged_spans(leave_out), resolve_after)
        self._constants = unnamed(self._cusums), unnamed(self._rules)
        self.holds_incidents = bool(tuning.windows) and resolve_after is None
        if tuning.windows:
            self.state_fields += ("_counts", "_nodes", "_course", "_windows")
            self.substeps, self.takes_newcomers = tuning.windows.substeps, True
        super().__init__(model, grid=grid, start=start, threshold=threshold)

    @property
    def memory(self) -> float:
        return self.model.reach

    @property
    def is_changed(self) -> bool:
        """Whether an incident is open. `run` pauses at the step that ends one, as it does at a crossing."""
        return bool(self._course[ONSET] < math.inf)

    @property
    def level(self) -> float:
        """How far the normal has followed the events, as a multiple of the model's total rate."""
        if not self.tuning.windows:
            return 1.0
        return float(np.average(self._nodes[LEVEL, :-1], weights=self._rules.normal.gains * self.model.mean_baseline()))

    def departure(self) -> Departure | None:
        """The counts behind the latest statistic, if the scan has windows."""
        if not self.tuning.windows:
            return None
        window = self._counts[NOW] - self._counts[int(self._course[MARK])]
        return Departure(*window[FIRST_NODE:].reshape(2, -1))

    def explain(self) -> list[Evidence]:
        cause, departure = int(self._course[CAUSE]), self.departure()
        if departure is None or cause == CUSUMS:
            return explain_cusums(self.model, self._cusums.channels, self._tally, self._suspects, self.now)
        observed, expected = departure
        if cause == SHORTFALLS:
            heights = self._nodes[SHORTFALL, :-1] / self._rules.shortfalls
            return explain_shares(heights, observed, expected, float(np.sort(heights)[-4:].sum()))
        if self._has_crossed and self._counts[SETTLED, TIME] < self.now:
            # A second change is told by how it differs from the first.
            against_incident(self._counts, int(self._course[MARK]), window := np.empty(self._counts.shape[1]))
            expected = window[-len(observed) :]
        direction = {RISE: 1, NEWCOMERS: 1, FALL: -1}.get(cause, 0)
        return explain_counts(observed, expected, direction, float(self._windows[0].max()))

    def _clear(self) -> None:
        self._recent_times: Floats = np.empty(0)
        self._recent_nodes: Indices = np.empty(0, np.int32)
        size, steps = len(self.model.nodes), self._rules.normal.horizon / self.grid
        ledger = open_ledger(size, steps, self.now) if self.tuning.windows else _blank_ledger(size)
        (self._counts, self._nodes), (self._course, self._windows) = ledger, no_incident(ledger)
        self._drop_evidence()

    def _restart(self) -> None:
        if self.holds_incidents:
            keep(self._counts, SETTLED)
        else:
            self._drop_evidence()

    def _drop_evidence(self) -> None:
        channels = self._cusums.channels
        self._tally: Floats = np.zeros((COLUMNS, len(channels.prior)))
        self._suspects: Indices = np.arange(channels.candidates, dtype=np.int32)[np.newaxis].repeat(
            len(self.model.nodes), 0
        )
        self._restarted = self.now
        if self.tuning.windows:
            forget(Ledger(self._counts, self._nodes))
            self._windows[:], self._course[MARK], self._course[CAUSE] = 0.0, len(self._counts) - 1, CUSUMS

    def _is_sound(self) -> bool:
        size = len(self.model.nodes)
        suspects_exist = bool(self._suspects.min(initial=0) >= 0 and self._suspects.max(initial=0) < size)
        if self.tuning.windows and not (
            FIRST_MARK <= self._course[MARK] < len(self._counts)
            and 0 <= self._course[EARLY] < 200
            and self._counts[NOW, TIME] == self.now
            and np.isfinite(self._counts[:, TIME + 1 :]).all()
        ):
            return False
        return suspects_exist and are_sound(self._recent_times, self._recent_nodes, size, -math.inf, self.now)

    def _plan(self, patience: float) -> Counts:
        steps = super()._plan(patience)
        if self.substeps == 1:
            return steps
        # A plan that stops short of the last grid time is taken up again from its end.
        is_whole = not len(steps) or self._closed - steps[-1] < self.substeps
        final = self._closed if is_whole else int(steps[-1])
        normal, early = self._rules.normal, int(self._course[EARLY])
        return add_early_steps(steps, self._open_times, normal, self.start, self._substep, final, early)

    def _close(
        self, times: Floats, nodes: Indices, ends: Floats, statistic: Floats, change_time: Floats
    ) -> tuple[int, bool]:
        if (threshold := float(self.threshold or math.inf)) != self._rules.threshold:
            self._rules = self._rules._replace(threshold=threshold)
            self._constants = unnamed(self._cusums), unnamed(self._rules)
        closed, news, self._recent_times, self._recent_nodes = close_steps(
            self._constants,
            self._tally,
            self._suspects,
            (self._recent_times, self._recent_nodes),
            (self._counts, self._nodes, self._course, self._windows),
            (times, nodes),
            self._restarted,
            self.now,
            ends[:STEPS_PER_CALL],
            statistic,
            change_time,
        )
        if self.substeps > 1:
            self._count_early(ends[:closed])
        if news == RESOLVED:
            self._drop_evidence()
        return closed, news in (OPENED, TURNED)

    def _count_early(self, ends: Floats) -> None:
        early = 0
        while early < len(ends) and round((ends.item(-1 - early) - self.start) / self._substep) % self.substeps:
            early += 1
        self._course[EARLY] = early + (self._course[EARLY] if early == len(ends) else 0)


def _blank_ledger(size: int) -> Ledger:
    """For a scan with no windows, whose levels stay at 1."""
    return Ledger(np.empty((0, 0)), np.ones((1, size)))
