"""The score statistic: how steeply the window's log-likelihood rises away from the pre-change weights.

Row i of the gradient is g_i = a_i − c, where a_i comes from node i's events and the exposure c is the same for all
rows. With M_i the inverse Fisher block, Σ g_iᵀM_i·g_i = Σ (a_i − 2c)ᵀ(M_i·a_i) + cᵀ(ΣM_i)c. A step changes few entries
of a_i, so keeping M_i·a_i up to date spares the D³ products that the definition takes.
"""

import numpy as np
from numpy.typing import ArrayLike

from detectors.compiled import Floats, Indices, compiled, vectorised
from detectors.detector import Evidence
from detectors.errors import require_not_negative, require_positive
from detectors.model import HawkesModel
from detectors.windows.attribution import split_among_edges
from detectors.windows.excitation import Network, add_exposure, excite, first_from, first_within, intensities, tabulate
from detectors.windows.fisher import ROWS_PER_PASS, fisher_from_simulation, invert
from detectors.windows.glr import fitted_weights
from detectors.windows.window import WindowDetector, require_few_nodes

# The blocks take 8·D³ bytes: 216 MB at this size.
MAX_NODES = 300

# The sliding sums are rebuilt from the events after this many windows, so that rounding cannot pile up.
WINDOWS_PER_REBUILD = 32


class Score(WindowDetector):
    """(1/w)·Σ_i g_iᵀ(I_i + `ridge`·Id)⁻¹g_i, where g_i is the gradient of the window's log-likelihood in row i of A.

    w is `window`. I_i is `fisher[i]`, node i's Fisher information per unit of time, which by default is estimated from
    a seeded simulation of the model. With no change the statistic is about χ² with D² degrees of freedom.

    >>> from detectors import Exponential, simulate
    >>> model = HawkesModel(["a", "b"], [0.5, 1.0], Exponential(1.0))
    >>> trace = Score(model, window=100.0, grid=50.0).update(*simulate(model, 100_000.0, seed=1))
    >>> round(trace.statistic.mean())
    4
    """

    kind = "score"
    state_fields = (*WindowDetector.state_fields, "_event_sums", "_solved_sums", "_exposure")

    def __init__(
        self,
        model: HawkesModel,
        window: float,
        *,
        ridge: float = 0.0,
        fisher: ArrayLike | None = None,
        grid: float,
        start: float = 0.0,
        threshold: float | None = None,
    ) -> None:
        require_few_nodes(self.kind, model, MAX_NODES)
        require_positive("window", window)
        self.ridge = require_not_negative("ridge", ridge)
        self._network = tabulate(model)
        self._inverses = invert(model, fisher_from_simulation(model) if fisher is None else fisher, ridge)
        self._summed_inverses: Floats = self._inverses.sum(axis=0)
        super().__init__(model, window, self._network.reach, grid=grid, start=start, threshold=threshold)

    def explain(self) -> list[Evidence]:
        """Each node's term of the sum, and its edges' parts of that, which come from a fit as the GLR's do.

        The gradient alone would mislead: once a node's rate has risen, all its inputs seem to have grown.
        """
        gradient = self._event_sums - self._exposure
        node_scores = np.einsum("ij,ijk,ik->i", gradient, self._inverses, gradient) / self.window
        window = (self._network, self._times, self._nodes, self._window_begin, self.now)
        return split_among_edges(self.model, *window, fitted_weights(len(gradient), *window), node_scores)

    def _restart(self) -> None:
        super()._restart()
        size = len(self.model.nodes)
        self._event_sums: Floats = np.zeros((size, size))
        self._solved_sums: Floats = np.zeros((size, size))
        self._exposure: Floats = np.zeros(size)

    def _slide(
        self, times: Floats, nodes: Indices, begins: Floats, ends: Floats, statistic: Floats
    ) -> tuple[int, bool]:
        sums = (self._event_sums, self._solved_sums, self._exposure)
        inverses, span = (self._inverses, self._summed_inverses), (self._window_begin, self.now)
        return _slide(
            self._network, inverses, sums, self.window, self._limit, span, times, nodes, begins, ends, statistic
        )


@compiled
def _slide(
    network: Network,
    inverses: tuple[Floats, Floats],
    sums: tuple[Floats, Floats, Floats],
    window: float,
    limit: float,
    span: tuple[float, float],
    times: Floats,
    nodes: Indices,
    begins: Floats,
    ends: Floats,
    statistic: Floats,
) -> tuple[int, bool]:
    event_sums, solved_sums, exposure = sums
    size, epoch = len(exposure), WINDOWS_PER_REBUILD * window
    changes, scratch = np.zeros((size, size)), np.empty((min(ROWS_PER_PASS, len(times) + 1), size))
    last_begin, last_end = span
    for step in range(len(ends)):
        begin, end = begins[step], ends[step]
        if begin >= last_end or end // epoch != last_end // epoch:
            event_sums.fill(0.0)
            solved_sums.fill(0.0)
            exposure.fill(0.0)
            last_begin = last_end = begin
        _add_gradient(network, times, nodes, last_end, end, 1.0, changes, exposure, scratch)
        _add_gradient(network, times, nodes, last_begin, begin, -1.0, changes, exposure, scratch)
        _apply(changes, inverses[0], event_sums, solved_sums)
        statistic[step] = max(_quadratic_form(event_sums, solved_sums, exposure, inverses[1]), 0.0) / window
        if statistic[step] > limit:
            return step + 1, True
        last_begin, last_end = begin, end
    return len(ends), False


@compiled
def _add_gradient(
    network: Network,
    times: Floats,
    nodes: Indices,
    begin: float,
    end: float,
    sign: float,
    changes: Floats,
    exposure: Floats,
    scratch: Floats,
) -> None:
    """Add `sign` times the gradient over [begin, end): its a to `changes`, and its c to `exposure`."""
    if begin == end:
        return
    oldest, first, last = first_within(times, begin, network.reach), first_from(times, begin), first_from(times, end)
    while first < last:
        stop = min(first + len(scratch), last)
        excitation = scratch[: stop - first]
        excite(network, times, nodes, first, excitation)
        rates = intensities(network, times[first:stop], nodes[first:stop], excitation)
        for row in range(stop - first):
            target, scale = nodes[first + row], sign / rates[row]
            for source in range(len(exposure)):
                changes[target, source] += scale * excitation[row, source]
        first = stop
    # An edge with its own decay has its own exposure. The difference goes into a, where it counts negatively.
    negated = np.zeros(len(exposure))
    add_exposure(network, times[oldest:last], nodes[oldest:last], begin, end, -sign, negated, changes)
    for source in range(len(exposure)):
        exposure[source] -= negated[source]


@compiled
def _apply(changes: Floats, inverses: Floats, event_sums: Floats, solved_sums: Floats) -> None:
    """Move `changes` into a_i and M_i·a_i."""
    size = len(changes)
    for target in range(size):
        for source in range(size):
            change = changes[target, source]
            if change != 0.0:
                changes[target, source] = 0.0
                event_sums[target, source] += change
                for other in range(size):
                    solved_sums[target, other] += change * inverses[target, source, other]


@vectorised
def _quadratic_form(event_sums: Floats, solved_sums: Floats, exposure: Floats, summed_inverses: Floats) -> float:
    total = 0.0
    for row in range(len(exposure)):
        for column in range(len(exposure)):
            total += (event_sums[row, column] - 2.0 * exposure[column]) * solved_sums[row, column]
            total += exposure[row] * summed_inverses[row, column] * exposure[column]
    return total
