"""The likelihood is a sum over target nodes, so each one's baseline and incoming weights are fitted apart."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from detectors import kernels
from detectors.baseline import BaselineTable
from detectors.compiled import Counts, Floats, Indices
from detectors.fitting import newton, sums
from detectors.fitting.newton import Features
from detectors.fitting.trend import find_trend
from detectors.kernels import Exponential, Kernel
from detectors.spans import without

# A baseline never accounts for fewer events than this, so a silent node may still fire.
LEAST_EVENTS = 0.5
# A node with fewer events than this in the average slot of a cycle follows the whole network's cycle.
EVENTS_FOR_OWN_SLOT = 20
# A target whose events times candidates exceed this (256 MiB) is fitted on an even sample of its events.
MAX_FEATURES = 1 << 26


class Observations:
    """The sorted events of one span, and the form of the model to be fitted to them, all but its kernel.

    No event is in the `gaps`. With `is_cycle_given`, each node's baseline has the shape of its column of `cycle`.
    """

    def __init__(
        self,
        times: Floats,
        nodes: Indices,
        node_count: int,
        span: tuple[float, float],
        gaps: Floats,
        cycle: BaselineTable,
        is_cycle_given: bool,
        mask: sparse.csr_array | None,
        may_trend: bool = False,
    ) -> None:
        self.times, self.nodes, self.node_count, self.cycle, self.mask = times, nodes, node_count, cycle, mask
        self.start, self.until = span
        self.gaps, self.is_cycle_given = gaps, is_cycle_given
        self.spans = without(np.array([span]), gaps)
        self.duration = float(np.diff(self.spans).sum())
        self.mean_gap = self.duration / len(times)
        self.by_node, self.first = sums.group_by_node(nodes, node_count)
        self.counts = np.diff(self.first)
        self.active = np.flatnonzero(self.counts)
        self.trend = find_trend(times, cycle, self.counts.astype(float), self.spans) if may_trend else None
        self.slots = sums.slots_at(cycle, times)
        slot_counts = np.maximum(np.bincount(self.slots, minlength=len(cycle.starts)), LEAST_EVENTS)
        with np.errstate(divide="ignore"):  # a given cycle may be longer than the span
            self.shared_cycle = slot_counts / sums.slot_exposure(cycle, self.spans) * self.mean_gap

    def events_of(self, node: int) -> Counts:
        return self.by_node[self.first[node] : self.first[node + 1]]

    def candidates(self, target: int) -> Counts:
        """The nodes that may have an edge to `target`."""
        if self.mask is None:
            return self.active
        allowed = self.mask.indices[self.mask.indptr[target] : self.mask.indptr[target + 1]]
        return np.intersect1d(allowed, self.active, assume_unique=True)

    def baseline_shapes(self, target: int) -> Floats:
        """[shape, slot]: the target's baseline is a positive combination of these."""
        if self.is_cycle_given:
            return self.cycle.rates[np.newaxis, :, target]
        slots = len(self.shared_cycle)
        return np.eye(slots) if self.counts[target] >= EVENTS_FOR_OWN_SLOT * slots else self.shared_cycle[np.newaxis]


class Exposure(NamedTuple):
    """What one unit of each parameter adds to the expected number of events in some spans."""

    slots: Floats
    sources: Floats


class Terms(NamedTuple):
    """One target's log-likelihood, Σ_k log(θ·features[:, k]) − θ·costs. θ holds the baseline shapes, then the edges.

    Time is counted in mean gaps between events, so the numbers are the same in any unit.
    """

    features: Features
    costs: Floats
    shapes: int

    def log_likelihood(self, values: Floats) -> float:
        rates = np.empty(self.features.shape[1])
        newton.combine(self.features, values, rates)
        return float(np.log(rates).sum() - (values * self.costs).sum())

    def solve(self, penalty: float) -> Floats:
        """The most likely θ. A penalty selects the edges by a lasso; those it keeps are then fitted without it."""
        features, costs, shapes = self
        rate = max(features.shape[1], LEAST_EVENTS) / costs[:shapes].sum()
        floors = np.zeros(len(costs))
        floors[:shapes] = LEAST_EVENTS / costs[:shapes]
        values = floors.copy()
        values[:shapes] = np.maximum(rate, floors[:shapes])
        if not penalty:
            newton.maximise(features, costs, floors, values)
            return values
        # Each edge is charged in standard errors of its own gradient, so busy and quiet nodes meet the same bar.
        errors = newton.spreads(features, costs / costs[:shapes].sum()) / rate
        errors[:shapes] = 0.0
        newton.maximise(features, costs + penalty * errors, floors, values)
        kept = np.flatnonzero(values)
        refitted = values[kept]
        newton.maximise(features[kept], costs[kept], floors[kept], refitted)
        values[kept] = refitted
        return values


class Design:
    """Observations as seen through one kernel."""

    def __init__(self, data: Observations, kernel: Kernel) -> None:
        self.data, self.kernel, self.table = data, kernel, kernels.tabulate(kernel)
        self.decay, self.reach = 1.0, self.table.width
        if isinstance(kernel, Exponential):
            self.decay = float(kernel.decay)
            self.reach = min(self.reach, kernels.NEGLIGIBLE_AFTER / self.decay)
            self.fading = np.exp(-self.decay * np.diff(data.times, prepend=data.times[0]))
        self.bounds = sums.window_bounds(data.times, self.reach)
        self.mass = sums.kernel_mass(self.table, self.decay)

    def exposure(self, spans: Floats) -> Exposure:
        data = self.data
        sources = sums.kernel_exposure(
            data.times, data.nodes, data.node_count, self.table, self.decay, self.reach, spans
        )
        slots = data.trend.exposure(data.cycle, spans) if data.trend else sums.slot_exposure(data.cycle, spans)
        # A source that fired only just before the end would otherwise get any weight almost for free.
        return Exposure(slots, np.maximum(sources, self.mass))

    def terms(self, target: int, events: Counts, exposure: Exposure) -> Terms:
        """The terms for some of the target's events, which are all those in the spans of `exposure`."""
        data = self.data
        shapes, sources = data.baseline_shapes(target), data.candidates(target)
        costs = np.concatenate([shapes @ exposure.slots / data.mean_gap, exposure.sources[sources]])
        if (stride := math.ceil(len(events) * len(costs) / MAX_FEATURES)) > 1:
            costs *= len(events[::stride]) / len(events)
            events = events[::stride].copy()
        features = np.empty((len(costs), len(events)), np.float32)
        features[: len(shapes)] = shapes[:, data.slots[events]] if shapes.size > 1 else shapes
        if data.trend:
            features[: len(shapes)] *= data.trend.at(data.times[events])
        column_of = np.full(data.node_count, len(sources), np.int32)
        column_of[sources] = np.arange(len(sources))
        history, result = (data.times, data.nodes, self.bounds), (column_of, data.mean_gap, features[len(shapes) :])
        if isinstance(self.kernel, Exponential):
            sums.sum_exponential(*history, self.decay, self.fading, events, *result)
        else:
            sums.sum_any_kernel(*history, self.table, events, *result)
        return Terms(features, costs, len(shapes))


class Inputs(NamedTuple):
    """What drives one target: its baseline rate in each slot, and its edges."""

    rates: Floats
    sources: Counts
    weights: Floats


def fit_target(design: Design, target: int, events: Counts, exposure: Exposure, penalty: float) -> Inputs:
    terms, data = design.terms(target, events, exposure), design.data
    baseline, weights = np.split(terms.solve(penalty), [terms.shapes])
    rates = baseline @ data.baseline_shapes(target) / data.mean_gap
    return Inputs(rates, data.candidates(target)[weights > 0], weights[weights > 0])
