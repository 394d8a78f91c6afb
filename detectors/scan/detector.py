"""The scan detector: its state, and what it makes of it."""

import math

import numpy as np

from detectors.compiled import Floats, Indices
from detectors.detector import Detector, Evidence
from detectors.events import are_sound
from detectors.model import HawkesModel
from detectors.scan.channels import (
    COLUMNS,
    EVIDENCE,
    EXPECTED,
    EXPOSURE,
    NEW_EDGE_WEIGHT,
    OBSERVED,
    RATES,
    lay_out,
    tabulate_edges,
)
from detectors.scan.mixture import mix
from detectors.scan.steps import close_steps
from detectors.scan.tuning import ScanTuning

# Each call copies its events behind the history, and a crossing wastes the rest of that copy.
STEPS_PER_CALL = 512

NODES_EXPLAINED = 20

# A node is named only if it holds this much of the leader's evidence. Below that it is noise, with a wild size.
LEAST_NODE_SHARE = 0.1

# An edge is named only if it holds this much of the evidence that its target has changed.
LEAST_EDGE_SHARE = 0.2

EXACT_MODEL = ScanTuning()


class Scan(Detector):
    """Detects any departure from `model`: an edge that appears or vanishes, or a rate that rises, falls or stops.

    It runs a CUSUM with carried history for each of these simple changes, and mixes their likelihood ratios.
    State and the cost of a step grow with the number of nodes and of the model's edges, not with the pairs of nodes.

    >>> from detectors import Exponential
    >>> scan = Scan(HawkesModel(["a", "b"], [1.0, 1.0], Exponential(1.0)), grid=1.0)
    >>> trace = scan.update(np.arange(0.5, 20), np.zeros(20, int), until=20.0)
    >>> leader = scan.explain()[0]
    >>> leader.target, leader.change
    (1, -1.0)
    """

    kind = "scan"
    state_fields = ("_tally", "_suspects", "_recent_times", "_recent_nodes", "_restarted")

    def __init__(
        self,
        model: HawkesModel,
        tuning: ScanTuning = EXACT_MODEL,
        *,
        grid: float,
        start: float = 0.0,
        threshold: float | None = None,
    ) -> None:
        self.tuning = tuning
        self._channels = lay_out(model, tuning)
        self._edges = tabulate_edges(model)
        super().__init__(model, grid=grid, start=start, threshold=threshold)

    @property
    def memory(self) -> float:
        return self.model.reach

    def explain(self) -> list[Evidence]:
        """A node's score is its share of the statistic, and an edge's is part of its target's."""
        channels, tally = self._channels, self._tally
        all_parts, scores = np.empty(tally.shape[1]), np.empty(len(self.model.nodes) + 1)
        statistic, _ = mix(channels, tally, self.now, all_parts, scores)
        shares = self._node_shares(scores)
        found, least_score = [], LEAST_NODE_SHARE * shares.max() * statistic
        for node in np.argsort(-shares, kind="stable")[:NODES_EXPLAINED].tolist():
            if shares[node] * statistic <= least_score:
                break
            group = slice(channels.first[node], channels.first[node + 1])
            rows, score = tally[:, group].T, float(shares[node] * statistic)
            parts = all_parts[group] / all_parts[group].sum()
            leader = rows[parts.argmax()]
            found.append(Evidence(node, None, score, float(leader[OBSERVED] / leader[EXPECTED] - 1.0)))
            for place in np.flatnonzero(parts[RATES:] >= LEAST_EDGE_SHARE).tolist():
                source, change = self._edge_change(node, place, rows[RATES + place])
                found.append(Evidence(node, source, score * float(parts[RATES + place]), change))
        return sorted(found, key=lambda evidence: -evidence.score)

    def _node_shares(self, scores: Floats) -> Floats:
        """Evidence about the network's total rate is credited to the nodes whose own rates moved the same way."""
        channels, evidence = self._channels, self._tally[EVIDENCE]
        shares = scores[:-1]
        if scores[-1] > shares.sum():
            is_rise = channels.factors[-1, evidence[-RATES:].argmax()] > 1
            alike = np.flatnonzero((channels.factors[0] > 1) == is_rise)
            moved = evidence[channels.first[:-2, np.newaxis] + alike].max(axis=1)
            shares = shares + moved * (scores[-1] - shares.sum()) / (moved.sum() or 1.0)
        return np.asarray(shares / (shares.sum() or 1.0))

    def _edge_change(self, target: int, place: int, row: Floats) -> tuple[int, float]:
        """The source, and the target's extra events for each of the source's.

        A channel gathers evidence only if the truth is nearer its change than none, which bounds the estimate.
        """
        extra = float((row[OBSERVED] - row[EXPECTED]) / row[EXPOSURE]) if row[EXPOSURE] else 0.0
        if place < self._channels.candidates:
            return int(self._suspects[target, place]), max(extra, NEW_EDGE_WEIGHT / 2)
        edge = self.model.first_edge[target] + place - self._channels.candidates
        weight = float(self.model.weights[edge])
        return int(self.model.sources[edge]), min(max(extra, -weight), -weight / 2)

    def _clear(self) -> None:
        self._recent_times: Floats = np.empty(0)
        self._recent_nodes: Indices = np.empty(0, np.int32)
        self._restart()

    def _restart(self) -> None:
        self._tally: Floats = np.zeros((COLUMNS, len(self._channels.prior)))
        self._suspects: Indices = np.tile(
            np.arange(self._channels.candidates, dtype=np.int32), (len(self.model.nodes), 1)
        )
        self._restarted = self.now

    def _is_sound(self) -> bool:
        size = len(self.model.nodes)
        suspects_exist = bool(self._suspects.min(initial=0) >= 0 and self._suspects.max(initial=0) < size)
        return suspects_exist and are_sound(self._recent_times, self._recent_nodes, size, -math.inf, self.now)

    def _close(
        self, times: Floats, nodes: Indices, ends: Floats, statistic: Floats, change_time: Floats
    ) -> tuple[int, bool]:
        ends = ends[:STEPS_PER_CALL]
        needed = times.searchsorted(ends[-1])
        times = np.concatenate([self._recent_times, times[:needed]])
        nodes = np.concatenate([self._recent_nodes, nodes[:needed]])
        threshold = self.threshold or math.inf
        closed, oldest, last = close_steps(
            self._channels,
            self._edges,
            self.model.kernel_table,
            self.model.baseline_table,
            self._tally,
            self._suspects,
            times,
            nodes,
            self.now,
            threshold,
            ends,
            statistic,
            change_time,
        )
        self._recent_times, self._recent_nodes = times[oldest:last].copy(), nodes[oldest:last].copy()
        # A mean of onsets can round to just before the earliest.
        np.maximum(change_time[:closed], self._restarted, out=change_time[:closed])
        return closed, bool(statistic[closed - 1] > threshold)
