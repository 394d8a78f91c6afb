"""The nodes and edges behind the statistic: the log-likelihood ratio since the change time, split among them.

Each event's log(λ1/λ0) is shared among its node's baseline and incoming edges in proportion to what each adds to
λ1 − λ0. Each of those is charged its own part of the integral. With restarted history, both models start afresh at
the change time, so that a node which the change does not touch has no share. With carried history, the events that
are within reach of the first one after the change time count as its parents too.
"""

import math
from typing import NamedTuple

import numpy as np

from detectors.baseline import baseline_counts, piece_at
from detectors.compiled import Counts, Floats, compiled, uncounted
from detectors.cusum.block import Events
from detectors.cusum.change import Change, Edges, Mask, Positions, Side
from detectors.detector import Evidence
from detectors.kernels import kernel_integral, kernel_value
from detectors.model import HawkesModel

MOST_EVIDENCE = 20

# An edge's newest events are summed one by one, and older ones by a thinning sample, so that a burst stays cheap.
EXACT_PARENTS = 16


class Inflow(NamedTuple):
    """`edges[first[i]:first[i + 1]]` are the edges into node i."""

    first: Counts
    edges: Positions


class Sharing(NamedTuple):
    """The changed rows and their edges, as the loops of a tally read them."""

    edges: Edges
    inflow: Inflow
    rows: Mask
    pre: Side
    post: Side
    restarts: bool


class Attribution:
    """Reads a *tally*: each node's number of events, then each baseline's share, then each changed row's edges'."""

    def __init__(self, pre: HawkesModel, post: HawkesModel, change: Change, restarts: bool) -> None:
        self._model, self._restarts, self._size = pre, restarts, len(pre.nodes)
        self._change = change = change.only(_changed_rows(change, pre.kernel != post.kernel))
        order = np.argsort(change.edges.targets, kind="stable")
        inflow = Inflow(change.edges.targets[order].searchsorted(np.arange(self._size + 1)), order.astype("u4"))
        self.sharing = Sharing(change.edges, inflow, change.rows, change.pre, change.post, restarts)
        one_of_each = Events(np.zeros(self._size), np.arange(self._size, dtype=np.uint32), np.ones(self._size))
        self._offspring = _due(self.sharing, one_of_each, 0.0)
        self.tally_length = 2 * self._size + len(self._offspring)

    def explain(self, tally: Floats, recent: Events, change_time: float, first: float, now: float) -> list[Evidence]:
        """`recent` includes the events within reach of `now`."""
        change, model = self._change, self._model
        (counts, baselines), edges = tally[: 2 * self._size].reshape(2, -1), tally[2 * self._size :]
        if self._restarts:
            recent = recent.part(int(recent.times.searchsorted(first)), len(recent.times))
        edges = edges - counts[change.edges.sources] * self._offspring + _due(self.sharing, recent, now)
        expected, raised = (baseline_counts(side.baseline, change_time, now) for side in (change.pre, change.post))
        nodes = (baselines + expected - raised) * change.rows + np.bincount(change.edges.targets, edges, self._size)
        expected += np.bincount(model.targets, model.offspring * counts[model.sources], self._size)

        scores, evidence = np.concatenate([nodes, edges]), []
        for place in np.argsort(-scores, kind="stable")[:MOST_EVIDENCE].tolist():
            if (score := float(scores[place])) < 1e-9:
                break
            if (edge := place - self._size) < 0:
                evidence.append(Evidence(place, None, score, float(counts[place] / expected[place] - 1)))
            else:
                ends = int(change.edges.targets[edge]), int(change.edges.sources[edge])
                evidence.append(Evidence(*ends, score, float(change.post.weights[edge] - change.pre.weights[edge])))
        return evidence


def _changed_rows(change: Change, kernel_changes: bool) -> Mask:
    pre, post = change.pre, change.post
    rows = np.ones_like(change.rows)
    if pre.baseline.period == post.baseline.period and np.array_equal(pre.baseline.starts, post.baseline.starts):
        rows = np.asarray(np.any(pre.baseline.rates != post.baseline.rates, axis=0))
    rows[change.edges.targets[(pre.weights != post.weights) | (pre.decays != post.decays) | kernel_changes]] = True
    return rows


@uncounted
def oldest_needed(sharing: Sharing, times: Floats, first: float) -> int:
    """Where the events begin that a candidate needs, if it takes in those from time `first` on."""
    oldest = int(np.searchsorted(times, first))
    while oldest and not sharing.restarts and first - times[oldest - 1] <= max(sharing.pre.reach, sharing.post.reach):
        oldest -= 1
    return oldest


@compiled
def begin_tally(sharing: Sharing, events: Events, change_time: float, first: float) -> Floats:
    """The tally of a candidate that takes in the `events` from time `first` on."""
    (times, nodes, counts), begin = events, int(np.searchsorted(events.times, first))
    parents = slice(oldest_needed(sharing, times, first), begin)
    due = _due(sharing, Events(times[parents], nodes[parents], counts[parents]), change_time)
    tally = np.zeros(2 * len(sharing.rows) + len(due))
    for edge in range(len(due)):
        tally[2 * len(sharing.rows) + edge] -= due[edge]
    extend_tally(sharing, tally, events, begin, first)
    return tally


@compiled
def extend_tally(sharing: Sharing, tally: Floats, events: Events, begin: int, first: float) -> None:
    """Add `events[begin:]` to a tally. The earlier ones serve as their parents."""
    edges, inflow, rows, pre, post, restarts = sharing
    oldest = int(np.searchsorted(events.times, first)) if restarts else 0
    places = (np.empty(len(events.times), np.int64), np.zeros(len(rows) + 1, np.int64), np.empty(len(rows), np.int64))
    _share_events(events, oldest, begin, edges, inflow, rows, pre, post, places, np.empty(len(edges.targets)), tally)


@compiled
def _due(sharing: Sharing, events: Events, time: float) -> Floats:
    """For each edge, how many more offspring the events have still to cause after `time` under the change."""
    due = np.zeros(len(sharing.edges.targets))
    _add_offspring_due(events, time, sharing.edges, sharing.post, 1.0, due)
    _add_offspring_due(events, time, sharing.edges, sharing.pre, -1.0, due)
    return due


@uncounted
def _add_offspring_due(events: Events, time: float, edges: Edges, side: Side, sign: float, due: Floats) -> None:
    for event in range(len(events.times)):
        node, lag = events.nodes[event], time - events.times[event]
        if lag <= side.reach:
            for edge in range(edges.first[node], edges.first[node + 1]):
                whole = kernel_integral(side.kernel, side.decays[edge], math.inf)
                left = whole - kernel_integral(side.kernel, side.decays[edge], lag)
                due[edge] += sign * events.counts[event] * side.weights[edge] * left


@uncounted
def _share_events(
    events: Events,
    oldest: int,
    begin: int,
    edges: Edges,
    inflow: Inflow,
    rows: Mask,
    pre: Side,
    post: Side,
    places: tuple[Counts, Counts, Counts],
    raises: Floats,
    tally: Floats,
) -> None:
    times, nodes, counts = events
    size, reach = len(rows), max(pre.reach, post.reach)
    # Node j's events within reach of the current one are by_node[low[j]:high[j]].
    by_node, low, high = places
    for event in range(oldest, len(times)):
        low[nodes[event] + 1] += 1
    for node in range(size):
        high[node] = low[node]
        low[node + 1] += low[node]

    for event in range(oldest, len(times)):
        time, node = times[event], nodes[event]
        by_node[high[node]] = event
        high[node] += 1
        if event < begin:
            continue
        tally[node] += counts[event]
        if not rows[node]:
            continue
        while time - times[oldest] > reach:
            low[nodes[oldest]] += 1
            oldest += 1
        before = pre.baseline.rates[piece_at(pre.baseline, time), node]
        after = post.baseline.rates[piece_at(post.baseline, time), node]
        baseline_raise = after - before
        for place in range(inflow.first[node], inflow.first[node + 1]):
            edge = inflow.edges[place]
            source, pre_sum, post_sum = edges.sources[edge], 0.0, 0.0
            left = high[source]
            while left > low[source]:
                stride = min(1 + (high[source] - left) // EXACT_PARENTS, left - low[source])
                parent, left = by_node[left - 1 - stride // 2], left - stride
                lag, amount = time - times[parent], stride * counts[parent]
                if pre.weights[edge]:
                    pre_sum += amount * pre.weights[edge] * kernel_value(pre.kernel, pre.decays[edge], lag)
                if post.weights[edge]:
                    post_sum += amount * post.weights[edge] * kernel_value(post.kernel, post.decays[edge], lag)
            before, after, raises[edge] = before + pre_sum, after + post_sum, post_sum - pre_sum
        growth = (after - before) / before
        if abs(growth) > 1e-6:
            share = counts[event] * math.log(after / before) / (after - before)
        else:
            share = counts[event] * (1.0 - growth / 2) / before
        tally[size + node] += share * baseline_raise
        for place in range(inflow.first[node], inflow.first[node + 1]):
            tally[2 * size + inflow.edges[place]] += share * raises[inflow.edges[place]]
