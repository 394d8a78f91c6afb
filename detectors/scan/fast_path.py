"""`expose` and `weigh` for edges that share an exponential kernel, with no exp or log for each event."""

import math

import numpy as np

from detectors import elementary
from detectors.baseline import BaselineTable, piece_at
from detectors.compiled import Floats, Indices, uncounted
from detectors.fading import Fading, faded
from detectors.scan.channels import NEW_EDGE_WEIGHT, RATES, Channels, Edges

# Channels multiply their ratios together while no product can be beyond this factor of 1, and then take logarithms.
_SAFE = 1e80
_ROUNDING = 1e-17
_ONE = np.uint64(1)


@uncounted
def expose_fading(
    reach: float, times: Floats, nodes: Indices, fading: Fading, first: int, end: float, exposure: Floats
) -> None:
    """The step's own events are those from `first` on, and the clock of `fading` starts with its two ends."""
    growth, clock, wrap, decay = fading
    cut, at_begin, at_end = math.exp(-decay * reach), 1.0 / clock[0], 1.0 / clock[1]
    for node in range(len(exposure)):
        exposure[node] = 0.0
    for event in range(np.uint64(len(times))):
        left_before = faded(growth[event] * at_begin, wrap) if event < np.uint64(first) else 1.0
        left_after = faded(growth[event] * at_end, wrap) if end - times[event] < reach else cut
        exposure[np.uint32(nodes[event])] += max(left_before - left_after, 0.0)


@uncounted
def weigh_fading(
    channels: Channels,
    edges: Edges,
    baseline: BaselineTable,
    level: Floats,
    times: Floats,
    nodes: Indices,
    fading: Fading,
    first: int,
    shares: Floats,
    sums: Floats,
    product: Floats,
    gain: Floats,
) -> None:
    """For a scan that follows every source. One that chooses among them needs each logarithm at once.

    A source's excitation is `scale` times its entry in `sums`, which holds the `shares` of its events within reach.
    `product` holds ones before and after.
    """
    growth, size, oldest, added, furthest = fading.events, np.uint64(len(sums)), np.uint64(0), np.uint64(0), 1.0
    latest = -math.inf
    for event in range(np.uint64(first), np.uint64(len(times))):
        time, target, before, latest = times[event], np.uint64(nodes[event]), latest, times[event]
        # Each period has a scale of its own.
        if time - before > edges.reach or 2.0 * growth[event] < growth[event - _ONE]:
            while time - times[oldest] > edges.reach:
                oldest += _ONE
            added = oldest
            for node in range(size):
                sums[node] = 0.0
        while times[added] < time:
            shares[added] = growth[added] * (fading.wrap if growth[added] > 2.0 * growth[event] else 1.0)
            sums[np.uint64(nodes[added])] += shares[added]
            added += _ONE
        while time - times[oldest] > edges.reach:
            source = np.uint64(nodes[oldest])
            sums[source] = max(sums[source] - shares[oldest], 0.0)
            oldest += _ONE

        slots, scale = np.uint64(channels.first[target] + RATES), edges.decay / growth[event]
        parents, end = np.uint64(edges.first[target]), np.uint64(edges.first[target + _ONE])
        intensity = usual = level[target] * baseline.rates[piece_at(baseline, time), target]
        for edge in range(parents, end):
            intensity += scale * edges.weights[edge] * sums[np.uint32(edges.sources[edge])]
        share, losses = scale / intensity, slots + size - parents
        for edge in range(parents, end):
            ratio = 1.0 - share * edges.weights[edge] * sums[np.uint32(edges.sources[edge])]
            product[losses + edge] *= max(ratio, _ROUNDING)
        boost = scale * NEW_EDGE_WEIGHT / (channels.leeway[target] * intensity)
        for slot in range(size):
            product[slots + slot] *= 1.0 + boost * sums[slot]
        furthest *= max(1.0 + boost * growth[event] * np.int64(added - oldest), intensity / usual)
        if furthest > _SAFE:
            _take_logarithms(product, gain)
            furthest = 1.0
    _take_logarithms(product, gain)


@uncounted
def _take_logarithms(product: Floats, gain: Floats) -> None:
    for channel in range(len(product)):
        gain[channel] += elementary.log(product[channel])
        product[channel] = 1.0
