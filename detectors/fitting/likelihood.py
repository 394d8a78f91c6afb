"""How well a model explains events: their likelihood, and the time-rescaling test."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from detectors.baseline import BaselineTable, add_baseline, piece_at
from detectors.compiled import Floats, Indices, compiled
from detectors.errors import InputError
from detectors.events import checked_events, in_order
from detectors.fitting.sums import group_by_node
from detectors.fitting.ticks import spread
from detectors.kernels import EXPONENTIAL, KernelTable, kernel_integral, kernel_value
from detectors.model import HawkesModel
from detectors.simulation import simulate

# Enough simulated events that their own noise hardly shows in a distance.
LEAST_SIMULATED = 20_000


class GoodnessOfFit(NamedTuple):
    """The Kolmogorov–Smirnov `distance` of the rescaled gaps from the unit exponential, and its `p_value`.

    `node_distances` has the distance for each node alone, or NaN for one with no events.
    """

    distance: float
    p_value: float
    node_distances: Floats


def log_likelihood(
    model: HawkesModel, times: ArrayLike, nodes: ArrayLike, *, start: float | None = None, until: float | None = None
) -> float:
    """Σ log λ − ∫λ over [`start`, `until`), which defaults to the span of the events. Earlier ones are history."""
    courses = _follow(model, times, nodes, start, until)
    return math.fsum(np.log(rates[1:-1]).sum() - clock[-1] for rates, clock in courses)


def rescaled_times(
    model: HawkesModel, times: ArrayLike, nodes: ArrayLike, *, start: float | None = None, until: float | None = None
) -> list[Floats]:
    """For each node, ∫λ from `start` to each of its events, and last to `until`.

    If the model is right, each node's events are a Poisson process of rate 1 on this clock.
    """
    return [clock[1:] for _, clock in _follow(model, times, nodes, start, until)]


def goodness_of_fit(
    model: HawkesModel, times: ArrayLike, nodes: ArrayLike, *, start: float | None = None, until: float | None = None
) -> GoodnessOfFit:
    """The time-rescaling test. The p-value holds for events that the model was not fitted on."""
    from scipy.stats import kstwo  # slow to import

    clocks = rescaled_times(model, times, nodes, start=start, until=until)
    # Laid end to end, the clocks are one process, and the gap cut short at the end of each causes no bias.
    offsets = np.cumsum([0.0, *(clock[-1] for clock in clocks[:-1])])
    joined = np.concatenate([offset + clock[:-1] for offset, clock in zip(offsets, clocks, strict=True)])
    if not len(joined):
        raise InputError("there are no events in the span to test the model on")
    distance = _distance(joined)
    by_node = np.array([_distance(clock[:-1]) for clock in clocks])
    return GoodnessOfFit(distance, float(kstwo.sf(distance, len(joined))), by_node)


def distance_on_ticks(model: HawkesModel, times: Floats, nodes: Indices, length: float) -> tuple[float, float]:
    """The time-rescaling distance of sorted events on ticks, and the level that a true model stays under.

    Rounding bends the rescaled gaps, so they are compared with those of simulations that were rounded as well.
    """
    from scipy.stats import ks_2samp  # slow to import

    start, until = float(times[0]), float(times[-1]) + length

    def gaps(times: Floats, nodes: Indices) -> Floats:
        clocks = rescaled_times(model, *spread(times, nodes, length), start=start, until=until)
        return np.concatenate([np.diff(clock[:-1], prepend=0.0) for clock in clocks])

    runs = [simulate(model, until, seed=seed, start=start) for seed in range(math.ceil(LEAST_SIMULATED / len(times)))]
    real = gaps(times, nodes)
    twin = np.concatenate([gaps(start + (at - start) // length * length, on) for at, on in runs])
    return float(ks_2samp(real, twin, method="asymp").statistic), 1.36 * math.sqrt(1 / len(real) + 1 / len(twin))


def observed_span(times: Floats, start: float | None, until: float | None) -> tuple[tuple[float, float], slice]:
    """The span, and the sorted events in it. By default it runs from the first event to the last, and holds both."""
    if not len(times) and (start is None or until is None):
        raise InputError("there are no events")
    span = float(times[0] if start is None else start), float(times[-1] if until is None else until)
    if until is None and span[0] > span[1]:
        raise InputError(f"the span starts at {span[0]:.15g}, but the last event is at {span[1]:.15g}")
    if not 0 < span[1] - span[0] < math.inf:
        raise InputError(
            f"the span must be finite and end after it starts, not run from {span[0]:.15g} to {span[1]:.15g}"
        )
    return span, slice(times.searchsorted(span[0]), len(times) if until is None else times.searchsorted(until))


def _distance(clock: Floats) -> float:
    if not len(clock):
        return math.nan
    shares = np.sort(-np.expm1(-np.diff(clock, prepend=0.0)))
    excess = shares - np.arange(len(shares)) / len(shares)
    return float(max(excess.max(), 1 / len(shares) - excess.min()))


def _follow(
    model: HawkesModel, times: ArrayLike, nodes: ArrayLike, start: float | None, until: float | None
) -> list[tuple[Floats, Floats]]:
    """For each node, λ and ∫λ at the start, at each of its events in the span, and at the end."""
    times, nodes = in_order(*checked_events(times, nodes, len(model.nodes)))
    (start, until), inside = observed_span(times, start, until)
    relevant = slice(times.searchsorted(start - 2 * model.reach), inside.stop)
    events, first = group_by_node(nodes[relevant], len(model.nodes))
    table, trains, courses = model.baseline_table, np.split(times[relevant][events], first[1:-1]), []
    for target, train in enumerate(trains):
        at = np.concatenate([[start], train[train.searchsorted(start) :], [until]])
        rates, clock = _baseline_course(table._replace(rates=table.rates[:, [target]].copy()), at)
        for edge in range(model.first_edge[target], model.first_edge[target + 1]):
            causes = trains[model.sources[edge]]
            _add_edge(model.kernel_table, model.decays[edge], model.weights[edge], causes, at, rates, clock)
        courses.append((rates, clock - clock[0]))
    return courses


@compiled
def _baseline_course(baseline: BaselineTable, at: Floats) -> tuple[Floats, Floats]:
    """For a table of one node."""
    rates, clock = np.empty(len(at)), np.zeros(len(at))
    for point, time in enumerate(at):
        rates[point] = baseline.rates[piece_at(baseline, time), 0]
        if point:
            clock[point] = clock[point - 1]
            add_baseline(baseline, at[point - 1], time, clock[point:])
    return rates, clock


@compiled
def _add_edge(
    kernel: KernelTable, decay: float, weight: float, causes: Floats, at: Floats, rates: Floats, clock: Floats
) -> None:
    mass = kernel_integral(kernel, decay, math.inf)
    # causes[tail:head] are within the width. For an exponential, `fading` is their Σe^(−β·lag), kept by recursion.
    tail = head = 0
    fading = 0.0
    for point, time in enumerate(at):
        first_new = head
        while head < len(causes) and causes[head] < time:
            head += 1
        first_old = tail
        while tail < head and time - causes[tail] > kernel.width:
            tail += 1
        rate = area = 0.0
        if kernel.family != EXPONENTIAL:
            for cause in range(tail, head):
                rate += kernel_value(kernel, decay, time - causes[cause])
                area += kernel_integral(kernel, decay, time - causes[cause])
        elif tail < head:
            if tail < first_new:
                fading *= math.exp(-decay * (time - at[point - 1]))
                for cause in range(first_old, tail):
                    fading -= math.exp(-decay * (time - causes[cause]))
            else:
                fading = 0.0
            for cause in range(max(first_new, tail), head):
                fading += math.exp(-decay * (time - causes[cause]))
            rate, area = decay * max(fading, 0.0), head - tail - fading
        rates[point] += weight * rate
        clock[point] += weight * (tail * mass + area)
