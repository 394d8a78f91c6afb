"""The generalised likelihood ratio: the window's log-likelihood ratio under the weights that fit it best."""

import math

import numpy as np

from detectors.compiled import Counts, Floats, Indices, compiled
from detectors.detector import Evidence
from detectors.errors import require_positive
from detectors.model import HawkesModel
from detectors.windows.attribution import split_among_edges
from detectors.windows.em import maximise, possible_sources
from detectors.windows.excitation import (
    Network,
    add_exposure,
    baselines,
    excite,
    first_from,
    first_within,
    intensities,
    tabulate,
)
from detectors.windows.window import WindowDetector, require_few_nodes

# The fitted weights are state, and take 8·D² bytes: 8 MB at this size.
MAX_NODES = 1000
TOLERANCE = 1e-4


class Glr(WindowDetector):
    """The maximum over A ≥ 0 of ℓ(t, t − w), with the baseline fixed and the history restarted at t − w.

    w is `window`. EM starts from the last window's weights and stops once an iteration gains less than `tolerance`.
    `iterations` is how many the latest step took for its slowest node, and `mean_iterations` the mean over all steps.

    >>> from detectors import Exponential, simulate
    >>> pre = HawkesModel(["a", "b"], [0.5, 1.0], Exponential(1.0))
    >>> glr = Glr(pre, window=2000.0, grid=100.0)
    >>> trace = glr.update(*simulate(pre.replace(sources=[0], targets=[1], weights=[0.8]), 2000.0, seed=1), 2000.0)
    >>> edge = next(evidence for evidence in glr.explain() if evidence.source is not None)
    >>> edge.source, edge.target, round(edge.change, 1)
    (0, 1, 0.8)
    """

    kind = "glr"
    state_fields = (*WindowDetector.state_fields, "_weights", "_node_ratios", "_tally")

    def __init__(
        self,
        model: HawkesModel,
        window: float,
        *,
        tolerance: float = TOLERANCE,
        grid: float,
        start: float = 0.0,
        threshold: float | None = None,
    ) -> None:
        require_few_nodes(self.kind, model, MAX_NODES)
        self.tolerance = require_positive("tolerance", tolerance)
        self._network = tabulate(model)
        super().__init__(model, window, self._network.reach, grid=grid, start=start, threshold=threshold)

    @property
    def iterations(self) -> int:
        return int(self._tally[0])

    @property
    def mean_iterations(self) -> float:
        return float(self._tally[1] / max(self._tally[2], 1))

    def explain(self) -> list[Evidence]:
        """Each node's part of the ratio, and its edges' parts of that, with the fitted weight less the model's."""
        window = (self._times, self._nodes, self._window_begin, self.now)
        return split_among_edges(self.model, self._network, *window, self._weights, self._node_ratios)

    def _clear(self) -> None:
        super()._clear()
        # The latest step's iterations, their sum over all steps, and the number of steps.
        self._tally: Counts = np.zeros(3, np.int64)

    def _restart(self) -> None:
        super()._restart()
        self._weights: Floats = np.zeros((len(self.model.nodes),) * 2)
        self._node_ratios: Floats = np.zeros(len(self.model.nodes))

    def _slide(
        self, times: Floats, nodes: Indices, begins: Floats, ends: Floats, statistic: Floats
    ) -> tuple[int, bool]:
        state = (self._weights, self._node_ratios, self._tally)
        return _slide(self._network, state, self.tolerance, self._limit, times, nodes, begins, ends, statistic)


def fitted_weights(size: int, network: Network, times: Floats, nodes: Indices, begin: float, end: float) -> Floats:
    """The weights that fit one span best, indexed [target, source]."""
    state = (np.zeros((size, size)), np.zeros(size), np.zeros(3, np.int64))
    _slide(network, state, TOLERANCE, math.inf, times, nodes, np.array([begin]), np.array([end]), np.empty(1))
    return state[0]


@compiled
def _slide(
    network: Network,
    state: tuple[Floats, Floats, Counts],
    tolerance: float,
    limit: float,
    times: Floats,
    nodes: Indices,
    begins: Floats,
    ends: Floats,
    statistic: Floats,
) -> tuple[int, bool]:
    weights, node_ratios, tally = state
    size = len(weights)
    for step in range(len(ends)):
        begin, end = begins[step], ends[step]
        oldest, first, last = (
            first_within(times, begin, network.reach),
            first_from(times, begin),
            first_from(times, end),
        )
        inside = times[first:last], nodes[first:last]

        excitation = np.empty((last - first, size))
        excite(network, times, nodes, first, excitation)
        old_rates = intensities(network, *inside, excitation)
        # Only the events within reach of the window's beginning feel that the history restarts there.
        restarted = first_from(inside[0], begin + 1.001 * network.reach)
        # A literal 0 would compile a second copy of `excite`.
        excite(network, *inside, first - first, excitation[:restarted])

        shared, own = np.zeros(size), np.zeros(network.decays.shape)
        add_exposure(network, times[oldest:first], nodes[oldest:first], begin, end, 1.0, shared, own)
        node_ratios.fill(0.0)
        _add_caused_counts(network, shared, own, node_ratios)
        shared.fill(0.0)
        own.fill(0.0)
        add_exposure(network, *inside, begin, end, 1.0, shared, own)
        _add_caused_counts(network, shared, own, node_ratios)

        rates = baselines(network, *inside), old_rates
        tally[0] = _fit_nodes(inside[1], excitation, rates, shared, own, tolerance / size, weights, node_ratios)
        tally[1] += tally[0]
        tally[2] += 1
        statistic[step] = 0.0
        for ratio in node_ratios:
            statistic[step] += ratio
        if statistic[step] > limit:
            return step + 1, True
    return len(ends), False


@compiled
def _add_caused_counts(network: Network, shared: Floats, own: Floats, counts: Floats) -> None:
    """Add how many events the pre-change edges into each node are expected to cause, given these exposures."""
    for target in range(len(counts)):
        for edge in range(network.first_edge[target], network.first_edge[target + 1]):
            source = network.sources[edge]
            counts[target] += network.weights[edge] * (shared[source] + (own[target, source] if len(own) else 0.0))


@compiled
def _fit_nodes(
    nodes: Indices,
    excitation: Floats,
    rates: tuple[Floats, Floats],
    shared: Floats,
    own: Floats,
    tolerance: float,
    weights: Floats,
    node_ratios: Floats,
) -> int:
    """Fit each row of `weights`, add the rest of its ratio, and return the most iterations that a row took.

    `rates` holds μ and the pre-change λ at each event.
    """
    size, most = len(shared), 0
    order, bounds = _group(nodes, size)
    exposure, kept = shared.copy(), np.empty(size, np.int32)
    fitted, kept_exposure, all_rates = np.empty(size), np.empty(size), np.empty(len(nodes))
    for target in range(size):
        events = order[bounds[target] : bounds[target + 1]]
        new_rates = all_rates[: len(events)]
        for position in range(len(events)):
            new_rates[position] = rates[0][events[position]]
        for source in range(len(own)):
            exposure[source] = shared[source] + own[target, source]
        count = possible_sources(excitation, events, new_rates, exposure, kept) if len(events) else 0

        columns = np.empty((count, len(events)))
        for column in range(count):
            source = kept[column]
            fitted[column], kept_exposure[column] = weights[target, source], exposure[source]
            for position in range(len(events)):
                columns[column, position] = excitation[events[position], source]
        most = max(most, maximise(columns, kept_exposure, fitted, new_rates, tolerance))

        for source in range(size):
            weights[target, source] = 0.0
        for column in range(count):
            weights[target, kept[column]] = fitted[column]
            node_ratios[target] -= fitted[column] * kept_exposure[column]
        for position in range(len(events)):
            node_ratios[target] += math.log(new_rates[position] / rates[1][events[position]])
    return most


@compiled
def _group(nodes: Indices, size: int) -> tuple[Indices, Indices]:
    """A counting sort: node i's events are `order[bounds[i]:bounds[i + 1]]`."""
    order, bounds = np.empty(len(nodes), np.int32), np.zeros(size + 2, np.int32)
    for node in nodes:
        bounds[node + 2] += 1
    for node in range(size):
        bounds[node + 2] += bounds[node + 1]
    for event in range(len(nodes)):
        order[bounds[nodes[event] + 1]] = event
        bounds[nodes[event] + 1] += 1
    return order, bounds
