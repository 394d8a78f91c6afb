"""What each event says for the edge channels of its node, and which new edges are worth following."""

import math

from detectors.baseline import BaselineTable, piece_at
from detectors.compiled import Floats, Indices, inlined, uncounted
from detectors.kernels import PIECEWISE, KernelTable
from detectors.scan.channels import COLUMNS, EVIDENCE, NEW_EDGE_WEIGHT, RATES, Channels, Edges
from detectors.scan.intensity import excitation_from, fade_excitation, sum_excitation

# The sources of this many recent events are considered as new candidates.
LOOK_BACK = 32


@uncounted
def weigh(
    channels: Channels,
    edges: Edges,
    kernel: KernelTable,
    baseline: BaselineTable,
    level: Floats,
    tally: Floats,
    suspects: Indices,
    times: Floats,
    nodes: Indices,
    first: int,
    excitation: Floats,
    gain: Floats,
) -> None:
    """Add to each edge channel's `gain` the log-ratio of intensities at the events from `first` on."""
    oldest = 0
    for event in range(first, len(times)):
        time, target, expired = times[event], nodes[event], oldest
        if event == first or time > times[event - 1]:
            while time - times[oldest] > edges.reach:
                oldest += 1
            if edges.period and event > first:
                fade_excitation(edges.decay, times, nodes, expired, oldest, event, excitation)
            else:
                sum_excitation(kernel, edges.decay, times[oldest:event], nodes[oldest:event], time, excitation)
        past_times, past_nodes = times[oldest:event], nodes[oldest:event]

        slots = channels.first[target] + RATES
        losses = slots + channels.candidates - edges.first[target]
        intensity = level[target] * baseline.rates[piece_at(baseline, time), target]
        for edge in range(edges.first[target], edges.first[target + 1]):
            intensity += _drive(edges, kernel, past_times, past_nodes, time, excitation, edge)
        for edge in range(edges.first[target], edges.first[target + 1]):
            drive = _drive(edges, kernel, past_times, past_nodes, time, excitation, edge)
            if drive > 0.0:
                gain[losses + edge] += math.log(1.0 - drive / intensity)

        boost = NEW_EDGE_WEIGHT / (channels.leeway[target] * intensity)
        for slot in range(channels.candidates):
            if excitation[suspects[target, slot]] > 0.0:
                gain[slots + slot] += math.log(1.0 + boost * excitation[suspects[target, slot]])
        if 0 < channels.candidates < len(excitation):
            _admit(kernel, tally, suspects[target], slots, channels.trust[slots], boost, past_nodes, excitation, gain)


@inlined
def _drive(
    edges: Edges, kernel: KernelTable, times: Floats, nodes: Indices, time: float, excitation: Floats, edge: int
) -> float:
    """What an edge adds to its target's intensity at `time`."""
    source, decay = edges.sources[edge], edges.decays[edge]
    if decay == edges.decay:
        return float(edges.weights[edge] * excitation[source])
    return float(edges.weights[edge] * excitation_from(kernel, decay, times, nodes, time, source))


@inlined
def _admit(
    kernel: KernelTable,
    tally: Floats,
    suspects: Indices,
    slots: int,
    trust: float,
    boost: float,
    recent: Indices,
    excitation: Floats,
    gain: Floats,
) -> None:
    """A source takes the weakest candidate's slot if this one event says more for it than all that the slot holds."""
    weakest, bar, is_bar_stale = 0, 0.0, True
    for back in range(min(len(recent), LOOK_BACK)):
        if is_bar_stale:
            least, is_bar_stale = math.inf, False
            for slot in range(len(suspects)):
                held = tally[EVIDENCE, slots + slot] / trust + gain[slots + slot]
                weakest, least = slot if held < least else weakest, min(held, least)
            bar = (math.exp(least) - 1.0) / boost if least > 0.0 else 0.0
        source = recent[len(recent) - 1 - back]
        if excitation[source] <= bar:
            # The other kernels only fall, so older events are unlikely to do better.
            if excitation[source] > 0.0 and kernel.family != PIECEWISE:
                break
            continue
        is_followed = False
        for suspect in suspects:
            is_followed |= suspect == source
        if not is_followed:
            suspects[weakest], is_bar_stale = source, True
            gain[slots + weakest] = math.log(1.0 + boost * excitation[source])
            for column in range(COLUMNS):
                tally[column, slots + weakest] = 0.0
