"""Fitting an exponential kernel that is about as short as a tick, from the counts in each tick.

Events spread at random over their ticks put a child before its parent half of the time, so their fit has too slow a
decay and edges that run both ways. The spectrum of the counts is known exactly, whatever happened within the ticks.
Whittle's likelihood compares it with their periodogram.

For a true spectral radius of 0.5, default fits gave 0.4 to 0.6 in 171 of 180 simulations with decays of 0.05 to 6 a
tick (1 to 8 nodes, 0.1 to 50 events a tick). Spreading alone did so in 147, and the times as they are in 39.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from detectors.compiled import Counts, Floats, Indices
from detectors.fitting import sums
from detectors.fitting.design import LEAST_EVENTS, Observations
from detectors.fitting.kernel_choice import exponential
from detectors.fitting.ticks import tick_numbers
from detectors.kernels import Exponential, kernel_integral
from detectors.model import HawkesModel

Complexes = NDArray[np.complex128]

# Decays are per tick. Below the first, spread events give the better fit. Above the second, decays all look alike.
SLOW_DECAY, FASTEST_DECAY = 0.12, 20.0
# The cost grows with the cube of the nodes that have edges.
MOST_NODES = 50
SEGMENT, BANDS = 1024, 12
# Counting folds higher frequencies onto those of the ticks. These reach twice the fastest decay.
ALIASES = 2 * math.pi * np.arange(-6, 7)
# In standard errors of a correlation between ticks. With less, simulated radii were often off by more than 0.1.
LEAST_EVIDENCE = 8.0
# A fit of spread events alone is trusted if this share of children fall in a later tick, or if its edges are weak.
LEAST_LATER, WEAK = 0.75, 0.1


class Periodogram(NamedTuple):
    """The mean `power`[band, node, node] of `sizes` terms near each frequency, with each node's mean count as unit."""

    frequencies: Floats
    sizes: Floats
    power: Complexes
    means: Floats


def is_needed(model: HawkesModel, length: float) -> bool:
    """Whether a model of spread events is fast enough to be biased, and can be refined."""
    kernel = model.kernel
    is_fast = isinstance(kernel, Exponential) and kernel.decay * length > SLOW_DECAY
    return is_fast and 0 < len(_linked(model)) <= MOST_NODES


def refine(
    model: HawkesModel,
    data: Observations,
    events: tuple[Floats, Indices],
    length: float,
    width: float | None,
    penalty: float,
    decay: float | None,
) -> HawkesModel:
    """Fit the edges of `model` again to the `events` on their ticks, and its decay too unless one is given."""
    assert isinstance(model.kernel, Exponential)
    linked = _linked(model)
    observed = _periodogram(data, *events, length, linked)
    edges = linked.searchsorted(model.targets), linked.searchsorted(model.sources)
    # An edge's share of its target's events is odds / (1 + the odds of all the target's edges). Any odds then give
    # a stable model with positive baselines.
    ratios = data.counts[model.targets] / data.counts[model.sources]
    shares = model.offspring / ratios
    odds = shares / np.maximum(1 - np.bincount(edges[0], shares), 0.05)[edges[0]]
    limits = np.log([decay * length] * 2 if decay else [SLOW_DECAY / 4, FASTEST_DECAY])
    values = np.append(odds, np.clip(math.log(model.kernel.decay * length), *limits))
    loss = _whittle(observed, edges, (width or math.inf) / length)

    highest = np.full(len(odds), 100.0)
    for _ in range(2):
        bounds = optimize.Bounds(np.append(np.zeros(len(odds)), limits[0]), np.append(highest, limits[1]))
        options = {"maxfun": 300, "maxcor": 30, "ftol": 1e-12, "gtol": 1e-7}
        values = optimize.minimize(loss, values, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        shares = _shares(values[:-1], edges[0])
        # A correlation between two nodes' counts has a standard error of one over the root of the number of ticks.
        is_chance = shares * np.sqrt(ratios * 2 * observed.sizes.sum()) < penalty
        if not shares[is_chance].any():
            break
        highest[is_chance] = values[:-1][is_chance] = 0.0

    kernel = exponential(decay or math.exp(values[-1]) / length, width)
    mass, kept = -math.expm1(-kernel.decay * (kernel.width or math.inf)), shares > 0
    unexplained = data.counts * (1 - np.bincount(model.targets, shares, minlength=data.node_count))
    return HawkesModel(
        model.nodes,
        np.maximum(unexplained, LEAST_EVENTS) / data.duration,
        kernel,
        sources=model.sources[kept],
        targets=model.targets[kept],
        weights=(shares * ratios / mass)[kept],
        schedule=model.schedule,
        allow_unstable=True,
    )


def hides_radius(model: HawkesModel, times: Floats, length: float) -> bool:
    """Whether the ticks of the sorted `times` are too coarse to trust the spectral radius that was fitted to them.

    Only children that fall in a later tick than their parent show which way an edge runs.
    """
    ticks = (times[-1] - times[0]) / length
    if math.sqrt(ticks) < LEAST_EVIDENCE:
        return True
    if model.offspring.max(initial=0.0) < WEAK and model.spectral_radius() < WEAK:
        return False
    lags = (np.arange(100) + 0.5) / 100 * length
    decay = model.kernel.decay if isinstance(model.kernel, Exponential) else 1.0
    *within, mass = (kernel_integral(model.kernel_table, decay, lag) for lag in (*lags, math.inf))
    later = 1 - float(np.mean(within)) / mass
    if not is_needed(model, length):
        return later < LEAST_LATER
    samples = min(len(times) / len(_linked(model)), ticks)
    return bool(decay * length > FASTEST_DECAY / 2 or later * math.sqrt(samples) < LEAST_EVIDENCE)


def _linked(model: HawkesModel) -> Indices:
    return np.union1d(model.sources, model.targets)


def _shares(odds: Floats, targets: Counts) -> Floats:
    return np.asarray(odds / (1 + np.bincount(targets, odds))[targets])


def _periodogram(data: Observations, times: Floats, nodes: Indices, length: float, linked: Indices) -> Periodogram:
    """Segments are transformed one at a time, and empty ones left out, so that a long span needs little memory."""
    numbers = tick_numbers(times, length)
    size = math.ceil((numbers[-1] + 1) / math.ceil((numbers[-1] + 1) / SEGMENT))
    is_linked = np.isin(nodes, linked)
    columns, (segments, rows) = linked.searchsorted(nodes[is_linked]), np.divmod(numbers[is_linked], size)
    # What the cycle explains is no sign of excitation.
    usual = np.zeros((len(data.cycle.starts), len(linked)))
    np.add.at(usual, (sums.slots_at(data.cycle, times[is_linked] + length / 2), columns), length)
    usual /= sums.slot_exposure(data.cycle, data.spans)[:, np.newaxis]

    # Bands are narrow at low frequencies, where the spectrum is steep. Frequency 0 holds only the mean.
    ends = np.unique(np.rint(np.linspace(0, 1, BANDS + 1) ** 2 * (size // 2)).astype(int)) + 1
    power = np.zeros((len(ends) - 1, len(linked), len(linked)), complex)
    taken, firsts = np.unique(segments, return_index=True)
    for segment, cells in zip(taken, np.split(rows.astype(int) * len(linked) + columns, firsts[1:]), strict=True):
        ticks = segment * size + np.arange(size)
        excess = np.bincount(cells, minlength=size * len(linked)).reshape(size, -1).astype(float)
        excess -= usual[sums.slots_at(data.cycle, times[0] + (ticks + 0.5) * length)]
        excess[ticks > numbers[-1]] = 0.0
        for band, waves in enumerate(np.split(np.fft.rfft(excess, axis=0), ends)[1:-1]):
            power[band] += waves.T @ waves.conj()
    sizes, means = np.diff(ends) * float(len(taken)), data.counts[linked] / (size * len(taken))
    power /= size * sizes[:, np.newaxis, np.newaxis] * np.sqrt(np.outer(means, means))
    return Periodogram(math.pi * (ends[:-1] + ends[1:] - 1) / size, sizes, power, means)


def _whittle(
    observed: Periodogram, edges: tuple[Counts, Counts], width: float
) -> Callable[[Floats], tuple[float, Floats]]:
    """The negated log-likelihood for each term, and its gradient, in the edges' odds and the log of the decay.

    In the periodogram's units the events' spectrum is R·Rᴴ, where R = (Id − A·φ̂)⁻¹. Counting multiplies it by sinc².
    """
    targets, sources = edges
    frequencies = observed.frequencies[:, np.newaxis] + ALIASES
    window = np.sinc(frequencies / (2 * math.pi))[..., np.newaxis, np.newaxis] ** 2
    scales, identity = np.sqrt(observed.means[targets] / observed.means[sources]), np.eye(len(observed.means))
    importance = (observed.sizes / observed.sizes.sum())[:, np.newaxis, np.newaxis]

    def transform(log_decay: float) -> Complexes:
        decay = math.exp(log_decay)
        whole = decay / (decay + 1j * frequencies[..., np.newaxis, np.newaxis])
        return whole if math.isinf(width) else whole * np.expm1(-width * decay / whole) / math.expm1(-width * decay)

    def loss(values: Floats) -> tuple[float, Floats]:
        odds, log_decay, matrix = values[:-1], values[-1], np.zeros_like(identity)
        shares, kernel = _shares(odds, targets), transform(log_decay)
        matrix[edges] = shares * scales
        response = np.linalg.inv(identity - kernel * matrix)
        unfolded = response @ response.conj().swapaxes(-1, -2)
        # Beyond the last alias the spectrum is flat, so only what exceeds that is summed.
        spectrum = identity + (window * (unfolded - identity)).sum(axis=1)
        inverse = np.linalg.inv(spectrum)
        ratio = inverse @ observed.power
        value = importance.ravel() @ (np.linalg.slogdet(spectrum)[1] + np.trace(ratio, axis1=1, axis2=2).real)

        misfit = importance * (inverse - ratio @ inverse)
        pull = 2 * window * (unfolded @ misfit[:, np.newaxis] @ response).swapaxes(-1, -2)
        by_share = (pull * kernel).real.sum(axis=(0, 1))[edges] * scales
        by_odds = (by_share - np.bincount(targets, by_share * shares)[targets]) / (1 + np.bincount(targets, odds))[
            targets
        ]
        slope = (transform(log_decay + 1e-5) - transform(log_decay - 1e-5)) / 2e-5
        return float(value), np.append(by_odds, ((pull * slope).real * matrix).sum())

    return loss
